import io
import random
import zipfile

import openpyxl
import pandas as pd
import pytest

from graphops.errors import InputError
from graphops.files import limits
from tests.support.builders import reference_data

HEADER = ["debtor", "creditor", "amount"]
CSV = "debtor,creditor,amount\nA,B,1\nB,C,2\nC,D,3\n"
FRAME = pd.read_csv(io.StringIO(CSV))


def workbook(formats=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for cell, number_format in (formats or {}).items():
        book.worksheets[0][cell].number_format = number_format
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def test_each_table_finds_its_sheet(read):
    book = workbook(
        Notes=[["Read me"]],
        Open=[HEADER, ["A", "B", 5]],
        Cash=[["entity", "cash"], ["A", 2]],
        Expected=[["entity", "amount", "period"], ["A", 3, 1]],
    )
    ledger = read(book, book, book).ledger
    assert ledger.liabilities["amount_minor"].tolist() == [500]
    assert ledger.cash["cash_minor"].tolist() == [200]
    assert ledger.cash_flows["amount_minor"].tolist() == [300]


def test_two_fitting_sheets_make_one_ledger(refusal, debts, notes):
    book = workbook(May=[HEADER, ["A", "B", 5]], June=[HEADER, ["A", "B", 6]])
    assert debts(book) == [("A", "B", 500), ("A", "B", 600)]
    assert "'May', 'June' as one ledger. --sheet" in notes(book)
    assert debts(book, sheet="June") == [("A", "B", 600)]
    assert "no sheet 'July'" in refusal(book, sheet="July")


def test_stored_numbers_are_never_ambiguous(debts, refusal):
    book = workbook(S=[HEADER, ["A", "B", 1.234], ["A", "C", "1.000,5"]])
    assert debts(book) == [("A", "B", 1234), ("A", "C", 1000500)]
    assert "is ambiguous" in refusal(workbook(S=[HEADER, ["A", "B", 1.5], ["A", "C", "1.234"]]))


def test_number_formats_that_carry_meaning(read):
    formats = {"A2": "000", "C2": "#,##0.00 [$€-407]", "C3": '"£"#,##0.00', "XFD3": "0"}
    owed = read(workbook(formats, S=[HEADER, [7, "B", 1.5], [8, "B", 2]])).ledger.liabilities
    assert owed[["debtor", "currency"]].to_numpy().tolist() == [["007", "EUR"], ["8", "GBP"]]


def test_an_error_cell_is_not_an_empty_one(refusal):
    assert "row 2: the hold '#N/A'" in refusal(workbook(S=[[*HEADER, "hold"], [1, 2, 3, "#N/A"]]))


@pytest.mark.parametrize(
    ("name", "page"), [("Łódź", "cp1250"), ("Иван", "cp1251"), ("北京", "gbk"), ("Köln", "cp850")]
)
def test_a_code_page_that_is_not_western_needs_the_flag(refusal, debts, name, page):
    content = f"{CSV}{name},A,5".encode(page)
    assert "row 5" in refusal(content) and f"{page} gives {name!r}" in refusal(content)
    assert debts(content, encoding=page)[-1][0] == name


def test_windows_1252_is_noted(notes):
    assert "Windows-1252, which gives 'Köln'" in notes(f"{CSV}Köln,A,5".encode("cp1252"))


def test_json_numbers_do_not_pass_through_floats(debts):
    content = '[{"from": 10, "to": "B", "amount": 90071992547409.93}]'
    assert debts(content) == [("10", "B", 9007199254740993)]
    content = '[{"from": 10, "to": "B", "amount": 1234567.8899999999}]'
    assert debts(content) == [("10", "B", 123456789)]
    assert debts(content, decimals=10) == [("10", "B", 12345678899999999)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (b"\xef\xbb\xbf \n", "the file is empty"),
        (b"\x1f\x8b\x08", "Unpack it first"),
        (b"%PDF-1.7", "a PDF"),
        (b"<html><table>", "XML or HTML"),
        (b"PK\x03\x04junk", "not a readable workbook"),
        (b"\xd0\xcf\x11\xe0junk", "not a readable workbook"),
        (b"PAR1\x15junk", "not readable as Parquet"),
        (b"\xff\xfea\x00b", "not valid utf-16"),
        (b'[{"debtor": "A",\n', "line 2: not valid JSON"),
        (b'[{"amount": 1, "amount": 2}]', "the key 'amount' twice"),
        (b'[{"amount": 1}, 5]', "row 2: not an object"),
        (b'[{"from": {}, "to": "B", "amount": 1}]', "is an error, not a name"),
        (b'[{"from": "\\ud800"}]', "not valid Unicode"),
        pytest.param(b"[" * 100_000, "nested too deeply", id="nested"),
    ],
)
def test_unreadable_files(refusal, content, cause):
    assert "debts.csv" in refusal(content) and cause in refusal(content)


