"""The check at release, against a bookkeeping that has gone wrong and against ordinary work."""

import pytest

from graphops.accounting import Sides
from graphops.bookkeeping.payments import end_flight
from graphops.bookkeeping.undoing import book_return
from tests.support.office import FRI, THU, TUE, WED, Office, back, debit, iban, rejection
from tests.support.two_sides import TwoSides


@pytest.fixture
def office(tmp_path):
    return Office(tmp_path)


def reopen(office, name):
    with office.event("load") as book:
        invoice = book.invoices[name]
        book.put_invoice(invoice._replace(open_minor=invoice.amount_minor), "export")


def test_a_paid_invoice_that_is_wrongly_open_again_is_held(office):
    office.export("1 Ash Birch 300", "2 Ash Cedar 50")
    office.pay_and_confirm()
    office.export("3 Ash Cedar 20")
    reopen(office, "1")
    done = office.release(office.plan(WED))
    assert [sent.creditor for sent in done.sent] == ["Cedar"]
    assert [payment.creditor for payment, _ in done.kept_back] == ["Birch"]
    assert office.exceptions == ["possible-duplicate"]
    office.resolve("possible-duplicate", "paid")
    assert (office.open, office.pay(THU), office.exceptions) == ({"3": 20}, [], [])


def test_nobody_is_asked_twice_once_they_have_said_pay(office):
    office.balances(Ash=300)
    office.export("1 Ash Birch 300")
    office.pay_and_confirm()
    reopen(office, "1")
    office.balances(WED, Ash=100)
    assert not office.pay(THU)
    office.resolve("possible-duplicate", "pay")
    assert office.pay_and_confirm(THU)[0].amount_minor == 10000
    office.balances(THU, Ash=900)
    assert (office.pay(FRI)[0].amount_minor, office.exceptions) == (20000, [])


@pytest.mark.parametrize("is_booked", [False, True])
def test_a_failure_that_no_bank_and_no_person_has_reported_is_no_proof(office, is_booked):
    office.export("1 Ash Birch 300")
    (sent,) = office.pay_and_confirm() if is_booked else office.pay()
    with office.event("reconcile") as book:
        if is_booked:
            book_return(book, *book.payments_of(sent.id), WED, "")
        else:
            end_flight(book, sent, "rejected", WED, "")
    assert (office.pay(THU), office.exceptions) == ([], ["possible-duplicate"])


def test_a_return_is_no_proof_if_the_bank_debited_the_payment_again(office):
    office.export("1 Ash Birch 300")
    (sent,) = office.pay()
    office.reconcile(office.notice("Ash", TUE, debit(sent), back(sent, TUE), debit(sent)))
    with office.event("reconcile") as book:
        book_return(book, *book.payments_of(sent.id), WED, "", by_evidence=True)
    assert (office.pay(THU), office.exceptions) == ([], ["possible-duplicate"])


@pytest.mark.parametrize("proof", ["rejection", "return", "cancellation", "reversal"])
def test_proof_of_failure_lets_the_invoice_be_paid_again(office, proof):
    office.export("1 Ash Birch 300")
    (sent,) = office.pay_and_confirm() if proof == "reversal" else office.pay()
    {
        "rejection": lambda: office.reconcile(rejection(sent)),
        "return": lambda: office.reconcile(office.notice("Ash", WED, debit(sent), back(sent))),
        "cancellation": lambda: office.cancel(sent),
        "reversal": lambda: office.came_back(sent, WED),
    }[proof]()
    assert (len(office.pay(THU)), office.exceptions) == (1, [])
    assert (f"is tried again: {sent.id}" in office.notes) == (proof != "cancellation")


def test_a_set_off_counts_and_stops_the_whole_release(office):
    office.export("1 Ash Birch 300", "2 Birch Ash 300")
    office.release(office.plan(set_offs={"1": 300, "2": 300}))
    reopen(office, "1")
    office.export("3 Birch Ash 500")
    done = office.release(office.plan(WED, set_offs={"1": 300, "3": 300}))
    assert (done.set_offs, done.sent, office.exceptions) == (0, [], ["possible-duplicate"])
    assert office.open == {"1": 300, "3": 500}


def test_a_set_off_is_not_booked_again_for_invoices_that_have_left_the_export(office):
    office.export("1 Ash Birch 300", "2 Birch Ash 300")
    office.release(office.plan(set_offs={"1": 300, "2": 300}))
    for name in "12":
        reopen(office, name)
    plan = office.plan(WED, set_offs={"1": 300, "2": 300})
    office.export("3 Cedar Dale 5", replace=True)
    assert office.release(plan).set_offs == 0


