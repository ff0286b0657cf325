"""A's payables against B's receivables. In a list of rows, ` / ` ends one."""

import random
from collections import Counter

import pandas as pd
import pytest

from graphops.files.read import ReadOptions, read_ledger
from graphops.files.read.sides import links

COLUMNS = ["Invoice No", "Open Amount", "Due Date", "Currency", "Reference"]


def export(owner, other, header, rows):
    cells = [(*row.split(","), "", "", "")[:5] for row in rows.split(" / ") if row]
    table = pd.DataFrame([*cells, ("closed", "0", "", "", "")], columns=COLUMNS)
    return table.assign(Company=owner, **{header: other})


def match(payables, receivables, **options):
    sides = [export("A", "B", "Vendor", payables), export("B", "A", "Customer", receivables)]
    return read_ledger(sides, options=ReadOptions(currency="EUR", **options))


def result(reading):
    owed = reading.ledger.liabilities
    amounts = [f"{a // 100}{'h' * h}" for a, h in zip(owed.amount_minor, owed.hold, strict=True)]
    return " ".join(amounts), sorted(doubt.kind for doubt in reading.export.doubts)


JAN, FEB = "2030-01-15", "2030-02-15"
ONE_SIDED, DIFFERS = "one-side-only", "amount-differs"


@pytest.mark.parametrize(
    ("payables", "receivables", "amounts", "doubts"),
    [
        ("inv/007,70", "INV-7,70", "70", []),
        ("510,70,,,R-7 / 511,70,,,R-8", "R-8,70 / R-7,70", "70 70", []),
        (f"1,70,{JAN} / 2,70,{FEB}", f"x,70,{FEB} / y,70,{JAN}", "70 70", []),
        (",70", f"x,70,{JAN}", "70", []),
        (f"7,30,{JAN} / 7,40,{FEB}", "7,70", "30 40", []),
        ("7,50", "7,70 / 7,-20", "50", []),
        ("7,70 / C1,-20", "7,70 / c-01,-20", "50", []),
        ("7,70", "7,65", "65", [DIFFERS]),
        (f"7,30,{JAN} / 7,40,{FEB}", "7,25", "25", [DIFFERS]),
        ("7,70", "7,0", "", [DIFFERS]),
        ("7,70,,USD", "7,70,,CAD", "70h", ["currency-differs"]),
        ("7,70", "", "70h", [ONE_SIDED]),
        ("", "7,70", "70h", [ONE_SIDED]),
        (f"1,70,{JAN}", f"x,70,{FEB}", "70h 70h", [ONE_SIDED] * 2),
        (f"1,70,{JAN}", f"x,70,{JAN} / y,70,{JAN}", "70h 70h", ["ambiguous"] * 2),
        # A credit that one side has applied, and the other still lists, is taken off once.
        ("7,50", "7,70 / C1,-20", "50", [DIFFERS, ONE_SIDED]),
        ("7,70 / C1,-20", "7,50", "50", [DIFFERS, ONE_SIDED]),
        ("7,70", "7,70 / C1,-20", "50", [ONE_SIDED]),
        ("7,70 / 8,-20", "7,70 / 8,90", "50 90h", [ONE_SIDED] * 2),
    ],
)
def test_a_debt_counts_once_and_each_difference_is_an_exception(
    payables, receivables, amounts, doubts
):
    assert result(match(payables, receivables)) == (amounts, doubts)


@pytest.mark.parametrize(
    ("word", "amounts"), [("payables", "70 10 20h"), ("receivables", "10h 75 20")]
)
def test_one_sides_word_can_count(word, amounts):
    found = result(match("7,70 / 8,10", "7,75 / 9,20", match=word))
    assert found == (amounts, [DIFFERS, ONE_SIDED, ONE_SIDED])


def test_a_debt_counts_if_the_other_party_has_no_export_and_either_side_can_hold_it():
    sides = [export("A", "B", "Vendor", "7,70"), export("C", "A", "Customer", "8,10")]
    assert result(read_ledger(sides)) == ("70 10h", [ONE_SIDED])
    sides[1] = export("B", "A", "Customer", "7,70").assign(Status="Disputed")
    assert result(read_ledger(sides)) == ("70h", [])


@pytest.mark.parametrize(
    ("debtor", "creditor", "number"), [("A Ltd", "B GmbH", "x"), ("1000", "2000", "07")]
)
def test_two_sides_that_spell_the_parties_otherwise_are_not_both_paid(debtor, creditor, number):
    sides = [
        export("A", creditor, "Vendor", "7,70"),
        export("B", debtor, "Customer", f"{number},70"),
    ]
    assert result(read_ledger(sides)) == ("70h 70h", ["names-differ"] * 2)


@pytest.mark.parametrize(
    "table",
    [
        "Debtor,Creditor,Amount,Ref,Book\nA,B,70,7,AP\nA,B,70,7,AR",
        "Reported by,Debtor,Creditor,Amount,Invoice\nA,A,B,70,7\nB,A,B,70,7",
        "Entity,Partner,Amount,Kind\nB,A,70,Receivable\nA,B,70,Payable",
        "Entity,Partner,Amount\nB,A,70\nA,B,-70",
    ],
)
def test_one_file_may_hold_both_sides(debts, table):
    assert debts(table) == [("A", "B", 7000)]


@pytest.mark.parametrize("seed", range(6))
def test_random_sides_give_the_lower_amounts_in_any_order_and_any_blocks(seed, monkeypatch):
    chance, rows, cleared, held = random.Random(seed), [], Counter(), Counter()
    for number in range(1, 120):
        debtor, creditor = chance.sample("ABCD", 2)
        ours = theirs = 1000 * number
        fate = chance.choice(["same", "same", "renumbered", "differs", "ours", "theirs"])
        theirs += chance.randint(-400, 400) * (fate == "differs")
        if fate != "theirs":
            typed = f"P{number}" if fate == "renumbered" else f"r/{number:05}"
            rows.append((debtor, creditor, "AP", typed, ours))
        if fate != "ours":
            rows.append((creditor, debtor, "AR", f"R-{number}", theirs))
        (held if fate in ("ours", "theirs") else cleared)[debtor, creditor] += min(ours, theirs)
    chance.shuffle(rows)
    monkeypatch.setattr(links, "_BLOCK_ROWS", chance.choice([10, 10_000]))
    table = pd.DataFrame(rows, columns=["Entity", "Partner", "Side", "Invoice", "Amount"])
    reading = read_ledger(table, options=ReadOptions(decimals=0))
    owed, matching = reading.ledger.liabilities, reading.export.matching
    for is_held, expected in ((False, cleared), (True, held)):
        sums = owed[owed["hold"] == is_held].groupby(["debtor", "creditor"])["amount_minor"].sum()
        assert sums.to_dict() == expected
    assert sorted(matching["row"]) == list(range(1, len(rows) + 1))
    assert matching["counted_minor"].sum() == owed["amount_minor"].sum()
    assert set(matching["id"]) == set(owed["id"])
