import time
from dataclasses import replace

import numpy as np
import pytest

from graphops.network import Events
from graphops.policy import parse_policy
from graphops.synthetic import paper_ledger, random_ledger
from optim.model.build import build_problem
from optim.model.evaluation import total_cost
from optim.model.problem import NoScheduleError, Problem
from optim.native.background import StalledError
from optim.options import SolveOptions
from optim.solvers.convex import backends, solve_convex
from tests.optim.model.planning import plan_for, summary_of
from tests.support.builders import ledger_of, network_of

CLEARED = {"full_clearance": True}
SQUARED = {"constraints": CLEARED, "costs": {"squared_payments": 1}}
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("case", "settings", "optimum"),
    [
        ("non-cleared", {"solver": "cvxpy"}, 1496.252230),
        ("clearing", {"solver": "cvxpy"}, 7411.709372),
        (
            "clearing",
            {"constraints": CLEARED, "costs": {"liability": 0, "risk_weighted": 1}},
            2116.268958,
        ),
        pytest.param("reduction", {"periods": 19, "solver": "cvxpy"}, 9249.081187, marks=slow),
        pytest.param("size", {"periods": 19, "solver": "cvxpy"}, 15838.121728, marks=slow),
        pytest.param("clearing", SQUARED | {"solver": "cvxpy"}, 11097.515, marks=slow),
    ],
)
def test_the_papers_optima(case, settings, optimum):
    summary = summary_of(plan_for(paper_ledger(case), **{"periods": 9} | settings))
    assert summary.status == "optimal"
    assert summary.objective == pytest.approx(optimum, rel=1e-4)
    assert summary.lower_bound <= optimum * (1 + 1e-7)


@slow
def test_the_papers_liability_reduction():
    rules = {"cash_fraction": 0.5, "pro_rata": True}
    plan = plan_for(paper_ledger("reduction"), periods=19, constraints=rules)
    summary = summary_of(plan)
    assert summary.objective == pytest.approx(14849.345857, rel=1e-4)
    assert summary.remaining_minor == pytest.approx(149.933e6, rel=1e-4)
    assert (plan.statement["remaining_minor"] > 0.1e6).sum() == 355


@pytest.mark.parametrize("costs", [{}, {"squared_payments": 1e-4}])
def test_cash_prices_are_the_slope_of_the_cost(costs):
    network = network_of(random_ledger(6, 15, "starved"))
    rules = {"cash_fraction": 0.7}
    policy = parse_policy({"periods": 3, "costs": costs, "constraints": rules})
    network = replace(network, cash=network.cash + 1000)
    base = solve_convex(build_problem(network, policy), SolveOptions())
    for entity in range(network.entity_count):
        gift = Events(np.array([2]), np.array([entity]), np.array([1]))
        richer = solve_convex(
            build_problem(replace(network, cash_flows=gift), policy), SolveOptions()
        )
        fall = (base.lower_bound - richer.lower_bound) * network.unit
        assert fall == pytest.approx(base.cash_prices[1:, entity].sum(), abs=5e-3)
    assert base.cash_prices.max() > 0.5


def test_one_missing_cent_in_a_billion_is_infeasible():
    def cleared(cash):
        network = network_of(ledger_of([("A", "B", 10**11), ("B", "C", 10**11)], {"A": cash}))
        return build_problem(network, parse_policy({"periods": 2, "constraints": CLEARED}))

    assert solve_convex(cleared(10**11), SolveOptions()).paid[-1] == pytest.approx(10**11)
    with pytest.raises(NoScheduleError):
        solve_convex(cleared(10**11 - 1), SolveOptions())


def test_a_ceiling_holds():
    problem = Problem.plain(network_of(ledger_of([("A", "B", 500)])), 2)
    relaxed = solve_convex(replace(problem, ceiling=np.array([[100], [300]])), SolveOptions())
    assert relaxed.paid.ravel() == pytest.approx([100, 300])


@pytest.mark.parametrize("costs", [{}, {"smooth_payments": 1e-3}])
def test_the_bound_holds_when_time_has_run_out(costs):
    network = network_of(random_ledger(20, 80))
    problem = build_problem(network, parse_policy({"periods": 4, "costs": costs}))
    optimum = total_cost(problem, solve_convex(problem, SolveOptions()).paid, None)
    early = solve_convex(problem, SolveOptions(deadline=time.monotonic()))
    assert 0 < early.lower_bound < optimum * (1 - 1e-3)
    assert np.all((early.paid >= 0) & (early.paid <= problem.owed))


def test_a_stalled_solver_leaves_the_compiled_solvers_plan(monkeypatch):
    def stall(program, options):
        raise StalledError

    monkeypatch.setattr(backends, "solve_conic", stall)
    ledger, costs = random_ledger(20, 80), {"squared_payments": 1e-4}
    compiled = summary_of(plan_for(ledger, costs=costs))
    summary = summary_of(plan_for(ledger, time_limit=600, costs=costs, solver="cvxpy"))
    assert (summary.objective, summary.lower_bound) == (compiled.objective, compiled.lower_bound)


@slow
@pytest.mark.parametrize("costs", [{}, {"squared_payments": 1}])
def test_a_listener_can_stop_the_solver(costs):
    def cancel(stage, gap):
        raise KeyboardInterrupt

    network = network_of(random_ledger(400, 3000, "starved"))
    problem = build_problem(network, parse_policy({"periods": 19, "costs": costs}))
    with pytest.raises(KeyboardInterrupt):
        solve_convex(problem, SolveOptions(progress=cancel))
