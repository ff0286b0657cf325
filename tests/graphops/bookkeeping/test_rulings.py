"""Decisions on an invoice's amount, and the exports that follow them."""

import datetime as dt
import random
from collections import Counter
from dataclasses import dataclass

import pytest

from graphops.bookkeeping.exceptions import choices
from graphops.bookkeeping.exports.loading import load_rows
from graphops.bookkeeping.records import Row
from graphops.errors import InputError
from tests.support.office import MON, TUE, WED
from tests.support.two_sides import TwoSides


@pytest.fixture
def office(tmp_path):
    return TwoSides(tmp_path)


def pays(record):
    return [figure.pays for figure in record.figures]


def test_two_currencies_need_a_side_and_the_chosen_one_is_paid(office):
    night = ["7 500000 EUR"], ["7 500000 JPY"]
    office.night(*night)
    assert list(choices(office.difference("7"))) == ["payables", "receivables"]
    for decision in ("pay", ""):
        with pytest.raises(InputError, match="needs a decision"):
            office.decide("7", decision)
    with pytest.raises(InputError, match="EUR and JPY"):
        office.decide("7", amount=3000)
    office.decide("7", "receivables")
    office.night(*night)
    assert office.exceptions == []
    assert [(x.currency, x.payable_minor) for x in office.book.invoices.values()] == [
        ("JPY", 500000)
    ]


def test_withheld_tax_that_stays_open_at_the_seller_is_written_off(office):
    office.night(["7 9000"], ["7 10000"])
    office.pay_and_confirm()
    office.night([], ["7 1000"])
    assert pays(office.difference("7")) == [0, 1000]
    assert office.exceptions == ["export-one-side-only"]
    office.write_off("7")
    for receivables in (["7 1000"], None, ["7 1000"], ["7 0"], []):
        office.night([], receivables)
        assert (office.about("7"), office.open) == ([], {})


@pytest.mark.parametrize("buyer", [[], ["7 0"]])
@pytest.mark.parametrize("seller", ["7 1000", "7 100"])
def test_a_side_that_lags_behind_our_payment_does_not_have_it_paid_again(office, buyer, seller):
    office.night(["7 900"], ["7 1000"])
    office.pay_and_confirm()
    office.night(buyer, [seller])
    assert pays(office.difference("7")) == [0, 100]
    with pytest.raises(InputError, match="not its full amount"):
        office.decide("7", amount=950)
    office.decide("7", "receivables")
    office.pay_and_confirm(WED)
    assert (office.sent_in_all, office.exceptions) == (1000, [])


def test_a_lag_is_no_difference_and_is_allowed_for_in_a_later_one(office):
    office.night(["7 1000"], ["7 1000"])
    for day, cash in ((TUE, 400), (WED, 200)):
        office.balances(Ash=cash)
        office.pay_and_confirm(day)
    office.night(["7 600"], ["7 600"])
    for _ in range(2):
        office.night(["7 400"], ["7 600"])
        assert office.exceptions == []
    office.night(["7 350"], ["7 600"])
    assert pays(office.difference("7")) == [350, 400]


@pytest.mark.parametrize("accepted", ["7 1000", "7 800"])
def test_a_fall_that_was_none_of_ours_is_no_lag_when_one_side_undoes_it(office, accepted):
    office.balances(Ash=100)
    office.night(["7 1000"], ["7 1000"])
    office.night([accepted], [accepted])
    (sent,) = office.pay()
    office.night(["7 750"], ["7 750"])
    office.resolve("amount", amount=750)
    office.cancel(sent)
    office.night(["7 1000"], ["7 750"])
    assert pays(office.difference("7")) == [1000, 750]


def test_an_invoice_that_the_buyer_has_as_paid_can_still_be_owed(office):
    office.night(["7 0"], ["7 300"])
    event = office.decide("7", "receivables")
    office.night(["7 0"], ["7 300"])
    assert (office.open, office.exceptions) == ({"7": 300}, [])
    office.reverse(event)
    assert (office.open, pays(office.difference("7"))) == ({}, [0, 300])


