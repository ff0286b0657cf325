"""Exports of one company, printed reports, and many files as one ledger."""

import io
import os
import time
import zipfile

import pandas as pd
import pytest

from graphops.errors import InputError
from graphops.files import limits
from graphops.files.read import read_ledger, read_parties

BILLS = "Bill No,Supplier,Amount\n7,B,5\n8,C,6\n"
OWED = [("A", "B", 500), ("A", "C", 600)]


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


def test_one_companys_export_needs_its_owner(debts, refusal):
    assert "--owner" in refusal(BILLS)
    assert "no column 'debtor'" in refusal("Source,Supplier,Amount\nScan,B,5\nEDI,C,6")
    assert debts(BILLS, owner="A") == OWED
    assert debts("Contact,Total\nB,5", owner="A", side="receivables") == [("B", "A", 500)]
    assert debts("Aged Payables\n\nContact,Total\nB,5", owner="A") == OWED[:1]


def test_an_owner_renames_the_only_company_of_its_own_file_and_no_other(debts, refusal, save):
    coded = "Company Code,Vendor,Amount\n1000,B,5\n"
    assert debts(coded, owner="A") == OWED[:1]
    assert "several companies" in refusal(f"{coded}2000,B,5", owner="A")
    files = [save(BILLS, "a.csv"), save(coded, "b.csv")]
    assert debts(files, owner="A") == [*OWED, ("1000", "B", 500)]


@pytest.mark.parametrize(
    "report",
    [
        "Unpaid Bills\n\n,Type,Num,Open Balance\nB,,,\n,Bill,1,7.00\n,Credit,2,-2.00\n"
        "Total B,,,5.00\nC,,,\n,Bill,3,6.00\nTotal C,,,6.00\nTOTAL,,,11.00",
        ",Num,Vendor,Amount\n31 - 60 days,,,\n,1,B,5\nTotal for 31 - 60 days,,,5\nCurrent,,,\n"
        ",2,C,6\nTotal for Current,,,6",
        "Vendor,Invoice,Amount\nB,1,7\n,2,-2\nB Total,,5\nC,3,6\nC Total,,6\nGrand Total,,11",
        "Vendor,Invoice,Amount\nB,1,7\nB,2,-2\nB,,5\nC,3,6\nC,,6",
        "Vendor,Current,1 - 30,Older,Total\nB,2,3,,5\nC,,,6,6\nTotal,2,3,6,11",
        "List  01.02.2030\n-----------------\n|Vendor|  Amount|\n|---------------|\n"
        "|B     |   5,00-|\n|C     |   6,00-|\n|*     |  11,00-|\n-----------------",
        "| Vendor | Amount |\n|---|---:|\n| B | 5 |\n| C | 6 |",
        "Vendor   Invoice   Amount\n-------  --------  ------\nB        R 1         5.00\n"
        "C        R 2         6.00",
    ],
    ids=["by party", "by age", "pivot", "bare sums", "buckets", "ruled", "markdown", "fixed"],
)
def test_a_printed_report_gives_its_invoices_and_no_total(debts, report):
    assert debts(report, owner="A") == OWED


def test_a_matrix_may_have_fillers_totals_and_a_diagonal(debts, refusal):
    expected = [("A", "B", 400), ("B", "A", 200)]
    filled = ",A,B,Total owed\nA,x,4,4\nB,2,--,2\nTotal,2,4,6"
    assert debts(filled, matrix_rows="debtors") == expected
    diagonal = ",A,B\nA,9,4\nB,2,9"
    assert "--skip-diagonal" in refusal(diagonal, matrix_rows="debtors")
    assert debts(diagonal, matrix_rows="debtors", skip_diagonal=True) == expected


def test_an_archive_a_folder_and_sheets_each_make_one_ledger(debts, notes, tmp_path):
    first, second = "Vendor,Amount\nB,5", "Vendor;Amount\nA;2,50"
    expected = [("A", "B", 500), ("B", "A", 250)]
    archive = zipped(A_csv=first, B_csv=second, cover_pdf="%PDF")
    assert debts(archive, owner="{file}") == expected
    assert "cover.pdf" in notes(archive, owner="{file}")

    zipfile.ZipFile(io.BytesIO(archive)).extractall(tmp_path / "group")
    (cash := tmp_path / "group" / "cash.csv").write_text("entity,cash\nA,1")
    assert debts(tmp_path / "group", cash, owner="{file}") == expected

    with pd.ExcelWriter(tmp_path / "group.xlsx") as book:
        for owner, vendor, amount in expected:
            sheet = pd.DataFrame({"Vendor": [vendor], "Amount": [amount / 100]})
            sheet.to_excel(book, sheet_name=owner, index=False)
    assert debts(tmp_path / "group.xlsx", owner="{sheet}") == expected


