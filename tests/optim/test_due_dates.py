"""Which invoice is settled when: ties, `max_days_early`, `pay_first` and rules by date."""

import pandas as pd
import pytest

from graphops.errors import InputError
from graphops.policy import parse_policy
from tests.optim.model.planning import paid, plan_for, refusal, summary_of
from tests.support.builders import ledger_of

OVERDUE, THURSDAY, MARCH = (
    {"due_date": pd.Timestamp(day)} for day in ("2029-12-20", "2030-01-10", "2030-03-29")
)


@pytest.mark.parametrize("compression", ["auto", "optimal"])
@pytest.mark.parametrize("solver", ["auto", "cvxpy"])
@pytest.mark.parametrize(("first", "later"), ["BC", "CB"])
def test_cash_for_one_invoice_goes_to_the_overdue_one(first, later, solver, compression):
    ledger = ledger_of([("A", later, 10_000, MARCH), ("A", first, 10_000, OVERDUE)], {"A": 10_000})
    plan = plan_for(ledger, compression=compression, solver=solver, periods=2)
    assert (paid(plan, "A", first), paid(plan, "A", later)) == ([10_000, 0], [0, 0])
    assert (summary_of(plan).overdue_minor, summary_of(plan).early_minor) == (0, 0)


def test_the_order_holds_on_a_ledger_too_large_for_the_linear_program():
    days = pd.Timestamp("2030-01-01") + pd.to_timedelta([7 * n % 300 for n in range(300)], "D")
    debts = [("A", f"S{n}", 100, {"due_date": day}) for n, day in enumerate(days)]
    plan = plan_for(ledger_of(debts, {"A": 10_000}), compression="auto")
    settled = plan.statement.loc[plan.statement["remaining_minor"] == 0, "creditor"]
    assert set(settled) == {f"S{n}" for n in days.argsort()[:100]}


def test_a_tie_never_costs_anything():
    # B passes its cash on, so paying B settles twice as much, though its invoice is due later.
    debts = [("A", "B", 100, MARCH), ("A", "C", 100, OVERDUE), ("B", "D", 100)]
    summary = summary_of(plan_for(ledger_of(debts, {"A": 100}), periods=2))
    assert (summary.paid_minor, summary.overdue_minor, summary.early_minor) == (200, 100, 100)
    priced = summary_of(plan_for(ledger_of(debts, {"A": 100}), periods=2, costs={"lateness": 1}))
    assert (priced.paid_minor, priced.overdue_minor, priced.early_minor) == (100, 0, 0)


@pytest.mark.parametrize("compression", ["joint", "optimal", "greedy"])
@pytest.mark.parametrize(
    ("days", "set_off", "payments"),
    [(3, 80, [60, 0, 0, 0]), (2, 0, [0, 100, 0, 0]), (0, 0, [0, 0, 0, 100])],
)
def test_nothing_is_settled_too_early(compression, days, set_off, payments):
    debts = [("A", "B", 100, THURSDAY), ("B", "A", 40), ("A", "C", 5, MARCH)]
    rules = {"max_days_early": days}
    ledger = ledger_of(debts, {"A": 500, "B": 40})
    plan = plan_for(ledger, compression=compression, periods=4, constraints=rules)
    assert (summary_of(plan).set_off_minor, paid(plan, "A", "B")) == (set_off, payments)
    assert summary_of(plan).remaining_minor == 5
    assert not plan.positions["unpaid_minor"].any()


def test_the_baseline_waits_for_due_dates_too():
    ledger = ledger_of(
        [("A", "B", 100, THURSDAY), ("A", "C", 40), ("A", "D", 5, MARCH)], {"A": 500}
    )
    plan = plan_for(ledger, solver="pro-rata", periods=4, constraints={"max_days_early": 1})
    assert (paid(plan, "A", "B"), paid(plan, "A", "C")) == ([0, 0, 100, 0], [40, 0, 0, 0])
    assert summary_of(plan).baseline_by_period_minor == (145, 105, 105, 5, 5)


def test_a_demand_to_pay_too_early_names_the_key():
    rules = {"max_days_early": 5, "full_clearance": True}
    message = refusal(ledger_of([("A", "B", 100, MARCH)], {"A": 100}), constraints=rules)
    assert "A must pay B 1.00 for full clearance in period 10" in message
    assert "Drop or loosen constraints.max_days_early." in message


@pytest.mark.parametrize("compression", ["joint", "optimal"])
def test_pay_first_goes_before_the_pairs_other_invoices(compression):
    debts = [("A", "B", 100, OVERDUE), ("A", "B", 100, MARCH | {"pay_first": True}), ("B", "A", 30)]
    plan = plan_for(ledger_of(debts, {"A": 80}), compression=compression, periods=1)
    assert plan.statement.set_index("id")["remaining_minor"][["L0", "L1"]].tolist() == [90, 0]


@pytest.mark.parametrize(
    ("start", "payments"),
    [("2030-01-07", [0, 0, 100]), ("2030-01-08", [0, 100, 0]), ("2030-01-14", [100, 0, 0])],
)
@pytest.mark.parametrize(
    "rules",
    [
        {"deadlines": [{"date": "2030-01-09"}]},
        {"milestones": [{"date": "2030-01-09", "remaining_fraction": 0}]},
    ],
)
def test_a_date_stays_put_from_night_to_night(rules, start, payments):
    # Dear credit makes the debtor pay as late as it may.
    ledger = ledger_of([("A", "B", 100)], {"A": 0}, lines={"A": 100})
    plan = plan_for(ledger, start_date=start, periods=3, constraints=rules, costs={"credit": 5})
    assert paid(plan, "A", "B") == payments


@pytest.mark.parametrize("deadline", [{}, {"period": 1, "date": "2030-01-09"}])
def test_a_deadline_has_one_time(deadline):
    with pytest.raises(InputError, match="either a period or a date"):
        parse_policy({"constraints": {"deadlines": [deadline]}})


def test_pro_rata_strands_no_cent():
    ledger = ledger_of([("A", name, 10_000) for name in "BCD"], {"A": 10_000})
    plan = plan_for(ledger, constraints={"pro_rata": True})
    assert sorted(plan.statement["paid_minor"]) == [3333, 3333, 3334]
