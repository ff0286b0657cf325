"""The costs that are not linear, in the compiled solver, against CVXPY and the verifier."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from graphops.errors import VerificationError
from graphops.policy import LINEAR_COSTS, Costs
from graphops.prices import PAIR_COSTS, PARTY_COSTS
from graphops.synthetic import paper_ledger, random_ledger
from graphops.verify import VerifiedPlan
from optim.model.costs import COSTS, Cost
from optim.model.problem import NoScheduleError
from optim.options import SolveOptions
from optim.solvers.convex import solve_convex
from optim.solvers.first_order import driver, solve_first_order, thread_pool
from tests.optim.model.oracle import timed_case
from tests.optim.model.planning import plan_for, summary_of
from tests.optim.model.test_mixes import outcome, seeds
from tests.support.builders import dated_ledger
from tests.support.plans import plan_of
from tests.support.random_problems import broken_by, random_problem

GAP = 1e-4


def weight_for(key, payment, strength=1.0):
    """A weight at which the cost matters about as much as the liability, times `strength`."""
    return strength / payment ** (Cost(key, 1).degree - 1)


def random_costs(seed, payment):
    random, keys = np.random.default_rng([seed, 2]), list(COSTS)
    chosen = {keys[seed % len(keys)], *(key for key in keys if random.random() < 0.12)}
    return {
        key: weight_for(key, payment, 10 ** random.uniform(-1.5, 1.5)) for key in sorted(chosen)
    }


def test_every_cost_key_is_known_to_the_solvers_and_the_verifier():
    keys = set(Costs.model_fields) - set(LINEAR_COSTS)
    assert set(COSTS) == {*PAIR_COSTS, *PARTY_COSTS} == keys


@seeds(14, 280)
def test_random_costs_and_rules_agree_with_cvxpy(seed, monkeypatch):
    # Like a large problem, this one is to stop at the gap, and to start in float32.
    monkeypatch.setattr(driver, "_SPARE_STEPS", 0)
    problem = random_problem(seed, entities=8, chance=0.2)
    costs = random_costs(seed, 1000)
    problem = replace(problem, terms=tuple(Cost(*each) for each in costs.items()))
    try:
        reference = solve_convex(problem, SolveOptions())
    except NoScheduleError:
        with pytest.raises(NoScheduleError):
            solve_first_order(problem, SolveOptions(GAP / 100))
        return
    found = solve_first_order(problem, SolveOptions(GAP))
    optimum, cost = (problem.policy_cost(each.paid, each.injected) for each in (reference, found))
    assert found.lower_bound <= optimum * (1 + 1e-8)
    assert cost == pytest.approx(found.lower_bound, rel=GAP)
    assert cost == pytest.approx(optimum, rel=2 * GAP)
    assert broken_by(problem, found) <= GAP / 10 * problem.owed[-1].sum()


@seeds(14, 210)
def test_the_verifier_proves_the_bound_that_cvxpy_finds(seed):
    """With joint set-off, holds, credit, arrivals and every rule, on amounts of a few units."""
    results = []
    for solver in ("auto", "cvxpy"):
        case = timed_case(seed, compression=["joint", "optimal", "none"][seed % 3], solver=solver)
        case.settings["costs"] |= random_costs(seed, 10)
        results.append(outcome(case))
    ours, reference = results
    assert isinstance(ours, str) == isinstance(reference, str)
    if isinstance(ours, str):
        return
    assert ours.lower_bound <= reference.objective * (1 + 1e-7)
    if min(case.cash.values()) >= 0:
        assert ours.bound_proof == "prices"
        assert ours.lower_bound >= reference.lower_bound * (1 - GAP) - 1e-6


@pytest.mark.parametrize("key", COSTS)
def test_a_large_plan_is_proven_and_has_few_tiny_payments(key):
    ledger = random_ledger(200, 1000)
    plan = plan_for(ledger, periods=10, costs={key: weight_for(key, 1000)})
    summary = summary_of(plan)
    assert (summary.status, summary.solver, summary.bound_proof) == (
        "optimal",
        "first-order",
        "prices",
    )
    assert (plan.payments["amount_minor"] < 10).mean() < 0.05


@pytest.mark.parametrize("key", COSTS)
def test_the_prices_of_a_cost_prove_no_more_than_they_should(key):
    costs = {key: weight_for(key, 1000), "time_weight": 0.9}
    baseline = plan_of(dated_ledger(40, "starved"), solver="pro-rata", periods=5, costs=costs)
    summary, prices = summary_of(baseline.plan), baseline.plan.prices
    assert summary.bound_proof == "prices"
    for factor, claim in [(0, 1), (-1, 1), (1, 1.0002), (1.05, 1.0002), (1e9, 1.0002)]:
        scaled = prices.copy()
        scaled.loc[prices["rule"] == key, prices.columns[4:]] *= factor
        claimed = replace(summary, lower_bound=claim * summary.lower_bound)
        plan = replace(
            baseline.plan, prices=scaled, currencies=dict.fromkeys(baseline.currencies, claimed)
        )
        with pytest.raises(VerificationError, match="prices prove a bound of"):
            VerifiedPlan(plan, baseline.ledger)


def test_threads_do_not_change_the_result(monkeypatch):
    problem = random_problem(3, ["time_weights"], entities=200)
    problem = replace(problem, terms=tuple(Cost(key, weight_for(key, 1000, 0.1)) for key in COSTS))
    alone = solve_first_order(problem, SolveOptions())
    monkeypatch.setattr(thread_pool, "_EDGES_PER_THREAD", 1)
    monkeypatch.setattr(thread_pool, "thread_count", lambda: 2)
    shared = solve_first_order(problem, SolveOptions())
    assert np.array_equal(shared.paid, alone.paid)
    assert shared.lower_bound == alone.lower_bound


@pytest.mark.parametrize(
    ("weight", "optimum"), [(1, 11097.515), (10, 27645.012), (100, 152421.695)]
)
def test_the_papers_squared_payments(weight, optimum):
    settings = {"constraints": {"full_clearance": True}, "costs": {"squared_payments": weight}}
    summary = summary_of(plan_for(paper_ledger("clearing"), periods=9, **settings))
    assert (summary.status, summary.bound_proof) == ("optimal", "prices")
    assert summary.lower_bound - 5e-4 <= optimum <= summary.objective + 5e-4


def test_a_policy_does_not_load_cvxpy():
    code = (
        "import sys; from tests.optim.model.test_costs import *;"
        "plan_for(ONE_DEBT, costs={'smooth_payments': 1}); sys.exit('cvxpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
