import numpy as np
import pandas as pd
import pytest

from graphops.errors import InputError
from graphops.files.read import read_ledger
from graphops.files.read.formats.arrow_text import text_of
from graphops.files.read.tables.ids import digest_text
from graphops.ledger import make_ledger
from graphops.money import format_column
from graphops.synthetic import random_ledger

HEADER = "debtor,creditor,amount\n"
WITH_ID = "id,debtor,creditor,amount\n"


@pytest.fixture
def ids(read):
    return lambda *sources, **options: read(*sources, **options).ledger.liabilities["id"].tolist()


def test_generated_ids_never_change(ids):
    """Books hold these ids. New ones would load every debt a second time."""
    assert ids(HEADER + "6,8,321.5\n6,8,321.5") == ["Lcab6c5cc3d87dd5e", "Lcab6c5cc3d87dd5e-2"]
    assert ids(
        "debtor,creditor,amount,currency,due_date,arrival_period,arrival_date\n"
        "Société Générale des Eaux,株式会社,0.07,EUR,2030-01-25,3,2030-01-02"
    ) == ["Lc72842d2ed542dd2"]


def test_generated_ids_follow_the_content_alone(ids):
    rows = ["A,B,5", "B,A,5", "A,B,5.01", "A,BB,5", "AB,B,5"]
    first = ids(HEADER + "\n".join(rows))
    assert len({name[:17] for name in first}) == len(rows)
    assert ids(HEADER + "\n".join(rows[::-1])) == first[::-1]
    assert ids(HEADER + "A,B,5.000000\nC,D,0.000001")[0] == first[0]
    assert ids("debtor,creditor,amount,hold,weight,due_date\nA,B,5,yes,3,") == first[:1]
    assert ids("debtor,creditor,amount,due_date\nA,B,5,2030-01-01") != first[:1]
    assert ids(HEADER + "A,B,5", currency="EUR") != first[:1]
    assert ids(WITH_ID + "X,B,A,5\n,A,B,5") == ["X", first[0]]


def test_twins_are_numbered_whatever_their_order(ids):
    header = "debtor,creditor,amount,hold\n"
    assert ids(header + "A,B,5,yes\nA,B,5,no") == ids(header + "A,B,5,no\nA,B,5,yes")[::-1]


def test_a_repeated_row_counts_once(debts, notes):
    content = WITH_ID + "1,A,B,5\n2,A,B,5\n1,A,B,5.00"
    assert debts(content) == [("A", "B", 500)] * 2
    assert "skipped 1 row repeating an earlier one with its id (row 4)" in notes(content)


def test_one_id_with_two_contents_is_refused(refusal, debts):
    content = WITH_ID + "1,A,B,5\n1,A,B,6"
    assert "row 3: the id '1' is also in row 2, with another amount" in refusal(content)
    assert len(debts(content, columns={"id": ""})) == 2


def test_credit_notes_reduce_the_earliest_payable_invoices(read):
    rows = ["held,A,B,9,2030-01-01,yes", "late,A,B,7,2030-03-01,", "early,A,B,5,2030-02-01,"]
    rows += ["c1,A,B,(4),,", "c2,A,B,-2,,", "back,B,A,3,,"]
    for order in (rows, rows[::-1]):
        owed = read("id,debtor,creditor,amount,due,hold\n" + "\n".join(order)).ledger.liabilities
        open_minor = dict(zip(owed["id"], owed["amount_minor"], strict=True))
        assert open_minor == {"held": 900, "late": 600, "early": 0, "back": 300}


def test_credit_notes_keep_each_pairs_total(read):
    random = np.random.default_rng(0)
    rows = pd.DataFrame(
        {
            "debtor": random.choice(list("ABC"), 600),
            "creditor": random.choice(list("XYZ"), 600),
            "currency": random.choice(["JPY", "KRW"], 600),
            "amount": random.integers(-30, 100, 600),
        }
    )
    owed, pair = read(rows).ledger.liabilities, ["debtor", "creditor", "currency"]
    assert owed["amount_minor"].min() == 0
    assert owed.groupby(pair)["amount_minor"].sum().equals(rows.groupby(pair)["amount"].sum())


