from dataclasses import replace

import pandas as pd
import pytest

from graphops.errors import VerificationError
from graphops.policy import parse_policy
from graphops.synthetic import random_ledger
from graphops.verify import VerifiedPlan, replay, verify
from tests.support.builders import MONDAY, ledger_of
from tests.support.plans import plan_of, trade_plan

PAYMENT = ["period", "debtor", "creditor", "amount_minor"]


def replay_of(ledger, payments=(), cancelled=None, injections=(), paid=None, **settings):
    """Replay hand-written tables. Unless `paid` says otherwise, a pair has one invoice."""
    payments = pd.DataFrame(list(payments), columns=PAYMENT).assign(currency="EUR")
    owed = ledger.liabilities
    totals = payments.groupby(["debtor", "creditor"])["amount_minor"].sum()
    statement = owed.assign(
        set_off_minor=cancelled or 0,
        paid_minor=paid
        or [totals.get(pair, 0) for pair in zip(owed.debtor, owed.creditor, strict=True)],
        remaining_minor=lambda rows: rows.amount_minor - rows.set_off_minor - rows.paid_minor,
    )
    injections = pd.DataFrame(list(injections), columns=["period", "entity", "amount_minor"])
    policy = parse_policy({"periods": 2, "start_date": MONDAY} | settings)
    return replay(ledger, policy, statement, payments, injections.assign(currency="EUR"))["EUR"]


@pytest.mark.parametrize("step", [-1, 1])
def test_a_plan_that_is_one_minor_unit_off_anywhere_is_rejected(step):
    verified = plan_of(random_ledger(5, 9, "starved"))
    plan, tried = verified.plan, 0
    for name in ("statement", "payments", "positions"):
        table = getattr(plan, name)
        for column in table.filter(like="_minor"):
            for row in table.index:
                wrong = table.copy()
                wrong.loc[row, column] += step
                with pytest.raises(VerificationError):
                    VerifiedPlan(replace(plan, **{name: wrong}), verified.ledger)
                tried += 1
    assert tried > 50


@pytest.mark.parametrize(
    "change",
    [
        {"gross_minor": 1},
        {"set_off_minor": 1},
        {"paid_minor": 1},
        {"remaining_minor": 1},
        {"injected_minor": 1},
        {"non_cleared": 1},
        {"decimals": 1},
        {"objective": 0.01},
        {"lower_bound": 1},
        {"lower_bound": -1},
        {"paid_by_period_minor": (0,)},
        {"liability_by_period_minor": (0,)},
    ],
)
def test_a_wrong_summary_is_rejected(change):
    verified = trade_plan()
    summary = verified.currencies["EUR"]
    wrong = replace(summary, **{name: getattr(summary, name) + by for name, by in change.items()})
    with pytest.raises(VerificationError):
        plan = replace(verified.plan, currencies=verified.currencies | {"EUR": wrong})
        VerifiedPlan(plan, verified.ledger)


def test_a_plan_for_another_policy_is_rejected():
    verified = trade_plan()
    other = verified.plan.policy.model_copy(update={"compression": "greedy"})
    with pytest.raises(VerificationError, match="another policy"):
        verify(verified.plan, verified.ledger, other)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda rows: rows.iloc[1:], "lacks 1 liabilities"),
        (lambda rows: pd.concat([rows.iloc[1:], rows.iloc[1:2]]), "twice"),
        (lambda rows: rows.assign(id=rows["id"] + "x"), "not in the ledger"),
        (lambda rows: rows.assign(creditor=rows["debtor"]), "another creditor"),
        (lambda rows: rows.astype({"paid_minor": float}), "not whole"),
    ],
)
def test_a_statement_must_hold_each_invoice_once(damage, message):
    verified = trade_plan()
    with pytest.raises(VerificationError, match=message):
        VerifiedPlan(replace(verified.plan, statement=damage(verified.statement)), verified.ledger)


FORK = ledger_of([("A", "B", 100), ("A", "C", 100), ("B", "C", 60)], {"A": 100})


def rules(**constraints):
    return {"constraints": constraints}