def test_no_draft_is_written_for_an_invoice_that_is_paid_already(office):
    office.export("1 Ash Birch 300")
    office.pay_and_confirm()
    office.export("2 Cedar Dale 10")
    reopen(office, "1")
    (file,) = office.write_drafts(office.plan(WED))
    assert ("Cedar" in file.name, office.exceptions) == (True, ["possible-duplicate"])


@pytest.mark.parametrize("is_shared", [False, True])
def test_a_number_between_the_same_two_accounts_is_held_unless_one_is_shared(office, is_shared):
    office.export("1 Ash Birch 300", "9 Ash Cedar 5")
    office.pay_and_confirm()
    office.ibans["Cedar"] = office.ibans["Birch"] if is_shared else office.ibans.pop("Birch")
    office.export("1 Ash Cedar 300")
    assert len(office.pay(WED)) == is_shared
    assert office.exceptions == ([] if is_shared else ["possible-duplicate"])


def test_the_other_sides_number_counts_too(office):
    office.export("S-1 Ash Birch 300", sides=Sides(other_numbers={"row 0": "5100017"}))
    office.pay_and_confirm()
    office.export("5100017 Ash Birch 300")
    assert (office.pay(WED), office.exceptions) == ([], ["possible-duplicate"])


def test_ordinary_work_does_not_trip_the_check(office):
    instalments = "1 Ash Birch 300 2030-03-01", "1 Ash Birch 300 2030-04-01"
    office.export(instalments[0], "2 Ash Birch 80 2030-01-01", "1 Ash Cedar 300")
    office.export("L Dale Ash 100", is_open=True, as_of=TUE.replace(day=1))
    office.pay_and_confirm()
    office.export(*instalments, "2 Ash Birch 95 2031-01-01")
    office.resolve("reused-number", "new")
    office.export("L Dale Ash 0", is_open=True, as_of=TUE)
    office.export("L Dale Ash 30", is_open=True, as_of=WED)
    assert sorted(sent.amount_minor for sent in office.pay(THU)) == [3000, 39500]
    assert office.exceptions == []


def test_a_persons_decision_that_more_is_open_is_proof(office):
    office.balances(Ash=400)
    office.export("1 Ash Birch 1000", is_open=True)
    office.pay_and_confirm()
    office.export("1 Ash Birch 900", is_open=True)
    office.resolve("amount", amount=900)
    office.balances(WED, Ash=5000)
    assert (office.pay(THU)[0].amount_minor, office.exceptions) == (90000, [])


def test_a_decision_allows_no_more_than_it_opens(office):
    office.export("1 Ash Birch 1000", is_open=True)
    office.export("1 Ash Birch 600", is_open=True)
    office.export("1 Ash Birch 1000", is_open=True)
    office.resolve("amount", amount=1000)
    office.pay_and_confirm()
    with office.event("load") as book:
        book.put_invoice(book.invoices["1"]._replace(open_minor=40000), "export")
    assert (office.pay(THU), office.exceptions) == ([], ["possible-duplicate"])


@pytest.mark.parametrize("is_reversed", [False, True])
def test_a_write_off_counts_as_settled_until_it_is_reversed(tmp_path, is_reversed):
    office = TwoSides(tmp_path)
    office.export("1 Ash Birch 300")
    event = office.write_off("1", 100)
    office.pay_and_confirm()
    if is_reversed:
        office.reverse(event)
    else:
        with office.event("load") as book:
            book.put_invoice(book.invoices["1"]._replace(open_minor=10000), "export")
    office.pay(THU)
    assert office.sent_in_all == (300 if is_reversed else 200)
    assert office.exceptions == ([] if is_reversed else ["possible-duplicate"])


@pytest.mark.parametrize("ending", ["pay", "another account"])
def test_two_failures_to_one_account_need_a_person_or_another_account(office, ending):
    office.export("1 Ash Birch 300")
    for day in (TUE, WED):
        office.reconcile(rejection(*office.pay(day), day))
    assert (office.pay(THU), office.exceptions) == ([], ["repeated-failure"])
    if ending == "pay":
        office.resolve("repeated-failure", "pay")
    else:
        office.ibans["Birch"] = iban(40)
    assert (len(office.pay(FRI)), office.exceptions) == (1, [])


def test_the_question_lapses_once_an_export_has_corrected_the_invoice(office):
    office.balances(Ash=100)
    office.export("1 Ash Birch 300", is_open=True)
    office.pay_and_confirm()
    office.export("1 Ash Birch 200", is_open=True)
    reopen(office, "1")
    office.balances(WED, Ash=500)
    assert (office.pay(THU), office.exceptions) == ([], ["possible-duplicate"])
    office.export("1 Ash Birch 100", is_open=True)
    assert (office.open, office.exceptions) == ({"1": 200}, [])
