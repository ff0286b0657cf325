"""Shapes of exports that are read with no question. In a table, ` / ` ends a line."""

import json
from decimal import Decimal

import pandas as pd
import pytest

from flows.cli import main
from graphops.bank.accounts import read_accounts
from graphops.errors import InputError
from graphops.files.read import read_parties, read_rates

BILLS = "Vendor,Invoice,Amount"
IBANS = ["DE02120300000000202051", "NL91ABNA0417164300"]


@pytest.fixture
def owed(read):
    def describe(table, **options):
        invoices = read(table.replace(" / ", "\n"), owner="A", **options).ledger.liabilities
        return "; ".join(
            f"{row.creditor} {row.amount_minor / 100:g} {row.currency}".removesuffix(" XXX")
            + " held" * row.hold
            for row in invoices.itertuples()
        )

    return describe


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        # Each row uses one of two amounts, or of two currencies.
        ("Kreditor,Gesamtbetrag,Betrag FW,Währung / B,90,,CHF / C,19,20,EUR", "B 90 CHF; C 20 EUR"),
        (
            "Vendor,Total,Total FC,Paid,Paid FC,Currency / B,90,0,30,0,CHF / C,19,20,9.5,10,EUR",
            "B 60 CHF; C 10 EUR",
        ),
        (f"{BILLS},Currency,Local Currency / B,1,90,,CHF / C,2,20,EUR,CHF", "B 90 CHF; C 20 EUR"),
        # Numbers that are none, and rows that share one.
        (f"{BILLS} / B,N/A,5 / B,N/A,5 / B,ohne,2 / B,ohne,3", "B 5; B 5; B 2; B 3"),
        (f"{BILLS},Date / B,1,9,2030-01-01 / B,1,-2,2030-01-02 / B,1,-2,2030-01-09", "B 5"),
        (f"{BILLS},Date / B,1,9,2030-01-01 / B,1,9,2030-01-01", "B 9"),
        # A bill's customer is only whom it is charged on to.
        (f"{BILLS},Customer / B,1,9, / C,2,5,Z", "B 9; C 5"),
        # The tax is included.
        (f"{BILLS},VAT / B,1,119.00,19.00", "B 119"),
        (f"{BILLS},Disputed / B,1,9,PRC / B,2,5,", "B 9 held; B 5"),
        ("{} / Vendor\tAmount / B\t9", "B 9"),
        ("Vendor,,Amount, / No,Name,,Open / 7,B,9,4 / 8,C,5,5", "B 4; C 5"),
    ],
)
def test_an_export_is_read(owed, table, expected):
    assert owed(table) == expected


@pytest.mark.parametrize("sum_lines", [False, True])
@pytest.mark.parametrize("header", ["Zeile,Rabatt", "Pos,MwSt"])
def test_a_total_on_each_line_counts_once(owed, header, sum_lines):
    lines = ("70,0", "49,0") if "Rabatt" in header else ("60,11.4", "40,7.6")
    table = f"{BILLS},{header} / B,1,119,{lines[0]} / B,1,119,{lines[1]}"
    assert owed(table, sum_lines=sum_lines) == "B 119"


def test_equal_lines_are_added_up_and_a_payment_on_each_line_is_not(owed, refusal):
    assert owed(f"{BILLS},Price,Qty / B,1,100,50,2 / B,1,100,50,2", sum_lines=True) == "B 200"
    table = f"{BILLS},Amount Paid\nB,1,60,30\nB,1,40,30"
    assert "is on each line of its invoice" in refusal(table, owner="A", sum_lines=True)


def test_a_trial_balance_gives_its_parties_and_not_their_account(owed):
    table = (
        "Konto;Obroty;;Saldo; / Kontrahent;Wn;Ma;Wn;Ma / 202;12,00;21,00;3,00;12,00 / "
        "202.1;12,00;21,00;3,00;12,00 / B;4,00;12,00;;8,00 / C;5,00;9,00;;4,00 / D;3,00;;3,00; / "
        "Total;12,00;21,00;3,00;12,00"
    )
    for amount in ("5", "Saldo Ma"):
        assert owed(table, columns={"creditor": "1", "amount": amount}) == "B 8; C 4"


def test_the_upper_row_tells_apart_headers_that_stand_twice(owed):
    table = ",Opening,,Closing, / Vendor,Count,Amount,Count,Amount / B,1,7,2,9"
    assert owed(table, columns={"amount": "Closing Amount"}) == "B 9"


def test_nested_fields_are_columns(owed):
    record = {"supplier": {"id": 4, "name": "B"}, "total": {"amount": 9.5, "currency": "EUR"}}
    assert owed(json.dumps({"bills": [record | {"lines": [1]}]})) == "B 9.5 EUR"


def test_a_currencys_name_can_be_given_its_code(owed, refusal):
    table = f"{BILLS},Currency / B,1,9,Swiss franc / C,2,5,EUR"
    assert "--meaning NAME=CODE" in refusal(table.replace(" / ", "\n"), owner="A")
    for header in ("Currency", "Pénznem"):
        named = table.replace("Currency", header)
        assert owed(named, meanings={"swiss franc": "chf"}) == "B 9 CHF; C 5 EUR"