@pytest.mark.parametrize(
    ("settings", "right", "wrong", "message"),
    [
        (
            {},
            [(1, "A", "B", 50), (1, "A", "C", 50)],
            [(1, "A", "B", 51), (1, "A", "C", 50)],
            "opening cash",
        ),
        (
            {},
            [(1, "A", "B", 1), (2, "B", "C", 1)],
            [(1, "A", "B", 1), (1, "B", "C", 1)],
            "opening cash",
        ),
        ({}, [(2, "A", "B", 1)], [(3, "A", "B", 1)], "outside the horizon"),
        ({}, [(1, "A", "B", 1)], [(1, "A", "B", 2), (2, "A", "B", -1)], "not positive"),
        ({}, [(1, "A", "B", 2)], [(1, "A", "B", 1), (1, "A", "B", 1)], "twice"),
        ({}, [], [(1, "C", "A", 1)], "without owing"),
        ({"solver": "none"}, [], [(1, "A", "B", 1)], "plans no payment"),
        (rules(cash_fraction="0.505"), [(1, "A", "B", 50)], [(1, "A", "B", 51)], "cash fraction"),
        (
            rules(min_cash=[{"amount": "0.30", "entity": "A"}]),
            [(2, "A", "B", 70)],
            [(2, "A", "B", 71)],
            "minimum",
        ),
        (
            rules(max_payments=[{"amount": "0.30", "creditor": "B"}]),
            [(1, "A", "B", 30), (1, "A", "C", 31)],
            [(1, "A", "B", 31)],
            "maximum",
        ),
        (
            rules(deadlines=[{"period": 1, "creditor": "B"}]),
            [(1, "A", "B", 100)],
            [(1, "A", "B", 99), (2, "A", "B", 1)],
            "deadline",
        ),
        (
            rules(milestones=[{"period": 2, "remaining_fraction": "0.9"}]),
            [(1, "A", "B", 10), (1, "A", "C", 10), (2, "B", "C", 6)],
            [(1, "A", "B", 10), (1, "A", "C", 10), (2, "B", "C", 5)],
            "milestone",
        ),
        (rules(pro_rata=True), [(1, "A", "B", 4)], [(1, "A", "B", 5)], "not pro rata"),
    ],
)
def test_each_rule_is_exact_at_its_limit(settings, right, wrong, message):
    assert replay_of(FORK, right, **settings).paid_minor == sum(row[-1] for row in right)
    with pytest.raises(VerificationError, match=message):
        replay_of(FORK, wrong, **settings)


@pytest.mark.parametrize("settings", [rules(full_clearance=True), {"objective": "fastest"}])
def test_one_unit_left_is_not_cleared(settings):
    ledger = ledger_of([("A", "B", 100)])
    assert replay_of(ledger, [(1, "A", "B", 100)], **settings).non_cleared == 0
    with pytest.raises(VerificationError, match="cleared"):
        replay_of(ledger, [(1, "A", "B", 99)], **settings)


@pytest.mark.parametrize(
    ("more", "set_off", "settings", "message"),
    [
        ({}, [5, 4], {}, "gains 0.01 EUR by set-off"),
        ({"hold": True}, [5, 5], {}, "on hold"),
        ({"arrival_period": 1}, [5, 5], {}, "before it arises"),
        ({}, [5, 5], {"compression": "none"}, "allows no set-off"),
        ({}, [5, 5], {"set_off": {"caps": [{"amount": "0.04", "entity": "B"}]}}, "than its cap"),
    ],
)
def test_set_off_is_checked(more, set_off, settings, message):
    with pytest.raises(VerificationError, match=message):
        replay_of(ledger_of([("A", "B", 10, more), ("B", "A", 10)]), cancelled=set_off, **settings)


def test_invoices_are_paid_in_turn_on_time_and_not_before_they_arise():
    due = {"due_date": pd.Timestamp(MONDAY)}
    ledger = ledger_of([("A", "B", 10, {"arrival_period": 2}), ("A", "B", 10, due)], {"A": 20})
    on_time = rules(due_dates=True)
    assert replay_of(ledger, [(1, "A", "B", 10)], paid=[0, 10], **on_time).remaining_minor == 10
    for payment, paid, message in (
        ((1, "A", "B", 10), [1, 9], "out of turn"),
        ((2, "A", "B", 10), [0, 10], "overdue after period 1"),
        ((1, "A", "B", 11), [1, 10], "before it is owed"),
    ):
        with pytest.raises(VerificationError, match=message):
            replay_of(ledger, [payment], paid=paid, **on_time)


def test_outside_cash_counts_from_its_period():
    ledger = ledger_of([("A", "B", 10)], {"A": 3}, [("A", 2, -1)])
    bailout = {"allowed": True, "budgets": [{"amount": "0.08"}]}
    whole = [(2, "A", "B", 10)]
    assert replay_of(ledger, whole, injections=[(2, "A", 8)], bailout=bailout).injected_minor == 8
    for payments, injections, settings, message in (
        ([(1, "A", "B", 3)], [], {}, "opening cash in period 2"),
        (whole, [(2, "A", 7)], {"bailout": bailout}, "opening cash"),
        (whole, [(2, "A", 9)], {"bailout": bailout}, "over its budget"),
        (whole, [(2, "A", 8)], {}, "allows no bailout"),
        ([], [(2, "Z", 1)], {"bailout": bailout}, "stranger"),
    ):
        with pytest.raises(VerificationError, match=message):
            replay_of(ledger, payments, injections=injections, **settings)
