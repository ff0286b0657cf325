from dataclasses import replace

import numpy as np
import pytest

from graphops.errors import InputError
from graphops.policy import parse_policy
from graphops.synthetic import paper_ledger
from graphops.verify import verify
from optim.clearing import clear
from optim.model.constraints import cleared_by
from optim.model.problem import NoScheduleError, Problem
from optim.options import SolveOptions
from optim.parallel import InProcess
from optim.solvers.admm import coordinator, solve_admm
from optim.solvers.first_order import solve_first_order
from tests.support.builders import ledger_of, network_of
from tests.support.random_problems import FEATURES, broken_by, random_problem

SUPPORTED = [name for name in FEATURES if name not in ("pro_rata", "bailout")]
CHAIN = ledger_of([("A", "B", 100), ("B", "C", 100), ("C", "D", 100)], {"A": 100})


@pytest.mark.parametrize(
    ("case", "periods", "optimum"), [("clearing", 9, 7411.709372), ("reduction", 19, 9249.081187)]
)
def test_the_papers_cases_end_in_verified_plans_near_the_optimum(case, periods, optimum):
    ledger = paper_ledger(case)
    policy = parse_policy({"solver": "admm", "periods": periods, "compression": "none"})
    (summary,) = verify(clear(ledger, policy), ledger, policy).plan.currencies.values()
    assert summary.objective == pytest.approx(optimum, rel=1e-3)
    assert summary.lower_bound <= optimum
    assert summary.solver.startswith("admm (")
    assert "primal residual" in summary.solver
    assert "dual residual" in summary.solver


@pytest.mark.parametrize("feature", SUPPORTED)
def test_each_supported_cost_and_rule(feature):
    problem = random_problem(1, [feature])
    central = solve_first_order(problem, SolveOptions(1e-5))
    agreed = solve_admm(problem, SolveOptions())
    assert max(agreed.primal_residual, agreed.dual_residual) <= 1e-4
    assert problem.linear_cost(agreed.paid) == pytest.approx(central.lower_bound, rel=1e-3)
    assert agreed.lower_bound == pytest.approx(central.lower_bound, rel=1e-3)
    assert broken_by(problem, agreed) <= 1e-3 * problem.owed[-1].sum()


def test_the_grouping_does_not_change_the_result():
    problem, workers = random_problem(3, ["min_cash", "weights"]), InProcess()
    alone = solve_admm(problem, SolveOptions(1e-2))
    for workers.worker_count in (3, 100):
        assert np.array_equal(
            solve_admm(problem, SolveOptions(1e-2, workers=workers)).paid, alone.paid
        )


def test_an_impossible_deadline_is_proven_so():
    with pytest.raises(NoScheduleError):
        solve_admm(cleared_by(Problem.plain(network_of(CHAIN), 2), 2), SolveOptions())


def test_the_deadline_and_the_limit_on_rounds(monkeypatch):
    problem = Problem.plain(network_of(paper_ledger("non-cleared")), 9)
    late = solve_admm(problem, SolveOptions(deadline=0))
    assert late.lower_bound <= 1496.25223 <= problem.linear_cost(late.paid)
    monkeypatch.setattr(coordinator, "MAX_ROUNDS", 60)
    assert late.rounds < solve_admm(problem, SolveOptions(0)).rounds == 60


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"costs": {"squared_payments": 1}}, "the cost squared_payments"),
        ({"constraints": {"pro_rata": True}}, "the rule pro_rata"),
    ],
)
def test_other_terms_are_refused_by_name(settings, named):
    with pytest.raises(InputError, match=f"admm does not take {named}"):
        clear(CHAIN, parse_policy({"solver": "admm"} | settings))


def test_a_bailout_is_refused():
    problem = replace(Problem.plain(network_of(CHAIN), 2), bailout_budget=1)
    with pytest.raises(InputError, match="a bailout"):
        solve_admm(problem, SolveOptions())
