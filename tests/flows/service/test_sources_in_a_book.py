"""A book's exports from night to night: what it remembers of them, and what each party is shown."""

import csv
import hashlib
import json
import re

import pytest

from flows.cli import main
from graphops.files.read import read_ledger
from tests.support.treasury import TUE, WED, Treasury

HEADER = "Invoice;Vendor;Amount;Due"
SOURCES = """
[books."{book}"]
replace = true
[[books."{book}".sources]]
file = "../a-*.csv"
take = "newest"
owner = "A"
side = "payables"
currency = "EUR"
[[books."{book}".sources]]
file = "../d.csv"
owner = "D"
side = "payables"
currency = "EUR"
"""


@pytest.fixture
def group(treasury):
    treasury.write("home/config.toml", SOURCES.format(book=treasury.book))
    treasury.write(
        "a-20300304.csv", HEADER, "1;B;-1.200,50;25/03/2030", "2;C;-80,00;02/04/2030", "G;C;5,00;"
    )
    treasury.write("d.csv", HEADER, "7;E;300;2030-04-01")
    treasury("load")
    (treasury.folder / "a-20300304.csv").unlink()
    return treasury


def due_dates(treasury):
    cypher = (
        "MATCH (:Entity {book: $book})-[o:OWES]->() RETURN o.id AS id, toString(o.due_date) AS due"
    )
    return {row["id"]: row["due"] for row in treasury.store.read(cypher, book=treasury.book)}


def test_a_source_that_shrinks_to_one_row_is_read_as_before(group):
    group.write("a-20300305.csv", HEADER, "3;B;-1.500;06/05/2030")
    assert "No problems" in group("check")
    group("load")
    assert (group.open, due_dates(group)["3"]) == ({"3": 1500, "7": 300}, "2030-05-06")


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([HEADER, "3;B;-15,00;05/26/2030"], "The book remembers --date-order dmy"),
        (["Invoice;Vendor;Amount", "3;B;-15,00"], "it lacks 'Due'"),
        ([HEADER, "3;B;15,00;", "4;B;20,00;"], "its invoices were negative before"),
        ([HEADER, "3;B;much;"], "row 2: the amount 'much' is not a number"),
        (["<html>Session expired</html>"], "a-20300305.csv"),
    ],
)
def test_a_source_that_no_longer_fits_is_set_aside_and_the_others_are_read(group, lines, cause):
    before = group.open
    group.write("a-20300305.csv", *lines)
    group.write("d.csv", HEADER, "8;E;40;2030-04-01")
    group("load")
    assert group.open == {"1": before["1"], "2": 75, "8": 40}
    (record,) = group.exceptions
    assert "'A payables' is set aside" in record["detail"]
    assert cause in record["detail"]


def test_relearning_replaces_the_memory_and_ends_the_exception(group):
    group.write("a-20300305.csv", HEADER, "3;B;15.00;05/26/2030")
    group("load")
    group("load", "--relearn")
    group.write("a-20300305.csv", HEADER, "4;B;15.00;05/06/2030")
    group("load")
    assert (due_dates(group)["4"], group.exceptions) == ("2030-05-06", [])


def test_a_file_that_is_given_by_name_is_remembered_and_given_options_win(treasury):
    header = "id,debtor,creditor,amount,due"
    treasury.load("1,A,B,10,01/02/2030", header=header, flags=["--date-order", "mdy"])
    treasury.load("2,A,B,10,03/04/2030", header=header)
    refusal = treasury("load", *treasury.files("3,A,B,10,25/04/2030", header=header), code=2)
    assert "row 2" in refusal
    assert "--relearn" in refusal
    treasury.load("3,A,B,10,05/04/2030", header=header, flags=["--date-order", "dmy"])
    assert due_dates(treasury) == {"1": "2030-01-02", "2": "2030-03-04", "3": "2030-04-05"}
    other = treasury.write("other.csv", header, "4,A,B,10,05/04/2030")
    assert "is ambiguous" in treasury("load", other, code=2)


def test_a_load_records_its_files_and_their_checksums(treasury):
    treasury.load("1,A,B,10", cash=["A,5"])
    cypher = "MATCH (e:BookEvent {book: $book}) RETURN e.what AS what, e.files AS files"
    (event,) = treasury.store.read(cypher, book=treasury.book)
    names = ["invoices.csv", "cash.csv"]
    sums = [hashlib.sha256((treasury.folder / name).read_bytes()).hexdigest() for name in names]
    assert event["what"] == ", ".join(names)
    assert dict(json.loads(event["files"])) == dict(zip(names, sums, strict=True))


def both_sides(treasury, payables, receivables):
    header = "Company,{},Invoice,Type,Open amount,Currency,Due,Text"
    treasury.write("ap.csv", header.format("Vendor"), *(f"A,B,{row}" for row in payables))
    treasury.write("ar.csv", header.format("Customer"), *(f"B,A,{row}" for row in receivables))
    return "ap.csv", "ar.csv"


