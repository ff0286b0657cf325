"""Holds, disputes, differences and write-offs at the command line, on a stored book."""

import re

import pytest

from flows.api import open_book
from flows.service.party_ids import ids_for
from graphops.errors import InputError
from tests.support.treasury import OPEN_ITEMS

ROUNDING = {"code": "rounding", "reason": "To end it"}
SOURCES = """
[[sources]]
file = "payables.csv"
owner = "A"
side = "payables"
[[sources]]
file = "receivables.csv"
owner = "B"
side = "receivables"
"""


def load_sides(treasury, payables, receivables, *flags):
    treasury.write("payables.csv", "Document,Open Amount,Currency,Due Date,Vendor", *payables)
    treasury.write("receivables.csv", "Document,Open Amount,Currency,Customer", *receivables)
    return treasury("load", treasury.write("sources.toml", SOURCES), "--replace", *flags)


def event_in(printed):
    return re.search(r"This is (E\d+)", printed)[1]


def test_differences_are_listed_with_both_sides_and_decided_together(treasury):
    day = "2030-03-01"
    night = (
        [f"7,90,EUR,{day},B", f"8,500000,EUR,{day},B", f"9,10.02,EUR,{day},B"],
        ["007,100,EUR,A", "8,500000,JPY,A", "9,10,EUR,A"],
        "--tolerance",
        "0.05",
    )
    load_sides(treasury, *night)
    yen, euros = treasury.exceptions
    assert (yen["decisions"], yen["receivables_pays"]) == ("payables receivables amount", "500000")
    wanted = ("payables_number", "receivables_number", "payables_due_date", "receivables_amount")
    assert [euros[name] for name in wanted] == ["7", "007", day, "100.00"]
    assert re.search(r"7 / 007 +A +B +90.00 EUR +100.00 EUR +90.00 EUR", treasury("exceptions"))
    assert "--as payables" in treasury("resolve", euros["id"], yen["id"], "--as", "noted", code=2)
    assert "--currency" in treasury("resolve", yen["id"], "--amount", "3000", code=2)
    both = "resolve", yen["id"], euros["id"], "--as", "receivables"
    assert "500,000 JPY to pay" in treasury(*both, "--dry-run")
    assert len(treasury.exceptions) == 2
    decided = treasury(*both)
    told = treasury.rows("query", "events")[0]["what"]
    assert "'8' that 'A' owes 'B' had 500,000.00 EUR to pay, and has 500,000 JPY" in told
    load_sides(treasury, *night)
    assert (treasury.exceptions, treasury.open) == ([], {"7": 100, "8": 5000, "9": 10})
    treasury("reverse", event_in(decided), "--reason", "The wrong side")
    assert (treasury.exceptions, treasury.open) == ([yen, euros], {"7": 90, "8": 500000, "9": 10})


def test_a_hold_outlasts_the_exports_and_a_party_hold_covers_later_invoices(treasury):
    rows = "1,A,B,100", "2,C,D,50", "3,E,B,20"
    treasury.load(*rows)
    assert "no invoice '9'" in treasury("hold", "1", "9", "--reason", "Ask first", code=2)
    treasury("hold", "1", "--reason", "Ask first")
    held = treasury("hold", "--party", "D", "--reason", "Sanctions check")
    treasury.load(*rows[1:], flags=["--replace"])
    treasury.load(*rows, "4,E,D,5", flags=["--replace"])
    treasury.plan()
    assert treasury.planned == {"E": 20}
    assert {(x["debtor"], x["days"]) for x in treasury.rows("query", "holds")} == {
        ("A", "0"),
        ("D", "0"),
    }
    assert "Sanctions check" in treasury("exceptions")
    treasury("unhold", "1")
    treasury("reverse", event_in(held), "--reason", "The wrong party")
    treasury.plan()
    assert treasury.planned == {"A": 100, "C": 50, "E": 25}


