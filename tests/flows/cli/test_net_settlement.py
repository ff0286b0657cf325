"""Releasing and reconciling transfers: a round's invoices wait for all of its money."""

from decimal import Decimal

import pytest

from tests.support.bank_reports import Account, Entry, camt053, camt054, pain002
from tests.support.treasury import IBANS, MON, OPEN_ITEMS, TUE, WED

# The centre is E. A pays in 700 and B 200, and C gets 900.
DEBTS = "R1,A,B,300", "R2,A,C,400", "R3,B,C,500"
OWED = {"R1": 300, "R2": 400, "R3": 500}
CASH = "A,1000", "B,1000"
PARTY_OF = {iban: party for party, iban in IBANS.items()}


def plan(treasury, closing=MON, mode="centre"):
    return treasury.plan(closing, settlement={"mode": mode, "centre": "E"})


def release(treasury, run="latest"):
    """Release period 1, and return what is new in the outbox by `payer>payee`."""
    before = treasury.sent()
    treasury.printed = treasury.release(run)
    new = (each for each in treasury.sent() if each not in before)
    return {f"{PARTY_OF[each.payer]}>{PARTY_OF[each.payee]}": each for each in new}


def amounts(sent):
    return {name: each.amount for name, each in sent.items()}


def settles(treasury, *sent):
    entries = (Account(x.payer, x.day, [Entry(-x.amount, x.day, x.id)]) for x in sent)
    return treasury.reconcile(camt054(*entries))


def is_rejected(treasury, sent):
    return treasury.reconcile(pain002(sent.message_id, sent.day, "RJCT", reason="AM04"))


def comes_back(treasury, sent):
    entry = Entry(sent.amount, WED, sent.id, is_return=True)
    return treasury.reconcile(camt054(Account(sent.payer, WED, [entry])))


@pytest.fixture(params=[CASH, ()], ids=["balances", "assumed cash"])
def pay_ins(treasury, request):
    treasury.load(*DEBTS, header=OPEN_ITEMS, cash=request.param)
    plan(treasury)
    return release(treasury)


def test_pay_outs_wait_for_every_pay_in_and_invoices_for_the_pay_outs(treasury, pay_ins):
    assert (amounts(pay_ins), treasury.in_flight) == ({"A>E": 700, "B>E": 200}, OWED)
    settles(treasury, pay_ins["A>E"])
    assert not release(treasury)
    assert "waits for the pay-in of 'B'" in treasury.printed
    settles(treasury, pay_ins["B>E"])
    pay_outs = release(treasury)
    assert (amounts(pay_outs), treasury.open) == ({"E>C": 900}, OWED)
    assert "discharges 3 debts" in settles(treasury, pay_outs["E>C"])
    assert not any(treasury.open.values())
    assert treasury.cash in ({}, {"A": 300, "B": 800, "C": 900, "E": 0})
    assert not release(treasury)


def test_after_a_failed_pay_in_nobody_pays_in_twice(treasury, pay_ins):
    is_rejected(treasury, pay_ins["B>E"])
    assert (release(treasury), treasury.in_flight) == ({}, OWED)
    assert "has failed, so its invoices are open again" in settles(treasury, pay_ins["A>E"])
    assert (release(treasury), treasury.in_flight, treasury.open) == ({}, {}, OWED)
    plan(treasury, TUE)
    pay_outs = release(treasury)
    # With balances, B passes on what A owes it. Where cash is assumed, its debt is held.
    expected = {"E>C": 700} if treasury.cash else {"E>B": 300, "E>C": 400}
    assert amounts(pay_outs) == expected
    settles(treasury, *pay_outs.values())
    assert treasury.open == {"R1": 0, "R2": 0, "R3": 200 if treasury.cash else 500}
    treasury("resolve", treasury.exceptions[0]["id"])
    plan(treasury, WED)
    assert amounts(release(treasury)) == {"B>E": treasury.open["R3"]}


def test_the_next_plans_release_sends_the_pay_outs_of_the_round_before(treasury):
    treasury.load(*DEBTS, cash=CASH)
    plan(treasury)
    settles(treasury, *release(treasury).values())
    treasury.load("R4,A,D,350")
    plan(treasury, TUE)
    sent = release(treasury)
    assert amounts(sent) == {"A>E": 300, "E>C": 900}
    assert sent["E>C"].day == str(WED)
    assert [row["debts_waiting"] for row in treasury.rows("query", "rounds")] == ["1", "3"]


@pytest.mark.parametrize(("own", "sent"), [("899.99", 2), ("900", 3)])
def test_the_centres_own_cash_may_cover_the_pay_outs(treasury, own, sent):
    treasury.load(*DEBTS, cash=[*CASH, f"E,{own}"])
    plan(treasury)
    assert len(release(treasury)) == sent