@pytest.mark.parametrize(
    "later",
    [(["7 850"], ["7 1000"]), (["7 900"], ["7 1100"]), ([], ["7 1000"]), (["7 900"], ["7 9 JPY"])],
)
def test_a_figure_that_moves_away_holds_the_invoice_and_asks_again(office, later):
    first = ["7 900"], ["7 1000"]
    office.night(*first)
    office.decide("7", amount=950)
    office.night(*later)
    assert (office.exceptions, office.open, office.pay()) == (["export-changed"], {"7": 950}, [])
    office.night(*first)
    assert office.exceptions == []
    office.night(*later)
    office.decide("7", "book")
    office.night(*later)
    assert (office.exceptions, office.open) == ([], {"7": 950})


def test_a_side_that_has_posted_the_decision_and_then_drops_it_may_have_paid_by_hand(office):
    office.night([], ["7 1000"])
    office.decide("7", "receivables")
    office.night(["7 1000"], ["7 1000"])
    office.night([], ["7 1000"])
    assert (office.exceptions, office.pay()) == (["export-changed"], [])


def test_sides_that_agree_on_another_figure_overtake_a_decision_but_no_write_off(office):
    office.night(["7 900", "8 500"], ["7 1000", "8 500"])
    office.decide("7", "payables")
    office.write_off("8", 50)
    office.night(["7 1200", "8 600"], ["7 1200", "8 600"])
    assert (office.open, office.about("7")) == ({"7": 1200, "8": 450}, [])
    assert office.book.held_invoices() == {"8"}
    office.night(["7 900", "8 500"], ["7 1000", "8 500"])
    assert office.exceptions == ["export-amount-differs"]


def test_a_write_off_that_is_posted_as_a_credit_note_comes_off_once(office):
    office.export("R-7 Ash Birch 1000")
    office.write_off("R-7", 100)
    note = Row("c", "Ash", "Birch", "EUR", -130_00, "CN-1", mentions="R-7")
    for _ in range(2):
        with office.event("load") as book:
            load_rows(book, [note._replace(id="i", amount_minor=1000_00, number="R-7"), note])
        assert (office.open, office.exceptions) == ({"R-7": 870}, [])


@pytest.mark.parametrize("decision", ["receivables", "amount", "currency", "write-off", "noted"])
def test_a_reversal_puts_back_the_invoice_and_its_exception(office, decision):
    night = ["7 900"], ["7 9 JPY" if decision == "currency" else "7 1000"]
    office.night(*night)
    before = dict(office.book.invoices), office.book.open_exceptions()
    event = {
        "amount": lambda: office.decide("7", amount=20),
        "currency": lambda: office.decide("7", "receivables"),
        "write-off": lambda: office.write_off("7", 300),
    }.get(decision, lambda: office.decide("7", decision))()
    office.night(*night)
    office.reverse(event)
    assert (office.book.invoices, office.book.open_exceptions()) == before
    office.night(*night)
    assert (office.book.invoices, office.book.open_exceptions()) == before


def test_a_decision_that_has_been_paid_on_or_decided_again_is_not_reversed(office):
    office.night(["7 900", "8 900"], ["7 1000", "8 1000"])
    paid, first = office.decide("7", "receivables"), office.decide("8", "receivables")
    second = office.write_off("8", 10)
    office.pay()
    with pytest.raises(InputError, match="paid or sent"):
        office.reverse(paid)
    with pytest.raises(InputError, match=f"Reverse {second.id} first"):
        office.reverse(first)


@pytest.mark.parametrize(
    ("tolerance", "asked"),
    [((), "789"), (("0.03",), "89"), (("0.02",), "789"), (("5", "0.03:EUR"), "8")],
)
def test_a_difference_below_the_tolerance_needs_nobody(office, tolerance, asked):
    payables, receivables = ["7 10.02", "8 10.05", "9 104 JPY"], ["7 10", "8 10", "9 100 JPY"]
    office.night(payables, receivables, tolerance=tolerance)
    assert sorted(record.number for record in office.book.open_exceptions()) == list(asked)
    assert office.open == {"7": 10, "8": 10, "9": 1}


def test_what_the_tolerance_leaves_open_at_the_seller_is_not_paid_later(office):
    office.night(["7 10"], ["7 10.02"], tolerance="0.05")
    office.pay_and_confirm()
    office.night([], ["7 0.02"], tolerance="0.05")
    assert (office.exceptions, office.open) == ([], {})


