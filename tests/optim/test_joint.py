"""Set-off that is chosen together with the payments."""

import cvxpy as cp
import pandas as pd
import pytest

from flows.api import Term, read
from graphops.errors import InfeasibleError, InputError
from graphops.ledger import make_ledger
from graphops.synthetic import random_ledger
from tests.optim.model.oracle import Oracle, timed_case
from tests.optim.model.planning import paid, plan_for, refusal, summary_of
from tests.optim.model.test_mixes import ROUNDING_MINOR, outcome, seeds
from tests.support.builders import dated_ledger, ledger_of, reference_data


def due(day):
    return {"due_date": pd.Timestamp(day)}


# Setting off A and B would leave A nothing to pay C with.
THREE = ledger_of(
    [
        ("A", "B", 10_000, due("2030-03-29")),
        ("B", "A", 10_000, due("2030-01-07")),
        ("A", "C", 10_000, due("2030-01-08")),
    ],
    {"B": 10_000},
)
ON_TIME = {"due_dates": True}


@pytest.mark.parametrize("solver", ["first-order", "cvxpy"])
def test_a_cycle_is_left_where_its_cash_is_needed(solver):
    plan = plan_for(THREE, compression="auto", solver=solver, periods=2, constraints=ON_TIME)
    assert (paid(plan, "B", "A"), paid(plan, "A", "C")) == ([10_000, 0], [0, 10_000])
    summary = summary_of(plan)
    assert (summary.status, summary.compression, summary.set_off_minor) == ("optimal", "joint", 0)
    assert (summary.bound_covers, summary.bound_proof) == ("plan", "prices")


def test_the_remedies_offer_joint_only_where_it_works():
    assert 'compression = "joint"' in refusal(THREE, compression="optimal", constraints=ON_TIME)
    rules = ON_TIME | {"max_payments": [{"amount": 1}]}
    assert "joint" not in refusal(THREE, compression="optimal", constraints=rules)


def test_the_remedies_of_a_joint_plan_count_its_periods():
    chain = [("A", "B", 10), ("B", "C", 10), ("C", "D", 10), ("X", "Y", 99), ("Y", "X", 99)]
    settings = {"compression": "joint", "periods": 1, "constraints": {"full_clearance": True}}
    assert "Allow 3 periods." in refusal(ledger_of(chain, {"A": 10}), **settings)


@pytest.mark.parametrize(
    ("settings", "obstacle"),
    [
        ({"objective": "fastest"}, "the objective fastest"),
        ({"objective": "fewest-liabilities"}, "the objective fewest-liabilities"),
        ({"solver": "admm"}, "the solver admm"),
        ({"solver": "none"}, "the solver none"),
        ({"set_off": {"objective": "squares"}}, "the set-off objective squares"),
        ({"constraints": {"pro_rata": True}}, "the rule pro_rata"),
    ],
)
def test_what_joint_does_not_take_is_refused_and_auto_fixes_set_off_first(settings, obstacle):
    ledger = ledger_of([("A", "B", 7, due("2030-01-08")), ("B", "A", 5)], {"A": 2})
    with pytest.raises(InputError, match=f"Joint set-off does not take {obstacle}"):
        plan_for(ledger, compression="joint", **settings)
    assert summary_of(plan_for(ledger, compression="auto", **settings)).bound_covers == "schedule"


def test_auto_is_optimal_without_due_dates_or_deadlines():
    ledger = random_ledger(30, 150, "starved")
    auto, optimal = (plan_for(ledger, compression=way) for way in ("auto", "optimal"))
    pd.testing.assert_frame_equal(auto.statement, optimal.statement)
    assert summary_of(auto).objective == summary_of(optimal).objective
    assert summary_of(auto).compression == "min-cost flow"


def test_joint_takes_terms_and_costs_that_are_not_linear():
    class NothingOnMonday(Term):
        def constraints(self, plan):
            return [cp.sum(plan.payments[0]) <= 0]

    ledger = ledger_of([("A", "B", 900), ("B", "A", 500)], {"A": 400})
    costs = {"liability": 0.001, "squared_payments": 1}
    settings = {"compression": "joint", "periods": 3, "constraints": {"full_clearance": True}}
    plan = plan_for(ledger, [NothingOnMonday()], costs=costs, **settings)
    assert (summary_of(plan).set_off_minor, paid(plan, "A", "B")) == (1000, [0, 200, 200])
    assert summary_of(plan).bound_proof == "solver"


