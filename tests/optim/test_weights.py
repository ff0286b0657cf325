"""An invoice's weight counts for itself, and a pair's cap limits its set-off."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from flows.api import Term, simulate
from graphops.errors import InputError, VerificationError
from graphops.policy import parse_policy
from graphops.verify import VerifiedPlan
from optim.clearing import clear
from tests.optim.model.oracle import Oracle, timed_case
from tests.optim.model.planning import paid, plan_for, summary_of
from tests.optim.model.test_mixes import outcome, seeds
from tests.support.builders import MONDAY, ledger_of
from tests.support.netting import group_of, netted

DEBTS = [
    ("A", "B", 900_00, {"weight": 1.0}),
    ("A", "B", 100_00, {"weight": 10.0}),
    ("A", "C", 100_00, {"weight": 3.0}),
]
LEDGER = ledger_of(DEBTS, {"A": 100_00})
WAYS = [
    {},
    {"solver": "cvxpy"},
    {"solver": "admm"},
    {"compression": "joint"},
    {"settlement": {"mode": "centre"}},
    {"costs": {"cash_distance_l2": 1e-4}},
    {"constraints": {"max_payments": [{"amount": 60, "creditor": "C"}]}},
    {"constraints": {"milestones": [{"period": 1, "remaining_fraction": 1}]}},
]


def by_id(plan, column="paid_minor"):
    return plan.statement.set_index("id")[column].sort_index().tolist()


@pytest.mark.parametrize("settings", WAYS, ids=str)
def test_the_heaviest_invoice_is_paid_though_its_pairs_mean_is_lower(settings):
    plan = plan_for(LEDGER, **settings)
    assert by_id(plan) == [0, 100_00, 0]
    summary = summary_of(plan)
    assert (summary.status, summary.weights, summary.averaged_pairs) == ("optimal", "invoice", 0)


def test_weights_count_where_currencies_are_converted():
    debts = [(*debt[:3], "EUR", debt[3]) for debt in DEBTS] + [("B", "C", 1_00, "GBP")]
    plan = netted(group_of(debts, [("A", 125_00, "USD")]), compression="none").plan
    assert by_id(plan)[:3] == [0, 100_00, 10_00]


def test_a_pair_pays_once_a_period_and_a_milestone_is_on_its_total():
    milestones = [{"period": 1, "remaining_fraction": 0.5}]
    ledger = ledger_of(DEBTS, {"A": 600_00})
    plan = plan_for(ledger, periods=1, constraints={"milestones": milestones})
    assert (paid(plan, "A", "B"), by_id(plan)) == ([500_00], [400_00, 100_00, 100_00])


def test_weight_goes_after_pay_first_and_before_the_due_date():
    debts = [
        ("A", "B", 10, {"due_date": pd.Timestamp(MONDAY)}),
        ("A", "B", 10, {"weight": 2.0}),
        ("A", "B", 10, {"pay_first": True}),
    ]
    plan = plan_for(ledger_of(debts, {"A": 15}))
    assert by_id(plan) == [0, 5, 10]
    assert (summary_of(plan).weights, summary_of(plan).averaged_pairs) == ("invoice", 1)


def test_an_invoice_that_is_there_but_opens_late_counts_with_its_own_weight():
    friday = pd.Timestamp(MONDAY) + pd.Timedelta(days=4)
    debts = [
        ("A", "B", 1_00, {"due_date": friday}),
        ("A", "B", 1_00, {"weight": 5.0, "arrival_period": 2}),
    ]
    plan = plan_for(ledger_of(debts, {"A": 0}), periods=2, constraints={"max_days_early": 0})
    assert summary_of(plan).objective == 3 * 1 + 5


@pytest.mark.parametrize(
    "arguments",
    [
        {"costs": {"squared_payments": 1e-6}},
        {"constraints": {"pro_rata": True}},
        {"constraints": {"max_payments": [{"amount": 500}]}},
        {"objective": "fewest-liabilities"},
        {"solver": "pro-rata"},
        {"terms": [Term()]},
    ],
    ids=lambda arguments: str(arguments)[:40],
)
def test_the_summary_counts_the_pairs_whose_mean_stands_in(arguments):
    assert summary_of(plan_for(LEDGER, **arguments)).averaged_pairs == 1


def test_a_simulation_takes_the_means():
    played = simulate(LEDGER, parse_policy({"periods": 2, "start_date": MONDAY}))
    assert summary_of(played).weights == "pair"


def test_a_plan_is_carried_forward_pair_by_pair():
    ledger = ledger_of(DEBTS, {"A": 300_00})
    policy = parse_policy({"periods": 2, "start_date": MONDAY})
    first = clear(ledger, policy)
    again = VerifiedPlan(clear(ledger, policy, kept=first.payments), ledger).plan
    assert summary_of(again).solver == "kept"
    assert by_id(again) == by_id(first) == [100_00, 100_00, 100_00]


def test_the_verifier_holds_a_plan_to_the_rule_that_its_summary_names():
    plan = plan_for(LEDGER)
    for change, fault in (
        ({"weights": ""}, "out of turn"),
        ({"weights": "pair", "averaged_pairs": 1}, "has the objective"),
        ({"averaged_pairs": 1}, "averaged_pairs"),
    ):
        forged = replace(plan, currencies={"EUR": replace(summary_of(plan), **change)})
        with pytest.raises(VerificationError, match=fault):
            VerifiedPlan(forged, LEDGER)


def least_cost_by_invoice(debts, cash, periods, sets_off):
    """The linear program with a variable for each invoice and period. Period 0 is set-off."""
    names = sorted(cash)
    owes, is_owed = (
        np.array([[debt[side] == name for debt in debts] for name in names], float)
        for side in (0, 1)
    )
    amount, weight = np.array([(debt[2], debt[3]["weight"]) for debt in debts]).T
    step = np.eye(periods + 1)
    earlier = np.tri(periods + 1, k=-1) * (np.arange(periods + 1) > 0)
    spending = np.kron(step[1:], owes) + np.kron(earlier[1:], owes - is_owed)
    result = linprog(
        -np.kron(np.arange(periods + 1, 0, -1), weight),
        np.vstack([spending, np.kron(np.ones(periods + 1), np.eye(len(debts)))]),
        np.r_[np.tile([cash[name] for name in names], periods), amount],
        np.kron(step[:1], owes - is_owed if sets_off else np.eye(len(debts))),
        np.zeros(len(names) if sets_off else len(debts)),
    )
    return ((periods + 1) * weight @ amount + result.fun) / 100


@seeds(12, 300)
def test_random_weights_agree_with_a_variable_for_each_invoice(seed):
    random = np.random.default_rng(seed)
    debts = [
        (
            *random.choice(list("ABCDEF"), 2, replace=False).tolist(),
            int(random.integers(1, 100_000)),
            {"weight": float(random.choice([0, 0.5, 1, 3, 10, random.lognormal()]))},
        )
        for _ in range(50)
    ]
    cash = {name: int(random.integers(0, 100_000)) for name in "ABCDEF"}
    compression, solver = ["none", "joint"][seed % 2], ["auto", "auto", "cvxpy"][seed % 3]
    plan = plan_for(ledger_of(debts, cash), periods=4, compression=compression, solver=solver)
    best, summary = least_cost_by_invoice(debts, cash, 4, seed % 2), summary_of(plan)
    assert summary.lower_bound - 1e-6 <= best <= summary.objective + 1e-6
    assert summary.objective == pytest.approx(best, rel=1e-4)
    assert (summary.averaged_pairs, summary.bound_proof) == (0, "prices")


@seeds(15, 400)
def test_weights_and_pair_caps_match_the_integer_program_under_every_linear_rule(seed):
    case = timed_case(seed, **[{}, {"solver": "cvxpy"}, {"compression": "none"}][seed % 3])
    random = np.random.default_rng([seed, 2])
    for debt in case.debts[:4]:
        case.columns[len(case.debts)] = {"weight": float(random.choice([0.2, 2, 7]))}
        case.debts.append((*debt[:3], int(random.choice([0, 0, 2])), None))
    debtor, creditor, amount, *_ = case.debts[0]
    cap = {"debtor": debtor, "creditor": creditor, "amount": amount // 2}
    case.settings.setdefault("set_off", {"caps": []})["caps"].append(cap)
    oracle, result = Oracle(case), outcome(case)
    best = oracle.least(oracle.linear_cost())
    assert isinstance(result, str) == (best is None)
    if best is not None:
        assert result.lower_bound - 1e-3 <= best <= result.objective + 1e-3
        assert result.objective == pytest.approx(best, rel=1e-4, abs=1e-3)


TWO_CYCLES = [("A", "B", 100), ("B", "A", 100), ("A", "C", 100), ("C", "A", 100)]


@pytest.mark.parametrize("compression", ["greedy", "optimal", "joint"])
@pytest.mark.parametrize(
    ("cap", "set_off"),
    [
        ({"debtor": "A", "creditor": "B", "amount": 0}, [0, 0, 100, 100]),
        ({"debtor": "A", "creditor": "B", "amount": "0.3"}, [30, 30, 100, 100]),
        ({"creditor": "A", "amount": "0.3"}, [30, 30, 30, 30]),
    ],
)
def test_a_cap_limits_one_counterparty(compression, cap, set_off):
    ledger = ledger_of(TWO_CYCLES, {"A": 0})
    plan = plan_for(ledger, compression=compression, set_off={"caps": [cap]})
    assert by_id(plan, "set_off_minor") == set_off
    assert summary_of(plan).status == "optimal"
    free = plan_for(ledger, compression=compression)
    with pytest.raises(VerificationError, match="more is set off than its cap"):
        VerifiedPlan(replace(free, policy=plan.policy), ledger)


@pytest.mark.parametrize("objective", ["weighted", "squares"])
@pytest.mark.parametrize("seed", range(6))
def test_a_capped_set_off_is_the_best_of_all(objective, seed):
    random = np.random.default_rng(seed)
    pairs = [("A", "B"), ("B", "C"), ("C", "A"), ("B", "A"), ("A", "C"), ("C", "B")]
    amount, cap = random.integers(1, 12, 6), random.integers(0, 5, 6)
    weight = random.integers(1, 5, 6) * 1.0
    debts = [(*pairs[at], amount[at], {"weight": weight[at]}) for at in range(6)]
    caps = [
        {"debtor": debtor, "creditor": creditor, "amount": int(most)}
        for (debtor, creditor), most in zip(pairs, cap, strict=True)
    ]
    rules = {"objective": objective, "caps": caps}
    ledger = ledger_of(debts, decimals=0)
    plan = plan_for(ledger, compression="optimal", solver="none", gap=0, set_off=rules)
    every = np.array(list(itertools.product(*map(range, np.minimum(amount, cap) + 1))))
    net = np.array([[(name == d) - (name == c) for d, c in pairs] for name in "ABC"])
    left = amount - np.vstack([by_id(plan, "set_off_minor"), every[~(every @ net.T).any(axis=1)]])
    costs = left @ weight if objective == "weighted" else (left**2).sum(axis=1)
    assert costs[0] == costs.min()


def test_a_cap_is_for_an_entity_or_for_pairs():
    with pytest.raises(InputError, match="either an entity, or a debtor and a creditor"):
        parse_policy({"set_off": {"caps": [{"entity": "A", "creditor": "B", "amount": 1}]}})