@dataclass
class Accounts:
    """One side's ledger of one invoice. It posts the decision and each payment when it likes."""

    amount: int
    currency: str = "EUR"
    posted: int = 0

    def catch_up(self, dice, decided, payments):
        if dice.random() < 0.25:
            is_partly = self.currency == "EUR" and dice.random() < 0.3
            self.amount, self.currency = (
                (self.amount + decided) // 2 if is_partly else decided,
                "EUR",
            )
        self.posted = dice.randint(self.posted, len(payments))

    def rows(self, number, payments, is_open, lists_paid):
        paid = sum(payments[: self.posted]) if is_open else 0
        left = max(self.amount - paid, 0)
        return [f"{number} {left} {self.currency}"] if left or (lists_paid and self.amount) else []


@pytest.mark.parametrize("seed", range(int(__import__("os").environ.get("N", 3))))
def test_no_later_export_asks_again_and_exactly_what_was_decided_is_paid(office, seed):
    dice, is_open, is_dated = random.Random(seed), seed % 3 > 0, seed % 3 == 2
    sides = {}
    for number in (f"N{place}" for place in range(40)):
        amount = dice.randrange(500, 2000)
        others = [Accounts(x) for x in (0, amount, amount - dice.randint(1, 400), amount + 77)]
        both = [Accounts(amount), dice.choice([*others, Accounts(amount, "JPY")])]
        sides[number] = dice.sample(both, 2)
    payments = {number: [] for number in sides}
    lists_paid = {number: is_open and dice.random() < 0.5 for number in sides}

    def night(day, missing=None):
        files = [
            None
            if side == missing
            else [
                row
                for name, both in sides.items()
                for row in both[side].rows(name, payments[name], is_open, lists_paid[name])
            ]
            for side in range(2)
        ]
        column = "Open Amount" if is_open else "Amount"
        office.night(*files, column=column, as_of=day if is_dated else None)

    night(MON)
    decided = {
        number: _decide_somehow(office, dice, number, both) for number, both in sides.items()
    }
    for day in (TUE + dt.timedelta(days=later) for later in range(9)):
        office.balances(as_of=day - dt.timedelta(days=1), Ash=dice.randint(3000, 9000) * day.day)
        for sent in office.pay_and_confirm(day) if dice.random() < 0.7 or day.day > 10 else ():
            for number, share in sent.shares:
                payments[number].append(share // 100)
        for number, both in sides.items():
            for accounts in both:
                accounts.catch_up(dice, decided[number], payments[number])
        night(day, missing=dice.choice([None, None, None, 0, 1]))
        assert [x.detail for x in office.book.open_exceptions() if x.debtor] == []
    assert Counter({name: sum(paid) for name, paid in payments.items()}) == Counter(decided)


def _decide_somehow(office, dice, number, both):
    """Returns the euros that are owed by the decision."""
    amounts = [accounts.amount for accounts in both if accounts.currency == "EUR"]
    ways = ["write-off"] * (len(amounts) == 2) + ["side", "amount"] * bool(office.about(number))
    way, part = dice.choice(ways), dice.randint(1, max(amounts))
    if way == "write-off":
        office.write_off(number, part)
        return max(amounts) - part
    if way == "amount":
        office.decide(number, amount=part, currency="EUR")
        return part
    side = dice.choice([place for place in range(2) if both[place].currency == "EUR"])
    office.decide(number, ("payables", "receivables")[side])
    return both[side].amount


@pytest.mark.parametrize(("amount", "left"), [(None, 9000), (500, 9500)])
def test_repeating_a_write_off_changes_nothing(office, amount, left):
    office.night(["7 9000"], ["7 10000"])
    for _ in range(2):
        office.write_off("7", amount)
        assert office.open == {"7": left}


def test_a_side_that_drops_a_part_paid_invoice_and_lists_it_again_still_owes_the_rest(office):
    office.night(["7 1000"], ["7 1000"])
    office.balances(Ash=500)
    office.pay_and_confirm()
    office.night([], ["7 1000"])
    assert pays(office.difference("7")) == [0, 500]
    office.night(["7 500"], ["7 1100"])
    assert pays(office.difference("7")) == [500, 600]


@pytest.mark.parametrize("as_of", [None, WED])
@pytest.mark.parametrize("buyer", [[], ["7 0"]])
@pytest.mark.parametrize("seller", ["7 100", "7 100.04"])
def test_a_side_that_has_yet_to_post_our_payment_needs_nobody(office, buyer, seller, as_of):
    office.night(["7 100"], [seller], tolerance="0.05")
    office.pay_and_confirm()
    for _ in range(2):
        office.night(buyer, [seller], tolerance="0.05", as_of=as_of)
        assert (office.exceptions, office.open) == ([], {})
