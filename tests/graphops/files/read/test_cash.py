import pandas as pd
import pytest

from graphops.errors import InputError
from graphops.files.read import read_ledger, read_payments, read_plan_table

OWED = "debtor,creditor,amount,currency\nAcme,B,5,EUR\n"
TWO_CURRENCIES = OWED + "B,Acme,5,USD"


def test_cash_takes_the_only_currency(read, refusal):
    assert read(OWED, "Acme 5\nB 0").ledger.cash["currency"].tolist() == ["EUR", "EUR"]
    assert read(None, "Acme 5", known_decimals={"JPY": 0}).ledger.cash["cash_minor"].tolist() == [5]
    assert "could be in EUR or USD" in refusal(TWO_CURRENCIES, "entity,cash\nB,5")


def test_cash_that_no_plan_will_use_is_reported(notes):
    reported = notes(OWED, "entity,cash,currency\nACME,5,EUR\nZ,1,EUR\nB,1,USD")
    assert "matches 2 rows: 'ACME' (is it 'Acme'?), 'Z' (rows 2, 3)" in reported
    assert "nothing is owed in the currency of 1 row (row 4)" in reported
    assert "no balance, so no cash, for 1 name: 'Acme'" in reported


@pytest.mark.parametrize(
    ("cash", "cause"),
    [
        ("entity,cash\nB,5\nB,5", "row 3: 'B' already has a balance in EUR in row 2"),
        ("entity,cash,credit_line\nB,1,(5)", "row 2: the credit_line '(5)' is negative"),
        ("entity,cash,min_cash\nB,5,-1", "row 2: the min_cash '-1' is negative"),
        ("entity,cash\nB,", "row 2: the cash is missing"),
        ("entity,cash\n", "there are no balances"),
    ],
)
def test_bad_cash(refusal, cash, cause):
    assert "cash.csv" in refusal(OWED, cash) and cause in refusal(OWED, cash)


def test_flows_need_a_period_or_a_date(read, refusal):
    flows = read(OWED, None, "entity,amount,period\nB,-5,2\nB,0,").ledger.cash_flows
    assert flows[["amount_minor", "period"]].to_numpy().tolist() == [[-500, 2]]
    assert "row 2: a cash flow needs a date" in refusal(OWED, None, "entity,amount,period\nB,5,0")
    assert "no column 'period' or 'date'" in refusal(OWED, None, "entity,amount\nB,5")


def test_confirmations(save):
    noted = []
    path = save("Payer;Payee;Amount;Ref;Date\nA;B;1.200,5;007;25.01.2030\nA;C;0;;\nB;C;3;;")
    payments = read_payments(path, {"EUR": 2}, on_note=noted.append)
    assert payments.pop("date").tolist() == [pd.Timestamp("2030-01-25"), pd.NaT]
    assert payments.to_numpy().tolist() == [
        ["A", "B", "EUR", 120050, 0, "007", 2],
        ["B", "C", "EUR", 300, 0, "", 4],
    ]
    assert "amount of zero (row 3)" in noted[-1]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("A,B,-5,EUR", "is negative"),
        ("A,B,5,USD", "holds nothing in USD"),
        ("A,B,0.001,EUR", "finer than the 2 decimals"),
        ("A,A,5,EUR", "owes itself"),
    ],
)
def test_bad_confirmations(save, row, cause):
    with pytest.raises(InputError, match=f"row 2: .*{cause}"):
        read_payments(save(f"debtor,creditor,amount,currency\n{row}"), {"EUR": 2})


def test_the_columns_of_an_export(save):
    path = save("period;date;id;paid;remaining\n2;25.01.2030;007;1.000;0,5")
    table = read_plan_table(
        path, {"EUR": 2}, names=["id"], amounts=["remaining", "paid"], dated=True
    )
    assert table.astype(str).to_numpy().tolist() == [
        ["007", "EUR", "50", "100000", "2", "2030-01-25", "2"]
    ]


def test_equity_may_be_missing_or_negative_and_is_rounded_to_the_currency():
    owed = pd.DataFrame({"debtor": ["A", "B"], "creditor": "C", "amount": 1, "currency": "EUR"})
    cash = pd.DataFrame({"entity": list("ABC"), "cash": 0, "equity": ["", "-4", "0.126"]})
    assert read_ledger(owed, cash).ledger.cash["equity_minor"].tolist() == [pd.NA, -400, 13]
