"""A payment by hand counts once, to whichever invoices the accounts post it."""

import pytest

from graphops.bookkeeping import reversal, rulings
from tests.support.bank_reports import Entry
from tests.support.office import FRI, MON, THU, TUE, WED, Office, debit

BOTH = "1 Ash Birch 100", "2 Ash Birch 80"


@pytest.fixture
def office(tmp_path):
    return Office(tmp_path)


@pytest.fixture
def misposted(office):
    """The book has 120 as 100 and 20. The accounts close invoice 2, and leave 60 of invoice 1."""
    office.export(*BOTH, replace=True)
    office.confirm_by_hand(office.plan(), "Ash Birch 120")
    office.export("1 Ash Birch 100", replace=True)
    return office


def test_a_payment_that_closed_another_invoice_loses_no_debt(misposted):
    assert misposted.exceptions == ["misposted"]
    misposted.resolve("misposted", "same")
    misposted.export("1 Ash Birch 100", replace=True)
    assert (misposted.open, misposted.exceptions) == ({"1": 60}, [])
    misposted.pay(WED)
    assert (misposted.sent_in_all, misposted.exceptions) == (60, [])


@pytest.mark.parametrize("listed", [[], ["2 Ash Birch 0"]])
@pytest.mark.parametrize("settles", [False, True])
@pytest.mark.parametrize(("by_hand", "cash"), [(80, 100), (80, 70), (95, 85), (95, 50)])
def test_an_invoice_in_flight_that_the_accounts_closed_with_it_is_not_paid_twice(
    office, by_hand, cash, settles, listed
):
    office.export(*BOTH, is_open=True, as_of=MON, replace=True)
    office.confirm_by_hand(office.plan(), f"Ash Birch {by_hand}")
    office.balances(Ash=cash)
    (sent,) = office.pay(THU)
    office.export(f"1 Ash Birch {180 - by_hand}", *listed, is_open=True, as_of=WED, replace=True)
    assert (office.open, office.exceptions) == ({"1": 180 - by_hand}, ["overcommitted"])
    if settles:
        office.reconcile(office.notice("Ash", THU, debit(sent, THU)))
    else:
        office.cancel(sent)
    paid = by_hand + settles * sent.amount_minor // 100
    assert (sum(office.open.values()), office.exceptions) == (180 - paid, [])


def test_an_invoice_that_left_for_another_cause_is_asked_about_once(misposted):
    misposted.resolve("misposted", "book")
    misposted.export("1 Ash Birch 100", replace=True)
    assert (misposted.open, misposted.exceptions) == ({}, [])


def test_the_question_ends_when_the_invoice_is_listed_again(misposted):
    misposted.export(*BOTH, replace=True)
    assert (misposted.open, misposted.exceptions) == ({"2": 60}, [])


def test_an_older_export_does_not_reopen_what_the_payment_was_moved_to(misposted):
    misposted.resolve("misposted", "same")
    misposted.export(*BOTH, replace=True)
    assert (misposted.open, misposted.exceptions) == ({"1": 60}, [])


def test_a_moved_payment_that_comes_back_reopens_the_invoices_that_it_paid(misposted):
    misposted.resolve("misposted", "same")
    with misposted.event("reverse") as book:
        reversal.return_payment(book, *book.payments.values(), THU, "The bank says so")
    misposted.export(*BOTH, replace=True)
    assert (misposted.open, misposted.exceptions) == ({"1": 100, "2": 80}, [])


@pytest.mark.parametrize("is_export_first", [False, True])
@pytest.mark.parametrize("is_open", [False, True])
@pytest.mark.parametrize("is_planned", [False, True])
def test_it_is_asked_whichever_comes_first(office, is_export_first, is_open, is_planned):
    kind = {"replace": True, "is_open": is_open}
    office.export(*BOTH, **kind)
    plan = office.plan() if is_planned else None
    if is_export_first:
        office.export("1 Ash Birch 100", **kind)
    office.confirm_by_hand(plan or office.plan(FRI), "Ash Birch 80")
    office.export("1 Ash Birch 100", **kind)
    office.resolve("misposted", "same")
    assert (office.open, office.exceptions) == ({"1": 100}, [])


