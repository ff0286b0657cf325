"""Every answer to a refusal is followed, and gives what it promised. ` / ` ends a line."""

import pickle
import shlex
from decimal import Decimal

import pytest
from cyclopts import App

from flows.cli.flags import NO_INPUT_FLAGS, InputFlags
from graphops.files.read import Question, read_ledger

PLAIN = "Debtor,Creditor,Amount"
BILLS = "Vendor,Invoice,Amount"
# A table that `Kiln` exported, and the totals of its answers in order.
CASES = {
    "type codes": ("Vendor,TRXTYPE,Amount / B,7,90 / B,7,50 / B,2,20", [160, 120, 160]),
    "three types": (
        "Lieferant,Belegart,Betrag / B,ER,90 / B,GU,20 / B,ZA,5",
        [115, 105, 75, 65, 115],
    ),
    "side codes": ("Partner,Direction,Amount / B,1,90 / C,2,20", [110] * 6),
    "statuses": (f"{BILLS},Status / B,1,90,Q1 / B,2,20,Q1 / B,3,5,Z", [115, 110, 115, 115]),
    "credit series": (f"{BILLS} / B,RE-7,90 / B,GS-1,20", [110, 70]),
    "series after a year": (f"{BILLS} / B,2030/17,90 / B,2030/AV/1,20", [110, 70]),
    "reused number": (f"{BILLS},Posted / B,1,50,2029-01-15 / B,1,50,2030-01-15", [100, 100, 50]),
    "other reference": (f"{BILLS},PO No / B,1,50,P7 / B,1,50,P8", [100, 100, 50]),
    "doubtful number": (f"{BILLS} / B,000,50 / B,000,50", [100, 100, 50]),
    "lines": (f"{BILLS} / B,1,50 / B,1,20", [70, 70]),
    "tax on top": ("Customer,Total,Moms / B,200.00,24.00 / C,50.00,3.00", [250, 277]),
    "foreign amount": (
        f"{BILLS},Currency,Amount FC / B,1,900,SEK, / C,2,110,EUR,10",
        [1010, 910],
    ),
    "foreign amount and currency": (
        f"{BILLS},Currency,Foreign Amount,Foreign Currency / B,1,900,SEK,, / C,2,110,SEK,10,EUR",
        [1010, 910],
    ),
    "a column for each currency": (
        "Vendor,Amount EUR,Amount USD / B,90,0 / C,0,20",
        [90, 110, 20, 110],
    ),
    "no counterparty": ("Razão,Nº,Valor / Bétula,1,90", [90, 90]),
    "no amount": ("Vendor,Summa,Viite / B,90.50,1232", [Decimal("90.50"), 1232]),
    "recipient of an invoice": ("Recipient,Customer Group,Amount / B,x,90", [90, 90]),
    "matrix": (",A,B / A,0,4 / B,2,0", [6, 6]),
    "decimal mark": ('Vendor;Amount / B;"1,500"', [1500, Decimal("1.5")]),
    "thousands": (f"{PLAIN},Currency / A,B,1.500,EUR", [Decimal("1.5"), 1500]),
    "date order": (f"{PLAIN},Due / A,B,5,03/04/2030", [5, 5]),
    "mark and order": ("Vendor;Amount;Due / B;1,500;03/04/2030", [1500] * 2 + [Decimal("1.5")] * 2),
    "finer": (f"{PLAIN},Currency / A,B,5.0051,EUR", [Decimal("5.01")]),
    "hold word": (f"{PLAIN},Hold / A,B,5,no / A,B,2,perhaps", [7, 7]),
    "marks": (f"{BILLS},D/C / B,1,90,C / B,2,20,W", [70, 110]),
    "total": (f"{PLAIN} / A,B,10 / Total,,12", [10]),
    "paid twice": (
        f"{PLAIN},Type,Status / A,B,9,Invoice,Paid / A,B,9,Payment, / A,B,20,Invoice,Open",
        [20, 20],
    ),
}


@pytest.fixture(scope="module")
def typed():
    """The options that flags give, as the command line parses them."""
    app = App()

    @app.default
    def command(*, inputs: InputFlags = NO_INPUT_FLAGS):
        return inputs

    def options(flags):
        _, arguments, _ = app.parse_args(["--owner", "Kiln", *shlex.split(flags)])
        return arguments.kwargs["inputs"].options()

    return options


def totals(invoices):
    sums = invoices.groupby("currency")["amount_minor"].sum()
    return {currency: Decimal(int(minor)) / 100 for currency, minor in sums.items()}


@pytest.mark.parametrize(("table", "expected"), CASES.values(), ids=CASES)
def test_each_answer_gives_the_totals_that_it_promised(save, typed, table, expected):
    path = save(table.replace(" / ", "\n"))
    with pytest.raises(Question) as raised:
        read_ledger(path, options=typed(""))
    answers = raised.value.answers
    promised = [sum(answer.totals.values()) for answer in answers]
    assert promised == expected
    for answer in answers:
        assert typed(answer.flags) == typed("").updated(answer.options)
        owed = read_ledger(path, options=typed(answer.flags)).ledger.liabilities
        assert (totals(owed), totals(owed[owed["hold"]])) == (answer.totals, answer.held)
        assert f"With {answer.flags}, " in str(raised.value)
        assert all(f"{total:,.2f}" in answer.result for total in answer.held.values())


def test_readings_with_one_total_are_told_apart(refusal):
    message = refusal(",A,B\nA,0,4\nB,2,0")
    assert "debtors, 6.00 is owed by 'A', 'B', and first 'A' owes 'B' 4.00" in message
    assert "creditors, 6.00 is owed by 'A', 'B', and first 'B' owes 'A' 4.00" in message


def test_a_remedy_that_does_not_help_says_so(read):
    with pytest.raises(Question) as raised:
        read(f"{PLAIN},Due\nA,B,5,03/04/2030\nA,A,5,")
    assert [answer.totals for answer in raised.value.answers] == [None, None]
    assert "With --date-order dmy, it is refused in row 3: 'A' owes itself." in str(raised.value)


def test_a_question_keeps_its_answers_between_processes(read):
    with pytest.raises(Question) as raised:
        read(",A,B\nA,0,4\nB,2,0")
    copy = pickle.loads(pickle.dumps(raised.value))
    assert (str(copy), copy.answers) == (str(raised.value), raised.value.answers)