def test_credit_beyond_the_debt_is_left_over_and_reported(read, debts, notes):
    content = HEADER + "A,B,5\nB,A,9\nA,B,-5.01"
    assert debts(content) == [("A", "B", 0), ("B", "A", 900)]
    assert "'A' has a credit of 0.01 with 'B'" in notes(content)
    alone = read(WITH_ID + "G-1,A,B,-3")
    assert alone.ledger.liabilities.empty
    assert alone.export.rows[["id", "amount_minor"]].to_numpy().tolist() == [["G-1", -300]]


def test_a_credit_note_on_hold_is_not_deducted(debts, notes):
    content = "debtor,creditor,amount,hold\nA,B,5,\nA,B,-1,yes"
    assert debts(content) == [("A", "B", 500)]
    assert "left out 1 row of credit notes that are on hold (row 3)" in notes(content)


def test_a_shared_number_gives_unique_ids_in_any_row_order(read):
    rows = ["7,A,C,3,", "7,A,B,1,2030-02-01", "7,A,B,2,2030-01-01", "7#2,D,B,4,", "7,A,A2,0,"]
    for order in (rows, rows[::-1]):
        reading = read("id,debtor,creditor,amount,due\n" + "\n".join(order))
        owed = reading.ledger.liabilities.sort_values("amount_minor")
        assert owed["id"].tolist() == ["7#2#2", "7", "7#3", "7#2"]
        assert owed["number"].tolist() == ["7", "7", "7", "7#2"]
        assert reading.export.rows["id"].is_unique and len(reading.export.rows) == 5


def test_an_invoices_lines_are_added_up_on_request(debts, refusal):
    content = WITH_ID + "1,A,B,5\n1,A,B,5\n1,A,B,2"
    assert "--sum-lines" in refusal(content)
    assert debts(content, sum_lines=True) == [("A", "B", 1200)]


@pytest.mark.parametrize(
    ("header", "cells", "amount_minor", "is_open"),
    [
        ("amount", "10", 1000, False),
        ("open amount", "6", 600, True),
        ("amount,open amount", "10,6", 600, True),
        ("amount,amount paid", "10,4", 600, True),
        ("amount,open amount", "10,0", 0, True),
    ],
)
def test_the_export_says_which_amounts_are_open(read, ids, header, cells, amount_minor, is_open):
    (row,) = read(f"debtor,creditor,{header}\nA,B,{cells}").export.rows.itertuples()
    assert (row.amount_minor, row.is_open_amount, row.number) == (amount_minor, is_open, "")
    assert [row.id] == ids(HEADER + f"A,B,{cells.partition(',')[0]}")


def test_a_row_is_dated_by_its_cell_or_else_by_the_flag(read):
    export = read(
        "debtor,creditor,amount,as of\nA,B,1,2030-01-02\nA,B,2,",
        "entity,cash,as_of\nA,1,\nB,1,2030-01-03",
        as_of="2030-01-01",
    ).export
    assert export.rows["as_of"].dt.day.tolist() == [2, 1]
    assert export.cash_as_of.dt.day.tolist() == [1, 3]


def test_zero_rows_are_counted_and_skipped(debts, notes):
    content = HEADER + "A,B,0\nA,A,0.00\nA,B,5"
    assert debts(content) == [("A", "B", 500)]
    assert "skipped 2 rows with an amount of zero (rows 2, 3)" in notes(content)


def test_a_header_alone_is_an_empty_ledger(read):
    reading = read("id,debtor,creditor,amount,currency,due_date,hold,weight,arrival_period\n")
    assert reading.ledger.liabilities.empty and "no liabilities" in reading.notes[0]
    assert read(HEADER).ledger.currencies == []


@pytest.mark.parametrize("other", ["ACME LTD", "Acme  Ltd", "Acme Ltd.", "\uff21cme Ltd"])
def test_lookalike_names_are_reported_but_kept(debts, notes, other):
    content = f"{HEADER}Acme Ltd,B,5\nB,{other},5"
    assert debts(content)[1][1] == other
    assert "differ only in case or spacing" in notes(content) and repr(other) in notes(content)


