"""An export that lists full invoices and payment lines, beside the book's own payments."""

import random

import pytest

from graphops.bookkeeping.exports.loading import load_rows
from graphops.bookkeeping.records import Row
from tests.support.office import FRI, MON, THU, TUE, WED, Office, back, debit, minor

PAIR = "Ash", "Birch", "EUR"


def export(office, invoices, lines=(), *, replace=True, **kind):
    """A line is an amount, or an amount and what it mentions."""
    rows = [Row(name, *PAIR, minor(amount), name, **kind) for name, amount in invoices.items()]
    for place, line in enumerate(lines):
        amount, text = line if isinstance(line, tuple) else (line, "")
        name = f"KZ{place}"
        rows.append(Row(name, *PAIR, -minor(amount), name, is_payment=True, mentions=text, **kind))
    with office.event("load") as book:
        load_rows(book, rows, replace=replace)


@pytest.fixture
def office(tmp_path):
    office = Office(tmp_path)
    office.balances(MON, Ash=350)
    return office


@pytest.mark.parametrize(
    "kind", [{}, {"is_open_amount": True}, {"is_open_amount": True, "as_of": WED}]
)
@pytest.mark.parametrize("is_confirmed_first", [False, True])
def test_the_line_of_our_payment_counts_once_on_every_night(office, kind, is_confirmed_first):
    invoices = {"a": 200, "b": 900, "c": 60}
    export(office, invoices, **(kind | {"as_of": kind.get("as_of") and MON}))
    office.release(plan := office.plan())
    if is_confirmed_first:
        office.confirm(plan)
    for _ in range(2):
        export(office, invoices, [350], **kind)
        office.confirm(plan)
        assert (office.open, office.exceptions) == ({"b": 750, "c": 60}, [])
    export(office, {"b": 750, "c": 60}, **kind)
    assert (office.open, office.exceptions) == ({"b": 750, "c": 60}, [])


def test_a_line_that_comes_before_the_confirmation_of_an_unreleased_plan_counts_once(office):
    export(office, {"a": 900})
    plan = office.plan()
    export(office, {"a": 900}, [350])
    office.confirm(plan)
    assert (office.open, office.exceptions) == ({"a": 550}, [])


def test_somebody_elses_line_goes_to_the_invoice_that_it_names(office):
    export(office, {"R-1": 200, "R-2": 900})
    for _ in range(2):
        export(office, {"R-1": 200, "R-2": 900}, [(120, "Part of R-2")])
        assert (office.open, office.exceptions) == ({"R-1": 200, "R-2": 780}, [])


def test_a_line_that_may_or_may_not_include_our_payment_holds_the_invoice(office):
    export(office, {"a": 900})
    office.pay_and_confirm()
    export(office, {"a": 900}, [500])
    assert (office.open, office.exceptions) == ({"a": 550}, ["amount"])


def test_a_prepayment_waits_for_the_next_invoice_and_counts_once(office):
    export(office, {"a": 100}, [250])
    assert office.open == {}
    for _ in range(2):
        export(office, {"a": 100, "b": 400}, [250])
        assert (office.open, office.exceptions) == ({"b": 250}, [])


def test_a_file_of_the_days_postings_has_our_line_without_its_invoice(office):
    export(office, {"a": 350, "b": 900})
    office.pay_and_confirm()
    export(office, {"c": 70}, [350], replace=False)
    assert (office.open, office.exceptions) == ({"b": 900, "c": 70}, [])


def test_a_line_that_goes_when_the_payment_comes_back_reopens_nothing_twice(office):
    export(office, {"a": 900})
    (sent,) = office.pay_and_confirm()
    export(office, {"a": 900}, [350])
    office.reconcile(office.notice("Ash", WED, debit(sent), back(sent)))
    for lines in ([350], []):
        export(office, {"a": 900}, lines)
        assert (office.open, office.exceptions) == ({"a": 900}, [])


@pytest.mark.parametrize("seed", range(20))
def test_lines_that_lag_by_any_number_of_payments_leave_what_is_really_owed(tmp_path, seed):
    draw, office = random.Random(seed), Office(tmp_path)
    invoices = {name: draw.choice([100, 100, 250, 730]) for name in "abcde"}
    export(office, invoices)
    paid, posted = [], 0
    for closing, day in ((MON, TUE), (TUE, WED), (WED, THU), (THU, FRI)):
        office.balances(closing, Ash=draw.choice([50, 100, 120]))
        paid += [sent.amount_minor // 100 for sent in office.pay_and_confirm(day)]
        posted = draw.randint(posted, len(paid))
        export(office, invoices, paid[:posted])
        assert sum(office.open.values()) == sum(invoices.values()) - sum(paid)
        assert office.exceptions == []


@pytest.mark.parametrize(("amount", "is_asked"), [("240.01", True), ("231", True), ("90", False)])
def test_a_paid_debt_with_no_number_that_changes_a_little_is_asked_about(office, amount, is_asked):
    def load(amount):
        with office.event("load") as book:
            load_rows(book, [Row(f"L{amount}", *PAIR, minor(amount))], replace=True)

    load("240")
    office.pay_and_confirm()
    load(amount)
    assert (office.exceptions, bool(office.open)) == (["reused-number"] * is_asked, not is_asked)
    if amount == "240.01":
        office.resolve("reused-number", "same")
        load(amount)
        assert [sent.amount_minor for sent in office.pay(WED)] == [1]


def test_a_line_that_first_came_alone_counts_once_in_the_full_export(office):
    export(office, {"a": 900, "b": 300})
    export(office, {}, [350], replace=False)
    export(office, {"a": 900, "b": 300}, [350, 120])
    assert (office.open, office.exceptions) == ({"a": 430, "b": 300}, [])


def test_other_lines_in_a_file_that_is_not_complete_hold_the_invoice(office):
    export(office, {"a": 900}, [350])
    export(office, {"a": 900}, [120], replace=False)
    assert (office.open, office.exceptions) == ({"a": 550}, ["amount"])
    export(office, {"a": 900}, [350, 120])
    assert (office.open, office.exceptions) == ({"a": 430}, [])


@pytest.mark.parametrize("is_paid", [False, True])
def test_a_placeholder_that_was_stored_as_a_number_is_the_row_that_now_has_none(office, is_paid):
    export(office, {"N/A": 240})
    if is_paid:
        office.pay_and_confirm()
    with office.event("load") as book:
        load_rows(book, [Row("L1", *PAIR, minor(240))])
    assert (office.open, office.exceptions) == ({} if is_paid else {"N/A": 240}, [])


def test_a_part_of_a_set_offs_line_closes_no_other_invoice(office):
    """The reader counts only a part of a line where the two sides have posted different things."""
    office.balances(TUE, Ash=0)
    invoices = {"a": 100, "b": 900}
    export(office, invoices)
    office.release(office.plan(set_offs={"b": 600}))
    export(office, invoices, [400])
    assert (office.open, office.exceptions) == ({"a": 100, "b": 300}, ["amount"])