@pytest.mark.parametrize(
    "matrix",
    [
        ",A,B,Razem / A,0,4,4 / B,2,0,2 / Razem,2,4,6",
        ",A,B,Razem / A,0,4,4 / B,2,0,2 / Razem,2,4,",
        ",Razem,A,B / Razem,6,2,4 / A,4,0,4 / B,2,2,0",
        ",A,B,Gives / A,0,4,4 / B,2,0,2 / Gets,2,4,6",
        ";A;B;Summa / A;0;4,00;4,00 / B;2,00;0;2,00",
    ],
)
def test_a_matrixs_sums_are_totals_whatever_their_name(debts, matrix):
    found = debts(matrix.replace(" / ", "\n"), matrix_rows="debtors")
    assert found == [("A", "B", 400), ("B", "A", 200)]


def test_a_party_whose_debts_happen_to_be_the_sums_stays_with_a_warning(read):
    reading = read(",A,B,C\nA,0,1,1\nB,1,0,1\nC,1,1,0", matrix_rows="debtors")
    assert len(reading.ledger.liabilities) == 6
    assert "'C' was read as a party" in reading.notes[0]


@pytest.mark.parametrize(
    ("table", "base"),
    [
        ("Date,CHF,EUR,SEK / 2030-01-02,1.00,1.05,11.5 / 2030-01-01,1,1.04,11.4", "CHF"),
        ("Date,SEK,GBP / 2030-01-02,11.5,0.8", "EUR"),
        ("Date,Base,SEK / 2030-01-02,NOK,11.5", "NOK"),
        ("Date,EUR,SEK / 2030-01-02,1.05,11.5", ""),
        ("currency,per_base / SEK,11.5 / Grand Total,11.5", ""),
        (
            "CURRENCY,CURRENCY_DENOM,TIME_PERIOD,OBS_VALUE / SEK,EUR,2030-01-01,11.4 / "
            "SEK,EUR,2030-01-02,11.5 / SEK,EUR,2030-01-03,",
            "EUR",
        ),
    ],
)
def test_a_table_of_rates_shows_its_base(save, table, base):
    rates = read_rates(save(table.replace(" / ", "\n")))
    assert (rates.base, rates.per_base["SEK"]) == (base, Decimal("11.5"))
    assert all(len(code) == 3 for code in rates.per_base)


def test_each_table_of_a_workbook_comes_from_its_own_sheet(tmp_path):
    sheets = {
        "Banks": {"entity": ["A"], "iban": IBANS[:1]},
        "FX": {"currency": ["SEK"], "per_base": [11.5]},
        "Parties": {"entity": ["A"], "alias": ["A Ltd"]},
        "Old names": {"entity": ["A"], "alias": ["Z"]},
        "Old FX": {"currency": ["SEK"], "per_base": [9]},
    }
    with pd.ExcelWriter(path := tmp_path / "all.xlsx") as book:
        for name, columns in sheets.items():
            pd.DataFrame(columns).to_excel(book, sheet_name=name, index=False)
    assert read_accounts(path).of("A", "EUR").iban == IBANS[0]
    assert read_parties(path).aliases == {"A Ltd": "A"}
    with pytest.raises(InputError, match="Call one 'rates'"):
        read_rates(path)


@pytest.mark.parametrize("beside", ["cp1250", "utf-8"])
def test_the_code_page_reaches_the_accounts_and_the_parties(save, tmp_path, beside):
    debts = save("debtor,creditor,amount,currency\nŽďár a.s.,Řeka,5,EUR".encode("cp1250"))
    parties = save("entity,alias\nŽďár,Žďár a.s.".encode(beside), "parties.csv")
    accounts = save(f"entity,iban\nŽďár,{IBANS[0]}\nŘeka,{IBANS[1]}".encode(beside), "banks.csv")
    flags = ["--parties", parties, "--accounts", accounts, "--out", tmp_path / "plan"]
    assert main(["solve", *map(str, [debts, *flags]), "--encoding", "cp1250", "--no-report"]) == 0
    (sent,) = (tmp_path / "plan").rglob("*.xml")
    assert IBANS[1] in sent.read_text()


def test_the_payee_is_told_the_number_although_the_id_is_generated(read):
    plain = read("Debtor,Creditor,Amount\nA,B,9").ledger.liabilities
    numbered = read("Debtor,Creditor,Amount,BILL_NUM\nA,B,9,R-7").ledger.liabilities
    assert (numbered["id"][0], numbered["number"][0]) == (plain["id"][0], "R-7")


def test_the_currencies_of_the_cash_are_found_under_any_header(read, refusal):
    owed = "debtor,creditor,amount,currency\nA,B,9,EUR\nA,B,9,PLN"
    cash = read(owed, "entity,cash,Waluta\nA,1,EUR\nB,2,PLN").ledger.cash
    assert cash["currency"].tolist() == ["EUR", "PLN"]
    assert "'zł oty' is not a currency code" in refusal(owed, "entity,cash,currency\nA,1,zł oty")