@pytest.mark.parametrize("name", ["=1+1", "<script>", "../x", "`a`", "Иван", "null", "#1", "1.50"])
def test_names_stay_as_typed(debts, name):
    assert debts(f"{HEADER}{name},B,5") == [(name, "B", 500)]


def test_account_numbers_that_became_floats(debts):
    frame = pd.DataFrame({"debtor": [123456789012.0], "creditor": [7], "amount": [5]})
    assert debts(frame) == [("123456789012", "7", 500)]


def test_optional_columns(read):
    content = "debtor;creditor;amount;hold;weight;arrival period\nA;B;1;Yes;0,5;2\nA;C;1;;;"
    owed = read(content).ledger.liabilities[["hold", "weight", "arrival_period"]]
    assert owed.to_numpy().tolist() == [[True, 0.5, 2], [False, 1.0, 0]]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("A,A,5,,,", "'A' owes itself"),
        ("A,,5,,,", "the creditor is missing"),
        ("#REF!,B,5,,,", "is an error, not a name"),
        ("A\x1b[2J,B,5,,,", r"'A\x1b[2J' holds a control character"),
        ("A" * 1001 + ",B,5,,,", "longer than the limit of 1,000 bytes"),
        ("A,B,5,maybe,,", "the hold 'maybe' is neither yes nor no"),
        ("A,B,5,,-1,", "the weight '-1' is not a number from 0 up"),
        ("A,B,5,,1e999,", "the weight '1e999'"),
        ("A,B,5,,,1.5", "the arrival_period '1.5' is not a whole number"),
        ("A,B,5,,,1001", "the limit of 1,000 periods"),
    ],
)
def test_a_bad_row_names_file_row_and_cause(refusal, row, cause):
    message = refusal(f"debtor,creditor,amount,hold,weight,arrival_period\nA,B,1,,,\n{row}")
    assert "debts.csv, row 3: " in message and cause in message


def test_many_problems_make_one_short_message(refusal):
    lines = refusal(HEADER + "A,B,x\nA,A,5\n" * 50).splitlines()
    assert lines[0] == "100 problems:" and "90 more" in lines[-1]
    assert [f"row {row}:" in line for row, line in enumerate(lines[1:-1], 2)] == [True] * 10


def test_a_file_of_many_chunks_is_read_exactly(read):
    owed = random_ledger(20_000, 150_000).liabilities
    amount = format_column(owed["amount_minor"], pd.Series(2, index=owed.index))
    ledger = read(owed[["debtor", "creditor"]].assign(amount=amount).to_csv(index=False)).ledger
    checked = make_ledger(ledger.liabilities, decimals=ledger.decimals).liabilities
    pd.testing.assert_frame_equal(ledger.liabilities, checked)
    pd.testing.assert_frame_equal(*(t.drop(columns=["id", "number"]) for t in (checked, owed)))


def test_digests_tell_texts_apart():
    random = np.random.default_rng(0)
    cells = ["".join(random.choice(list("ab"), size)) for size in random.integers(0, 20, 5000)]
    digests = digest_text(text_of(cells))
    assert digests[:40].tolist() == [digest_text(text_of([cell]))[0] for cell in cells[:40]]
    assert len(set(digests)) == len(set(cells))


def test_seniority_is_a_whole_number_from_one_and_words_alone_are_not_ranked():
    def read(*cells):
        rows = {"debtor": ["A", "B"], "creditor": "C", "amount": 1, "seniority": cells}
        return read_ledger(pd.DataFrame(rows))

    assert read("", "2.0").ledger.liabilities["seniority"].tolist() == [1, 2]
    assert any("all debts rank alike" in note for note in read("senior", "junior").notes)
    for wrong in ("0", "1.5", "junior"):
        with pytest.raises(InputError, match=f"row 2: the seniority '{wrong}'"):
            read("1", wrong)