def test_a_write_off_stands_while_the_export_lags(treasury):
    treasury.load("1,A,B,1000", header=OPEN_ITEMS)
    write_off = "write-off", "1", "--code", "withholding-tax", "--reason", "10%"
    assert "cannot come off" in treasury(*write_off, "--amount", "1000.01", code=2)
    written = treasury(*write_off, "--amount", "100")
    assert "has 900.00 EUR to pay" in written
    treasury.load("1,A,B,1000", header=OPEN_ITEMS)
    assert (treasury.open, treasury.exceptions) == ({"1": 900}, [])
    assert [x["amount"] for x in treasury.rows("query", "write-offs")] == ["100.00"]
    treasury("reverse", event_in(written), "--reason", "There is a treaty")
    assert (treasury.open, treasury.rows("query", "write-offs")) == ({"1": 1000}, [])


def test_a_decided_dispute_comes_again_only_on_other_figures(treasury):
    treasury.load("1,A,B,100")
    with open_book(treasury.book) as book:
        book.withdraw_dispute(book.dispute("1", "price").id)
        raised = book.dispute("1", "price", "We agreed on 80")
        assert book.dispute("1", "price", "We agreed on 80").id == raised.id
        assert book.comment(raised.id, "See the order").comments == 2
        assert "See the order" in treasury("exceptions")
        assert book.resolve(raised.id, amount=90).decided[0].invoice.payable_minor == 90_00
        treasury.load("1,A,B,100")
        with pytest.raises(InputError, match="has decided"):
            book.dispute("1", "quantity")
        book.write_off(book.dispute("1", "other", "Too low", party="B").id, **ROUNDING, amount=1)
        assert treasury.open == {"1": 89}
        with pytest.raises(InputError, match="has decided"):
            book.dispute("1", "price", party="B")
        treasury.load("2,A,B,100")
        book.resolve(book.dispute("2", "price").id, "pay")
        treasury.load("2,A,B,120")
        assert book.dispute("2", "price").status == "open"
        outcomes = book.disputes()["outcome"].tolist()
    assert [row["outcome"] for row in treasury.rows("disputes")] == outcomes
    assert sorted(outcomes) == ["amount", "open", "pay", "withdrawn", "write-off"]


def test_a_partys_user_speaks_only_for_its_own_invoices_and_decides_nothing(treasury, team):
    treasury.load("1,A,B,100", "2,C,D,50")
    others = re.search(r"X\w+", treasury("disputes", "raise", "2", "--reason", "paid"))[0]
    debtors = re.search(r"X\w+", treasury("disputes", "raise", "1", "--reason", "paid"))[0]
    with open_book(treasury.book, token=team.token("Bea")) as book:
        ids = ids_for(book._caller, book.name)
    raising = "disputes", "raise", "--reason", "price"
    refusals = {
        team("Bea", *raising, name, code=2) for name in (ids.shown("2"), ids.shown("3"), "2")
    }
    assert refusals == {"error: There is no such invoice.\n"}
    assert "no such dispute" in team("Bea", "disputes", "comment", others, "--text", "Hi", code=2)
    assert "Only the party" in team("Bea", "disputes", "withdraw", debtors, code=2)
    team("Bea", *raising, ids.shown("1"), "--party", "A", code=2)
    team("Bea", "disputes", "comment", debtors, "--text", "We have no payment")
    own = re.search(r"X\w+", team("Bea", *raising, ids.shown("1")))[0]
    assert own in team("Bea", *raising, "1")
    for command in (("resolve", debtors, "--as", "pay"), ("hold", "1", "--reason", "No")):
        assert "may not" in team("Bea", *command, code=2)
    assert "withdrawn" in team("Bea", "disputes", "withdraw", own)
    assert {row["id"] for row in treasury.exceptions} == {others, debtors}


@pytest.mark.parametrize("mode", ["pairs", "settle-up"])
def test_one_dispute_does_not_stop_the_others_money(treasury, mode):
    rows = "1,A,B,100", "2,B,C,70", "3,C,A,50", "4,D,E,30", "5,A,B,5"
    treasury.load(*rows, cash=[f"{party},1000" for party in "ABCDE"])
    treasury.plan(settlement={"mode": mode})
    treasury("disputes", "raise", "1", "--reason", "quantity")
    assert "planned again" in treasury.release()
    treasury("disputes", "raise", "2", "--reason", "price")
    assert "planned again" not in treasury.release()
    treasury("confirm", "latest", "--period", "1")
    assert treasury.open == {"1": 100, "2": 0, "3": 0, "4": 0, "5": 0}
