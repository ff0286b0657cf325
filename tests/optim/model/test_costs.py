import numpy as np
import pandas as pd
import pytest

from tests.optim.model.planning import paid, plan_for, summary_of
from tests.support.builders import ledger_of

ONE_DEBT = ledger_of([("A", "B", 600)], {"A": 600})
# A can pay only one of its creditors now, and would rather pay B.
CHOICE = ledger_of(
    [("A", "B", 400, {"weight": 2.0}), ("A", "C", 400, {"due_date": pd.Timestamp("2030-01-07")})],
    {"A": 400, "B": 500},
)


@pytest.mark.parametrize(
    ("costs", "to_c", "objective"),
    [
        ({}, 0, 12 + 4),
        ({"lateness": 2}, 400, 12 + 8),
        ({"risk_weighted": 10, "risk_scale": 4}, 400, 20 + 40 * (2 * np.exp(-9 / 4) + np.exp(-1))),
        ({"cash_distance_l2": 1}, 175, 12 + 5.75 + 96 + 16 + 1.75**2 + 2.25**2),
    ],
)
def test_a_cost_changes_who_is_paid(costs, to_c, objective):
    plan = plan_for(CHOICE, periods=1, gap=0, costs=costs)
    assert (paid(plan, "A", "B"), paid(plan, "A", "C")) == ([400 - to_c], [to_c])
    assert summary_of(plan).objective == pytest.approx(objective)


@pytest.mark.parametrize(
    ("costs", "payments", "objective"),
    [
        ({}, [600, 0, 0], 6),
        ({"squared_payments": 0.5}, [300, 200, 100], 10 + 7),
        ({"squared_payments": 0.5, "time_weight": 0.5}, [88, 75, 50], 10.6953),
        ({"smooth_payments": 0.5}, [300, 200, 100], 10 + 1),
        ({"piecewise_constant": 2}, [200, 200, 200], 12),
        ({"global_restructuring": 2}, [200, 200, 200], 12),
        ({"entity_restructuring": 2}, [200, 200, 200], 12),
    ],
)
def test_a_cost_changes_when_a_debt_is_paid(costs, payments, objective):
    plan = plan_for(ONE_DEBT, periods=3, costs=costs)
    assert paid(plan, "A", "B") == pytest.approx(payments, abs=1)
    assert summary_of(plan).objective == pytest.approx(objective, rel=1e-4)
    assert summary_of(plan).status == "optimal"


def test_cash_distance_pays_the_creditor_that_keeps_the_cash():
    debts = [("A", "B", 400, {"weight": 2.0}), ("A", "C", 400), ("B", "D", 400)]
    ledger = ledger_of(debts, {"A": 400})
    assert paid(plan_for(ledger, periods=1), "A", "C") == [0]
    assert paid(plan_for(ledger, periods=1, costs={"cash_distance_l1": 1}), "A", "C") == [400]


def test_time_weight_trades_an_early_gain_for_a_later_one():
    debts = [("A", "B", 100, {"weight": 2.0}), ("A", "C", 100), ("C", "D", 100, {"weight": 4.0})]
    ledger = ledger_of(debts, {"A": 100})
    assert paid(plan_for(ledger, periods=2), "A", "C") == [100, 0]
    assert paid(plan_for(ledger, periods=2, costs={"time_weight": 0.2}), "A", "B") == [100, 0]


@pytest.mark.parametrize(
    ("key", "change"),
    [("piecewise_constant", 19), ("entity_restructuring", 17), ("global_restructuring", 13)],
)
def test_the_costs_of_change_group_payments_differently(key, change):
    ledger = ledger_of([("A", "B", 300), ("A", "C", 400), ("B", "C", 1200)], {"A": 700, "B": 1200})
    rules = {"deadlines": [{"period": 1}]}
    plan = plan_for(ledger, periods=2, constraints=rules, costs={"liability": 0, key: 1})
    assert summary_of(plan).objective == pytest.approx(change)
    assert summary_of(plan).lower_bound == pytest.approx(change)


@pytest.mark.parametrize("size", [10**4, 10**8, 10**12])
def test_squared_costs_hold_at_any_size_of_amount(size):
    ledger = ledger_of([("A", "B", 6 * size)], {"A": 10**17})
    plan = plan_for(ledger, periods=3, costs={"squared_payments": 50 / size})
    assert paid(plan, "A", "B") == pytest.approx([3 * size, 2 * size, size], rel=1e-3)
    assert summary_of(plan).status == "optimal"
