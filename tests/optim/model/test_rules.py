import numpy as np
import pandas as pd
import pytest

from graphops.errors import InputError
from graphops.ledger import make_ledger
from graphops.policy import parse_policy
from optim.model.build import build_problem
from tests.optim.model.planning import paid, plan_for
from tests.support.builders import ledger_of, network_of

TUESDAY = pd.Timestamp("2030-01-08")
# A gets 400 a period, and would rather pay B, whose claim weighs more.
SLOW_INCOME = ledger_of(
    [("A", "B", 900, {"weight": 2.0}), ("A", "C", 300, {"due_date": TUESDAY})],
    {"A": 400},
    [("A", 2, 400), ("A", 3, 400)],
)


@pytest.mark.parametrize(
    ("rules", "to_b", "to_c"),
    [
        ({}, [400, 400, 100], [0, 0, 300]),
        ({"deadlines": [{"period": 1, "creditor": "C"}]}, [100, 400, 400], [300, 0, 0]),
        ({"deadlines": [{"period": 4, "creditor": "C"}]}, [400, 400, 100], [0, 0, 300]),
        ({"due_dates": True}, [400, 100, 400], [0, 300, 0]),
        (
            {"milestones": [{"period": 2, "remaining_fraction": 0.5}]},
            [400, 250, 250],
            [0, 150, 150],
        ),
        ({"min_cash": [{"entity": "A", "amount": 1}]}, [300, 400, 200], [0, 0, 200]),
        ({"max_payments": [{"amount": 2.5}]}, [250, 250, 250], [150, 150, 0]),
        (
            {"max_payments": [{"amount": 9}, {"debtor": "A", "creditor": "B", "amount": 3}]},
            [300, 300, 300],
            [100, 100, 100],
        ),
        ({"cash_fraction": 0.5}, [200, 300, 350], [0, 0, 0]),
    ],
)
def test_a_rule_changes_the_plan(rules, to_b, to_c):
    plan = plan_for(SLOW_INCOME, periods=3, gap=0, constraints=rules)
    assert (paid(plan, "A", "B"), paid(plan, "A", "C")) == (to_b, to_c)


def test_pro_rata_shares_the_loss():
    assert sum(paid(plan_for(SLOW_INCOME, periods=2), "A", "C")) == 0
    plan = plan_for(SLOW_INCOME, periods=2, constraints={"pro_rata": True})
    assert sum(paid(plan, "A", "B")) == pytest.approx(600, abs=2)
    assert sum(paid(plan, "A", "C")) == pytest.approx(200, abs=2)


def test_full_clearance_overrides_the_cost_of_paying():
    ledger, costs = ledger_of([("A", "B", 1000)], {"A": 1000}), {"squared_payments": 1}
    assert paid(plan_for(ledger, periods=2, costs=costs), "A", "B") == [100, 50]
    plan = plan_for(ledger, periods=2, costs=costs, constraints={"full_clearance": True})
    assert paid(plan, "A", "B") == [525, 475]


def test_the_stricter_of_the_ledgers_and_the_policys_minimum_holds():
    base = ledger_of([("A", "C", 500), ("B", "C", 500)], {"A": 500, "B": 500})
    cash = base.cash.assign(min_cash_minor=[300, 50])
    ledger = make_ledger(base.liabilities, cash, decimals=base.decimals)
    plan = plan_for(ledger, periods=1, constraints={"min_cash": [{"amount": 1}]})
    assert (paid(plan, "A", "C"), paid(plan, "B", "C")) == ([200], [400])


def test_a_rule_for_one_currency_leaves_the_other_alone():
    ledger = ledger_of([("A", "B", 500), ("A", "B", 500, {"currency": "USD"})])
    rules = {"max_payments": [{"amount": 1, "currency": "USD"}]}
    payments = plan_for(ledger, periods=1, constraints=rules).payments
    assert payments[["currency", "amount_minor"]].values.tolist() == [["EUR", 500], ["USD", 100]]


def test_a_milestone_is_exact_on_the_largest_amounts():
    amount = 10**18 - 1
    rules = {"milestones": [{"period": 1, "remaining_fraction": "0.333333"}]}
    network = network_of(ledger_of([("A", "B", amount)]))
    problem = build_problem(network, parse_policy({"periods": 2, "constraints": rules}))
    assert np.all(problem.floor == amount - amount * 333_333 // 10**6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"constraints": {"min_cash": [{"amount": "0.001"}]}}, "min_cash: 0.001 is finer"),
        (
            {"constraints": {"deadlines": [{"period": 1, "debtor": "Bakry"}]}},
            "constraints.deadlines.0.debtor: the ledger has no entity 'Bakry'. "
            "Did you mean 'Bakery'?",
        ),
        ({"set_off": {"caps": [{"amount": 1, "entity": "Z"}]}}, "caps.0.entity"),
        ({"bailout": {"budgets": [{"amount": 1, "currency": "EURO"}]}}, "Did you mean 'EUR'"),
        ({"costs": {"risk_weighted": 1}}, "risk_scale: 1 is too small .* 'Mill'.* near 800"),
        ({"periods": 100, "costs": {"time_weight": 2}}, "time_weight: 2 grows past"),
    ],
)
def test_a_policy_that_does_not_fit_the_ledger_is_refused(settings, message):
    ledger = ledger_of([("Bakery", "Mill", 10_000), ("Mill", "Farm", 90_000)], {"Bakery": 5})
    with pytest.raises(InputError, match=message):
        plan_for(ledger, **settings)