def test_a_fall_that_a_person_accepts_may_still_be_the_payment(office):
    office.export(*BOTH, is_open=True)
    office.confirm_by_hand(office.plan(), "Ash Birch 30")
    rows = "1 Ash Birch 100", "2 Ash Birch 50"
    office.export(*rows, is_open=True)
    office.resolve("amount", "export")
    office.export(*rows, is_open=True)
    office.resolve("misposted", "same")
    assert (office.open, office.exceptions) == ({"1": 100, "2": 50}, [])


def test_nothing_is_asked_where_the_accounts_follow_the_book(office):
    office.export(*BOTH, "3 Ash Birch 10", replace=True)
    office.confirm_by_hand(office.plan(), "Ash Birch 100")
    office.export("2 Ash Birch 80", replace=True)
    assert (office.open, office.exceptions) == ({"2": 80}, [])


def test_a_payment_by_hand_is_no_part_of_a_released_bank_file(office):
    office.export("1 Ash Birch 100")
    (sent,) = office.release(plan := office.plan()).sent
    office.export(*BOTH)
    office.confirm_by_hand(plan, "Ash Birch 30")
    office.reconcile(office.notice("Ash", TUE, debit(sent)))
    assert (office.open, office.exceptions) == ({"2": 50}, [])


@pytest.mark.parametrize("is_notice_first", [False, True])
def test_its_credit_less_a_fee_counts_once(office, is_notice_first):
    office.export("1 Ash Birch 100")
    office.balances(MON, Ash=500, Birch=0)
    plan = office.plan()
    notice = office.notice("Birch", TUE, Entry(97, TUE))
    steps = [
        lambda: office.confirm_by_hand(plan, "Ash Birch 100"),
        lambda: office.reconcile(notice),
    ]
    for step in reversed(steps) if is_notice_first else steps:
        step()
    assert office.cash == {"Ash": 400, "Birch": 97}


@pytest.mark.parametrize(("paid", "questions"), [("30", []), ("50", ["misposted"])])
def test_an_undated_export_that_showed_it_first_does_not_count_it_twice(office, paid, questions):
    office.export("1 Ash Birch 100", is_open=True)
    plan = office.plan()._replace(payments=())
    office.export("1 Ash Birch 70", is_open=True)
    office.confirm_by_hand(plan, f"Ash Birch {paid}")
    office.export("1 Ash Birch 70", is_open=True)
    assert office.exceptions == questions
    for kind in questions:
        office.resolve(kind, "same")
    assert office.open == {"1": 100 - int(paid)}


def test_a_dated_export_that_showed_it_has_not_shown_an_equal_payment_in_flight(office):
    office.export("1 Ash Birch 100", is_open=True, as_of=MON)
    office.release(office.plan())
    office.export("2 Ash Birch 80", is_open=True, as_of=MON)
    office.export("1 Ash Birch 0", "2 Ash Birch 50", is_open=True, as_of=TUE)
    office.confirm_by_hand(office.plan(WED), "Ash Birch 130")
    assert office.exceptions == ["overcommitted"]


def test_it_pays_what_the_accounts_know_before_a_debt_that_was_carried_over(office):
    office.export("1 Ash Birch 100 2030-03-01", "2 Ash Birch 80 2030-04-01")
    with office.event("load") as book:
        book.put_invoice(book.invoices["1"]._replace(is_carried_over=True))
    office.confirm_by_hand(office.plan(FRI), "Ash Birch 90")
    assert office.open == {"1": 90}


def test_a_fall_of_a_decided_invoice_may_still_be_the_payment(office):
    office.export(*BOTH, is_open=True)
    with office.event("write-off") as book:
        rulings.write_off(book, book.invoices["2"], 500, "discount", "Agreed")
    office.confirm_by_hand(office.plan(), "Ash Birch 30")
    rows = "1 Ash Birch 100", "2 Ash Birch 45"
    office.export(*rows, is_open=True)
    office.resolve("export-changed", amount=45)
    office.export(*rows, is_open=True)
    office.resolve("misposted", "same")
    office.export(*rows, is_open=True)
    office.pay(WED)
    assert (office.sent_in_all, office.exceptions) == (145, [])