@seeds(45, 600)
def test_a_plan_matches_the_integer_program(seed):
    """Set-off, due dates, weights, caps, holds, credit and every linear rule, at random."""
    ways = [{}, {"solver": "cvxpy"}, {"compression": "none"}]
    case = timed_case(seed, **ways[seed % 3])
    oracle, result = Oracle(case), outcome(case)
    best = oracle.least(oracle.linear_cost())
    assert isinstance(result, str) == (best is None)
    if best is not None:
        assert result.lower_bound - 1e-3 <= best <= result.objective + 1e-3
        assert result.objective == pytest.approx(best, rel=1e-4, abs=1e-3)


@seeds(10, 200)
def test_a_joint_bailout_is_the_least_that_works(seed):
    case = timed_case(2 * seed + 1, bailout={"allowed": True})
    case.settings["constraints"]["due_dates"] = True
    oracle, result = Oracle(case, budget=None), outcome(case)
    least = oracle.least(oracle.injected)
    assert isinstance(result, str) == (least is None)
    assert least is None or least <= result.injected_minor <= least + ROUNDING_MINOR


@pytest.mark.parametrize("shape", ["uniform", "starved"])
@pytest.mark.parametrize("costs", [{}, {"time_weight": 1.2}, {"credit": 2}])
def test_the_two_solvers_bound_each_other_and_beat_two_steps(shape, costs):
    # Pairs have two invoices each, and many fall due in the periods of the solver's tail.
    ledger = dated_ledger(60, shape)
    owed = ledger.liabilities
    again = owed.assign(id=owed["id"] + "b", due_date=owed["due_date"].to_numpy()[::-1])
    cash = ledger.cash.assign(cash_minor=2 * ledger.cash["cash_minor"], credit_line_minor=100)
    ledger = make_ledger(pd.concat([owed, again]), cash, decimals=ledger.decimals)
    settings = {"periods": 20, "costs": {"lateness": 10} | costs}
    compiled, exact, two_steps = (
        summary_of(plan_for(ledger, compression=way, solver=solver, **settings))
        for way, solver in (("joint", "auto"), ("joint", "cvxpy"), ("optimal", "auto"))
    )
    assert compiled.status == exact.status == "optimal"
    assert compiled.lower_bound <= exact.objective and exact.lower_bound <= compiled.objective
    assert compiled.objective < two_steps.objective


@pytest.mark.parametrize(
    ("case", "lateness", "optimum"),
    [
        ("due-exact", 0, 633896.71),
        ("due-exact", 10, 635833.07),
        ("due-short", 0, 4280859.94),
        ("due-short", 10, 6244637.33),
        ("due-tight", 0, 3352880.12),
        ("due-tight", 10, 6836205.60),
    ],
)
def test_the_reference_optima(case, lateness, optimum):
    ledger = read(
        *(reference_data("cases", case, name) for name in ("liabilities.csv", "cash.csv"))
    )
    plan = plan_for(ledger, compression="joint", periods=8, costs={"lateness": lateness})
    summary = summary_of(plan)
    assert summary.lower_bound <= optimum <= summary.objective + 0.01
    assert summary.objective <= optimum * (1 + 1e-4)
    assert summary.bound_proof == "prices"


@pytest.mark.parametrize("solver", ["auto", "cvxpy"])
@pytest.mark.parametrize("compression", ["none", "joint"])
def test_amounts_that_span_fifteen_orders_have_a_plan(solver, compression):
    debts = [
        ("A", "B", 10**15 + 1),
        ("B", "C", 10**15),
        ("C", "D", 3),
        ("D", "A", 1),
        ("B", "D", 1),
    ]
    settings = {"solver": solver, "compression": compression, "periods": 4}
    rules = {"full_clearance": True}
    plan = plan_for(ledger_of(debts, {"A": 10**15 + 1}), constraints=rules, **settings)
    assert summary_of(plan).remaining_minor == 0
    with pytest.raises(InfeasibleError):
        plan_for(ledger_of(debts, {"A": 10**15 - 1}), constraints=rules, **settings)
