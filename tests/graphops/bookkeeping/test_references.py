"""A payment that goes as several transfers, since its invoices have structured references."""

import random
from decimal import Decimal

import pytest

from graphops.bank.transfers import advice_text
from graphops.bookkeeping.advices import advices
from graphops.bookkeeping.confirmation import confirm
from graphops.bookkeeping.reported import Made, Request
from graphops.errors import InputError
from tests.support.office import TUE, WED, Office, back, credit, debit, iban, rejection

REFERENCES = {"1": "RF18539007547034", "2": "RF712348231"}


@pytest.fixture
def office(tmp_path):
    office = Office(tmp_path)
    office.export("1 Ash Birch 100", "2 Ash Birch 50", "3 Ash Birch 20", "4 Ash Birch 30")
    return office


def plan_of(office, day=TUE):
    plan = office.plan(day)._replace(references=REFERENCES)
    office._plans[plan.id] = plan
    return plan


def by_invoice(sent):
    return {payment.shares[0][0]: payment for payment in sent}


def test_each_reference_has_a_transfer_and_the_rest_go_together(office):
    plan = plan_of(office)
    sent = office.release(plan).sent
    assert {x.reference: x.amount_minor for x in sent} == {
        **{REFERENCES["1"]: 100_00, REFERENCES["2"]: 50_00, "": 50_00}
    }
    assert office.release(plan).sent == []
    office.confirm(plan)
    lines = [x for x in advices(office.book, sent) if x.item == "invoice"]
    assert (office.open, sorted(x.invoice for x in lines)) == ({}, ["1", "2", "3", "4"])


def test_a_rejected_transfer_goes_again_though_a_larger_one_has_settled(office):
    plan = plan_of(office)
    sent = by_invoice(office.release(plan).sent)
    office.reconcile(office.notice("Ash", TUE, debit(sent["1"])), rejection(sent["2"]))
    office.ibans["Birch"] = iban(9)
    assert list(by_invoice(office.release(plan).sent)) == ["2"]
    assert office.sent_in_all == 200


def test_a_whole_period_of_drafts_leaves_out_the_transfer_that_was_rejected(office):
    plan = plan_of(office)
    office.write_drafts(plan)
    sent = by_invoice(office.book.instructions.values())
    for rejected in sent:
        trial = office.copy()
        paid = (debit(payment) for name, payment in sent.items() if name != rejected)
        trial.reconcile(trial.notice("Ash", TUE, *paid), rejection(sent[rejected]))
        trial.confirm(plan)
        assert sum(trial.open.values()) * 100 == sent[rejected].amount_minor


def test_a_row_with_the_payments_amount_stands_for_all_its_transfers(office):
    plan = plan_of(office)
    office.release(plan)
    for _ in range(2):
        office.confirm_by_hand(plan, "Ash Birch 200", reference="")
        assert (office.open, office.book.in_flight(), office.exceptions) == ({}, [], [])


@pytest.mark.parametrize(
    ("paid", "goes", "waits"),
    [
        (100, ["2", "3"], []),
        (120, ["3"], ["2"]),
        (170, [], ["3"]),
        (30, ["2", "3"], ["1"]),
        (50, ["1", "3"], []),
    ],
)
@pytest.mark.parametrize("as_drafts", [False, True])
def test_a_part_that_was_paid_before_counts_for_its_own_transfer(
    office, paid, goes, waits, as_drafts
):
    plan = plan_of(office)
    with office.event("confirm") as book:
        confirm(book, plan, Request(payments=[Made(2, ("Ash", "Birch", "EUR"), paid * 100, 1)]))
    if as_drafts:
        office.write_drafts(plan)
        assert sum(x.settled_minor for x in office.book.instructions.values()) == paid * 100
    released = office.release(plan)
    assert sorted(by_invoice(released.sent)) == goes
    assert list(by_invoice(planned for planned, _ in released.kept_back)) == waits


@pytest.mark.parametrize("amount", [100, 50, 20])
@pytest.mark.parametrize("before", ["nothing", "drafts", "release"])
def test_a_row_with_a_structured_reference_pays_that_invoice(tmp_path, before, amount):
    office = Office(tmp_path)
    office.export("1 Ash Birch 100", "2 Ash Birch 100", "3 Ash Birch 50")
    plan = plan_of(office)
    if before != "nothing":
        (office.write_drafts if before == "drafts" else office.release)(plan)
    made = Made(2, ("Ash", "Birch", "EUR"), amount * 100, 0, TUE, "rf71 2348 231")
    for _ in range(2):
        with office.event("confirm") as book:
            confirm(book, plan, Request(payments=[made], allow_unplanned=amount == 100))
        assert office.open == {"1": 100, "3": 50} | ({"2": 100 - amount} if amount < 100 else {})
    office.confirm(plan)
    assert (office.open, office.exceptions) == ({}, [])


def test_an_equal_instalment_under_one_structured_reference_is_not_taken_for_a_repeat(office):
    office.confirm_by_hand(plan_of(office), "Ash Birch 40", TUE, REFERENCES["1"])
    with pytest.raises(InputError, match=f"row 2: .* may repeat that of {TUE}"):
        office.confirm_by_hand(plan_of(office, WED), "Ash Birch 40", WED, REFERENCES["1"])
    assert office.open["1"] == 60


def test_each_transfer_that_has_failed_twice_has_its_own_exception(office):
    for _ in range(2):
        office.reconcile(*map(rejection, office.release(plan_of(office)).sent))
    assert office.release(plan_of(office)).sent == []
    assert office.exceptions == ["repeated-failure"] * 3


@pytest.mark.parametrize("text_of", [lambda x: x.reference, lambda x: advice_text(x.id)])
def test_a_credit_less_a_fee_is_known_by_the_text_that_was_sent(office, text_of):
    sent = by_invoice(office.release(plan_of(office)).sent)["1"]
    about = {"end_to_end_id": "", "other_account": office.ibans["Ash"], "text": text_of(sent)}
    office.reconcile(office.statement("Birch", TUE, 0, credit(sent, amount=Decimal(90), **about)))
    assert office.status(sent) == "settled"


def test_a_transfer_is_known_by_as_much_of_its_id_as_ach_carries(office):
    (sent,) = office.pay()
    office.reconcile(office.notice("Birch", TUE, credit(sent, end_to_end_id=sent.id[:15])))
    assert (office.status(sent), office.exceptions) == ("settled", [])


@pytest.mark.parametrize("seed", range(20))
def test_whatever_becomes_of_each_transfer_every_invoice_is_paid_once(office, seed):
    draw, plan, paid = random.Random(seed), plan_of(office), 0
    for attempt in range(4):
        office.ibans["Birch"] = iban(10 + attempt)
        plan = plan_of(office) if draw.random() < 0.3 else plan
        for sent in office.release(plan).sent:
            fate = draw.choice(("settled", "rejected", "returned", "cancelled"))
            if fate == "settled" or attempt == 3:
                office.reconcile(office.notice("Ash", TUE, debit(sent)))
                paid += Decimal(sent.amount_minor) / 100
            elif fate == "returned":
                office.reconcile(office.notice("Ash", WED, debit(sent), back(sent)))
            elif fate == "rejected":
                office.reconcile(rejection(sent))
            else:
                office.cancel(sent)
            assert paid + sum(office.open.values()) == 200
    assert (paid, office.open) == (200, {})
