"""Warnings about unread columns, and control totals. In a table, ` / ` ends a line."""

import pytest

from flows.cli import main

BILLS = "Vendor,Invoice,Amount"
OWED = "debtor,creditor,amount,currency\nA,B,90.50,EUR\nA,B,-20,EUR\nB,C,7,USD\nB,A,0,EUR\n"


@pytest.fixture
def warnings(read):
    def warnings_of(table, **options):
        reading = read(table.replace(" / ", "\n"), owner="A", **options)
        return "\n".join(note.text for note in reading.coded_notes() if note.is_warning)

    return warnings_of


@pytest.mark.parametrize(
    ("header", "usual", "other", "role"),
    [
        ("Тип документа", "Счет на оплату", "Возврат товара", "type"),
        ("收支", "支出", "收入", "side"),
        ("Partner Type", "S", "C", "side"),
        ("Stan", "do zapłaty", "rozliczona", "status"),
        ("Pénznem", "forint", "euró", "type"),
        ("Waluta dokumentu", "złoty", "dolar", "currency"),
        ("Col 4", "10", "30", "type"),
        ("Col 4", "", "X", "type"),
    ],
)
def test_a_column_that_may_matter_is_shown_with_its_totals(warnings, header, usual, other, role):
    table = f"{BILLS},{header} / B,1,90,{usual} / C,2,5,{usual} / B,3,20,{other}"
    text = warnings(table)
    assert f"{header!r} was not read" in text
    assert f"{repr(usual) if usual else 'empty'} has 95.00 in 2 rows; {other!r} has 20.00" in text
    assert warnings(table, columns={role: ""}) == ""


@pytest.mark.parametrize("header", ["Description", "Qty", "Cost Centre", "Shipping Type"])
def test_a_harmless_column_gives_no_warning(warnings, header):
    assert warnings(f"{BILLS},{header} / B,1,90,K1 / C,2,5,K1 / B,3,20,K2") == ""


def test_a_second_series_of_numbers_is_shown_and_can_be_named_as_credit(warnings, debts):
    table = f"{BILLS}\nB,FV-1,90\nB,DOB-1,20"
    assert "'FV' has 90.00 in 1 row; 'DOB' has 20.00 in 1 row" in warnings(table)
    assert debts(table, owner="A", meanings={"dob": "credit"}) == [("A", "B", 7000)]
    assert debts(f"{BILLS}\nB,DOB-1,20", owner="A", meanings={"dob": "credit"}) == []
    assert warnings(f"{BILLS}\nB,FV-1,90\nC,RE-1,20\nB,FV-2,5") == ""


def test_check_totals_every_column_with_few_values_and_solve_warns(save, capsys, tmp_path):
    path = save("debtor,creditor,amount,Region,Laji\nA,B,9,North,1\nB,C,2,South,1\nA,C,4,North,2")
    assert main(["check", str(path)]) == 0
    shown = capsys.readouterr().out
    assert "'Region': 'North' has 13.00 in 2 rows" in shown
    assert shown.endswith("No faulty rows, but 1 warning.\n")
    assert main(["solve", str(path), "--out", str(tmp_path / "plan"), "--no-report"]) == 0
    assert f"warning: {path}: the column 'Laji' was not read" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--expect-total 70.5:eur --expect-total 7:USD --expect-rows 4", ""),
        (
            "--expect-total 70.49:EUR",
            "70.50 EUR, but --expect-total says 70.49, which is 0.01 less",
        ),
        ("--expect-total 1:GBP", "Nothing is owed in GBP"),
        ("--expect-total 77.50", "are in EUR and USD, so name the currency"),
        ("--expect-total 70,50", "is not AMOUNT or AMOUNT:CURRENCY"),
        ("--expect-rows 3", "have 4 rows of liabilities, but --expect-rows says 3"),
    ],
)
def test_the_users_control_totals(save, capsys, flags, cause):
    assert main(["check", str(save(OWED)), *flags.split()]) == (2 if cause else 0)
    assert cause in capsys.readouterr().err


def test_control_totals_cover_all_files_and_need_no_currency_if_there_is_one(read, refusal, save):
    files = [save("debtor,creditor,amount\nA,B,5", "a.csv"), save("from,to,sum\nB,C,6", "b.csv")]
    assert "agree with the control totals" in read(files, expect_total=11, expect_rows=2).notes[-1]
    assert "add up to 11.00" in refusal(files, expect_total=5)


@pytest.mark.parametrize(
    "table",
    [
        f"{BILLS},Type / B,1,90,Invoice / B,2,20,Credit Note / Total,,70,",
        f"{BILLS},Type / B,1,90,Invoice / B,2,20,Credit Note / Total,,110,",
        f"{BILLS},Status / B,1,70,Open / B,2,20,Void / Total,,70,",
        "Vendor,Debit,Credit / B,,90 / B,20, / Total,20,90",
        f"{BILLS} / B,1,30 / Total,,30 / B,2,40 / Total,,40",
        f"{BILLS} / B,1,30 / B,2,40 / Total,,70.01",
        f"{BILLS},Currency / B,1,30,EUR / B,2,40,USD / Total,,30,EUR / Total,,40,USD",
    ],
)
def test_a_total_may_be_that_of_any_usual_way_to_add_up(debts, warnings, table):
    assert sum(minor for *_, minor in debts(table.replace(" / ", "\n"), owner="A")) == 7000
    assert warnings(table) == ""


def test_a_total_that_differs_refuses_one_currency_and_warns_of_several(refusal, warnings):
    assert "is '12', but the rows add up to 10." in refusal(
        OWED, "entity,cash\nA,10\nTotal,12", currency="EUR"
    )
    assert "is '95', but the rows add up to 77.5." in warnings(OWED + "Total,,95,")


@pytest.mark.parametrize(
    ("table", "text"),
    [
        (f"{BILLS},Text / B,1,90,Stahl / B,2,20,Gutschrift zu 1", "but 20.00 was read as owed"),
        (f"{BILLS},Podatek / B,1,1000,230 / C,2,500,115", "'Podatek' may have to be added"),
        (f"{BILLS},VAT / B,1,1000,200", "'VAT' may have to be added"),
        (f"{BILLS},Ccy,Ulk / B,1,90,EUR,0 / C,2,9,SEK,100", "'Ulk' may hold the amount"),
        ("Vendor,Amount / B,5 / C,6 / Razem,11", "give --where 'Vendor!=Razem'"),
        (f"{BILLS},Item / B,1,5,bolts / B,1,5,nuts", "differs from the earlier one in 'Item'"),
    ],
)
def test_what_only_the_values_suggest_is_a_warning(warnings, table, text):
    assert text in warnings(table)