def test_a_missing_file_and_a_folder(refusal, tmp_path):
    assert "No such file" in refusal(tmp_path / "none.csv")
    assert "holds no table" in refusal(tmp_path)


@pytest.mark.parametrize(
    "original",
    [CSV.encode(), b",A,B\nA,0,1\nB,2,0", FRAME.to_json().encode(), FRAME.to_parquet()],
    ids=["csv", "matrix", "json", "parquet"],
)
def test_damage_is_refused_or_gives_a_sound_ledger(debts, original):
    dice, refused = random.Random(0), 0
    for _ in range(60):
        content = bytearray(original)
        for _ in range(dice.randint(1, 3)):
            at = dice.randrange(len(content))
            content[at : at + dice.randint(0, 4)] = dice.choices(b'",;\n\r -.0\0\xff{[', k=2)
        try:
            rows = debts(bytes(content), matrix_rows="debtors")
        except InputError:
            refused += 1
        else:
            assert all(debtor != creditor and amount >= 0 for debtor, creditor, amount in rows)
    assert refused


@pytest.mark.parametrize(
    ("limit", "value", "what"),
    [
        ("MAX_FILE_BYTES", 20, "bytes"),
        ("MAX_ROWS", 2, "rows"),
        ("MAX_COLUMNS", 2, "columns"),
        ("MAX_CELLS", 8, "cells"),
        ("MAX_ENTITIES", 3, "entities"),
    ],
)
def test_limits_hold_for_every_format(refusal, monkeypatch, limit, value, what):
    book = workbook(S=[HEADER, *FRAME.to_numpy().tolist()])
    monkeypatch.setattr(limits, limit, value)
    for source in (CSV, "Title\n" + CSV, book, FRAME.to_parquet(), FRAME.to_json()):
        assert f"more than the limit of {value} {what}" in refusal(source)


def test_packed_files_are_limited_by_their_unpacked_size(refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10**6)
    out = io.BytesIO(workbook(S=[HEADER]))
    with zipfile.ZipFile(out, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/filler.xml", " " * 10**6)
    repeats = pd.DataFrame({"debtor": ["A" * 900] * 2000}).to_parquet()
    for content in (out.getvalue(), repeats):
        assert len(content) < 10**4 and "1,000,000 bytes when unpacked" in refusal(content)


def test_a_stray_cell_in_the_far_corner_is_refused(refusal):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD20000"] = "debtor", 1
    book.save(out)
    assert "limit of 100,000,000 cells" in refusal(out.getvalue())


def test_reference_files_as_saved(read):
    def owed(*parts, **options):
        return read(reference_data("data", *parts), **options).ledger.liabilities

    matrix = owed("as-saved", "bis-matrix.csv", matrix_rows="creditors")
    edges = owed("bis-2022q4", "liabilities.csv")
    assert matrix.set_index("id").sort_index().equals(edges.set_index("id").sort_index())
    sarafu, payables = owed("as-saved", "sarafu-300.txt"), owed("as-saved", "uk-payables.csv")
    assert (len(sarafu), sarafu["amount_minor"].sum()) == (247, 4459300)
    assert (len(payables), payables["amount_minor"].sum()) == (67, 1347116543)
    assert payables["debtor"].nunique() == 1


def test_clean_reference_files_need_no_flags(read):
    paths = sorted(reference_data().glob("*/*/liabilities.csv"))
    assert paths
    for path in paths:
        cash = path.with_name("cash.csv")
        ledger = read(path, cash if cash.exists() else None).ledger
        owed = ledger.liabilities
        total = (owed["amount_minor"] / 10.0 ** owed["currency"].map(ledger.decimals)).sum()
        assert total == pytest.approx(pd.read_csv(path)["amount"].sum(), rel=1e-12)