def test_a_centre_whose_statement_lacks_the_money_pays_nothing_out(treasury):
    treasury.load(*DEBTS, cash=CASH)
    plan(treasury)
    entries = [Entry(each.amount, TUE, each.id) for each in release(treasury).values()]
    treasury.reconcile(camt053(Account(IBANS["E"], TUE, [*entries, Entry(-5, TUE)])))
    assert not release(treasury)
    assert "needs more than 'E' has" in treasury.printed


def test_a_rejected_pay_out_is_all_that_the_next_plan_transfers(treasury, pay_ins):
    settles(treasury, *pay_ins.values())
    is_rejected(treasury, release(treasury)["E>C"])
    plan(treasury, TUE)
    again = release(treasury)
    assert (amounts(again), treasury.exceptions) == ({"E>C": 900}, [])
    settles(treasury, again["E>C"])
    assert not any(treasury.open.values())


def test_a_pay_in_that_comes_back_later_is_asked_for_again(treasury, pay_ins):
    settles(treasury, *pay_ins.values())
    settles(treasury, *release(treasury).values())
    comes_back(treasury, pay_ins["B>E"])
    treasury("resolve", treasury.exceptions[0]["id"])
    treasury.load("R4,A,D,50", header=OPEN_ITEMS)
    plan(treasury, WED)
    assert amounts(release(treasury)) == {"A>E": 50, "B>E": 200}


def test_a_hold_since_planning_keeps_the_whole_round_back(treasury):
    treasury.load(*DEBTS)
    plan(treasury)
    treasury.load("R3,B,C,500,yes", header="id,debtor,creditor,amount,hold")
    assert (release(treasury), treasury.in_flight) == ({}, {})
    assert "Nothing of period 1 is netted, as the invoice 'R3' is on hold" in treasury.printed
    assert "no longer hold" in treasury("confirm", "latest", "--period", 1, code=2)


def test_a_cancelled_release_can_be_made_again(treasury, pay_ins):
    treasury("cancel", treasury.rows("query", "in-flight")[0]["release"])
    assert (treasury.in_flight, treasury.sent(), treasury.exceptions) == ({}, [], [])
    assert amounts(release(treasury)) == amounts(pay_ins)


def test_a_period_is_confirmed_without_a_release_once_and_can_be_reversed(treasury):
    treasury.load(*DEBTS, cash=CASH)
    plan(treasury)
    assert treasury.rows("query", "pays-tomorrow", "--param", "entity=A")[0]["amount"] == "700.00"
    for _ in range(2):
        treasury("confirm", "latest", "--period", 1)
        assert treasury.cash == {"A": 300, "B": 800, "C": 900, "E": 0}
        assert not any(treasury.open.values())
    treasury("reverse", "last", "--reason", "the wrong day")
    assert (treasury.open, treasury.in_flight, treasury.cash["A"]) == (OWED, {}, 1000)
    treasury("runs", "export", "--out", "plan")
    treasury("confirm", "latest", "--payments", "plan/transfers.csv")
    assert not any(treasury.open.values())


def test_drafts_of_transfers_are_in_flight_from_their_day(treasury):
    treasury.load(*DEBTS, header=OPEN_ITEMS, cash=CASH)
    printed = treasury(
        "runs", "export", plan(treasury), "--out", "plan", "--accounts", "accounts.csv"
    )
    assert "only once that day's pay-ins have arrived" in printed
    drafts = treasury.sent("plan")
    assert sorted(each.amount for each in drafts) == [200, 700, 900]
    settles(treasury, drafts[0])
    assert treasury.in_flight == OWED
    settles(treasury, *drafts[1:])
    assert not any(treasury.open.values())


def test_when_settling_up_fails_what_was_paid_is_owed_back(treasury):
    treasury.load(*DEBTS, cash=CASH)
    plan(treasury, mode="settle-up")
    sent = release(treasury)
    assert amounts(sent) == {"A>C": 700, "B>C": 200}
    settles(treasury, sent["A>C"])
    is_rejected(treasury, sent["B>C"])
    treasury.load(*DEBTS, flags=["--replace"])
    treasury("resolve", treasury.exceptions[0]["id"])
    plan(treasury, TUE, "settle-up")
    again = release(treasury)
    assert amounts(again) == {"B>C": 200}
    settles(treasury, again["B>C"])
    assert (set(treasury.open.values()), treasury.cash) == (
        {Decimal(0)},
        {"A": 300, "B": 800, "C": 900},
    )