def test_a_summary_and_the_payments_beside_a_list_of_debts_are_not_more_debts(debts, tmp_path):
    listed = pd.DataFrame({"debtor": ["A"], "creditor": ["B"], "amount": [5]})
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Customer": ["A"], "Total": [5]}).to_excel(book, sheet_name="By customer")
        for name in ("Debts", "Payments"):
            listed.to_excel(book, sheet_name=name, index=False)
    assert debts(tmp_path / "book.xlsx") == OWED[:1]


def test_an_archive_is_refused_beyond_the_unpacked_limit_or_with_another_inside(
    refusal, monkeypatch
):
    assert "inside an archive" in refusal(zipped(inner_zip=zipped(a_csv=BILLS)))
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 50)
    assert "bytes when unpacked" in refusal(zipped(a_csv=BILLS, b_csv=BILLS))


def test_an_invoice_in_two_files_counts_once(read, save):
    def invoices(*tables):
        files = [save(table, f"{at}.csv") for at, table in enumerate(tables)]
        owed = read(files, owner="A").ledger.liabilities
        return list(zip(owed["amount_minor"], owed["hold"], strict=True))

    assert invoices(BILLS, BILLS) == [(500, False), (600, False)]
    assert invoices(BILLS, "Bill No,Supplier,Amount\n007,B,5") == [(500, False), (600, False)]
    assert invoices(BILLS, "Bill No,Supplier,Amount\n8,C,4") == [(500, False), (400, True)]
    assert invoices("Bill No,Supplier,Amount\n7,B,2\n8,B,3", "Vendor,Total\nB,5")[-1] == (500, True)
    dated = "Bill No,Supplier,Amount,As of\n7,B,{},2030-01-0{}"
    assert invoices(dated.format(9, 2), dated.format(5, 1)) == [(900, False)]
    assert invoices("Vendor,Amount\nB,5", "Amount,Vendor\n5,B") == [(500, False), (500, True)]


def test_aliases_merge_names_and_near_names_are_only_suggested(read, notes, save):
    table = "debtor,creditor,amount\nKiln Ltd,Müller & Co. KG,5\nMuller,Kiln Limited,5"
    assert "'Kiln Limited' / 'Kiln Ltd', 'Muller' / 'Müller & Co. KG'" in notes(table)
    assert "differ only" not in notes("debtor,creditor,amount\nUnit 1-12,Unit 11-2,5")
    listed = "entity,alias\nKiln,Kiln Ltd; Kiln Limited\nMuller,Müller & Co. KG"
    ledger = read(table, "entity,cash\nKiln Ltd,3", parties=save(listed, "parties.csv")).ledger
    assert ledger.liabilities["debtor"].tolist() == ["Kiln", "Muller"]
    assert ledger.liabilities["creditor"].tolist() == ["Muller", "Kiln"]
    assert ledger.cash["entity"].tolist() == ["Kiln"]


def test_the_parties_file_gives_each_partys_settings(save):
    parties = read_parties(save("Entity,Home currency,Netting\nA,sek,By currency\nB,,home"))
    assert (parties.home_currency, parties.netting) == ({"A": "SEK"}, {"A": "by-currency"})


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("entity,alias\nA,X\nB,X", "row 3: 'X' is an alias of 'A' already"),
        ("entity,alias\nA,B\nB,C", "row 2: the alias 'B' is an entity"),
        ("entity,netting\nA,partly", "row 2: the netting 'partly'"),
        ("entity,home_currency\nA,EUR\nA,USD", "row 3: 'A' has the home_currency EUR"),
        ("entity,alias,neting\nA,X,none", "Did you mean 'netting'"),
        ("entity,town\nA,Ely", "no column 'alias'"),
    ],
)
def test_a_faulty_parties_file(save, table, cause):
    with pytest.raises(InputError, match=cause):
        read_parties(save(table))


def test_a_missing_or_old_source_is_named_and_its_other_side_is_held(save):
    sources = save(
        '[[sources]]\nfile = "a-*.csv"\nowner = "A"\nside = "payables"\nmax_age_hours = 30\n'
        '[[sources]]\nfile = "b.csv"\nowner = "B"\n',
        "sources.toml",
    )
    save("Invoice,Customer,Amount\n7,A,5\n9,Z,1", "b.csv")
    missing = read_ledger(sources)
    assert "'A payables' is missing: no file matches 'a-*.csv'" in missing.export.doubts[0].detail
    assert missing.export.unreported == {("A", "payables")}
    assert missing.ledger.liabilities["hold"].tolist() == [True, False]

    bills = save(BILLS, "a-20300101.csv")
    assert read_ledger(sources.parent).export.doubts == ()
    os.utime(bills, (0, time.time() - 31 * 3600))
    assert "'A payables' is old" in read_ledger(sources).export.doubts[0].detail

    save("Bill No,Supplier,Amount\n7,B,5\n", "a-20300102.csv")
    with pytest.raises(InputError, match='take = "newest"'):
        read_ledger(sources)
    sources.write_text(sources.read_text().replace("side =", 'take = "newest"\nside ='))
    assert read_ledger(sources).ledger.liabilities["id"].tolist() == ["7", "9"]