@pytest.mark.parametrize("line", ["15001", "R-1"], ids=["own number", "the invoice's"])
def test_a_payment_line_and_the_sellers_open_amount_show_one_payment(treasury, line):
    full = ["R-1,KR,800,EUR,2030-03-01,", "R-2,KR,700,EUR,2030-03-02,"]
    treasury.load(cash=["A,300"], flags=both_sides(treasury, full, full))
    treasury("confirm", treasury.plan(), "--period", 1)
    buyers, sellers = [*full, f"{line},KZ,300,EUR,,"], ["R-1,KR,500,EUR,2030-03-01,", full[1]]
    for _ in range(2):
        treasury("load", *both_sides(treasury, buyers, sellers), "--replace", "--as-of", WED)
        assert (treasury.open, treasury.exceptions) == ({"R-1": 500, "R-2": 700}, [])


def statement_rows(folder, party):
    with next(folder.glob(f"statements/{party}-*.csv")).open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row["entry"] in ("open", "credit_note")]
    return sorted((row["entry"], row["invoice"], row["amount"]) for row in rows)


def export_plan(treasury, files, is_book):
    outputs = "--out", "plan", "--statements", "--accounts", "accounts.csv"
    if is_book:
        treasury("load", *files)
        treasury("runs", "export", treasury.plan(), *outputs)
    else:
        assert main(["solve", *files, "--start-date", str(TUE), *outputs]) == 0
    return treasury.folder / "plan"


@pytest.mark.parametrize("is_book", [False, True])
def test_a_credit_note_lowers_the_invoice_that_it_names_and_has_its_own_line(treasury, is_book):
    rows = "R-1,A,B,800,2030-03-01,", "R-2,A,B,700,2030-03-02,", "G-9,A,B,-120,,Damage to r-2."
    files = treasury.files(*rows, header="id,debtor,creditor,amount,due,memo")
    folder = export_plan(treasury, files, is_book)
    expected = [
        ("credit_note", "G-9", "120.00"),
        ("open", "R-1", "800.00"),
        ("open", "R-2", "580.00"),
    ]
    assert statement_rows(folder, "A") == statement_rows(folder, "B") == expected
    page = next(folder.glob("statements/B-*.html")).read_text()
    assert "after credit note <bdi>G-9</bdi> of 120.00" in page


@pytest.mark.parametrize("is_book", [False, True])
def test_each_party_sees_its_own_number_and_the_payee_is_sent_the_payees(treasury, is_book):
    files = both_sides(
        treasury, ["5100017,KR,800,EUR,2030-03-01,"], ["S-33,KR,800,EUR,2030-03-01,"]
    )
    others = treasury.files("5100017,C,D,40", "5100017,C,E,50")
    folder = export_plan(treasury, [*files, *others], is_book)
    assert statement_rows(folder, "A") == [("open", "5100017", "800.00")]
    assert statement_rows(folder, "B") == [("open", "S-33", "800.00")]
    assert statement_rows(folder, "E") == [("open", "5100017", "50.00")]
    (sent,) = folder.glob("pain001/*-A-*.xml")
    assert re.findall("<Ustrd>(.*)</Ustrd>", sent.read_text()) == ["S-33"]


@pytest.mark.parametrize(
    ("buyers", "sellers"),
    [
        (["P,KZ,300,EUR,2030-03-04,"], ["Z,DZ,300,EUR,2030-03-05,"]),
        (["P,KZ,300,EUR,,"], ["Y,DZ,200,EUR,,", "Z,DZ,100,EUR,,"]),
        (["P,KZ,300,EUR,,"], ["Z,DZ,120,EUR,,"]),
        (["G,KG,300,EUR,2030-03-04,"], ["H,DG,300,EUR,2030-03-05,"]),
    ],
    ids=["other days", "in parts", "the seller lags", "a credit note"],
)
def test_what_both_sides_list_in_rows_that_do_not_match_is_taken_off_once(
    tmp_path, monkeypatch, buyers, sellers
):
    monkeypatch.chdir(tmp_path)
    files = both_sides(
        Treasury(None, "", tmp_path, None),
        ["R-1,KR,800,EUR,2030-03-01,", *buyers],
        ["R-1,DR,800,EUR,2030-03-01,", *sellers],
    )
    assert read_ledger(files).ledger.liabilities["amount_minor"].tolist() == [50000]


def test_an_invoice_that_was_matched_by_its_amount_is_known_by_the_sellers_number(treasury):
    sellers = ["S-33,DR,800,EUR,2030-03-01,"]
    treasury("load", *both_sides(treasury, ["5100017,KR,800,EUR,2030-03-01,"], sellers))
    treasury("load", *both_sides(treasury, ["7,KR,5,EUR,2030-03-02,"], sellers))
    assert treasury.open == {"5100017": 800, "7": 5}
