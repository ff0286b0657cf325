"""The first-order solver against HiGHS, on small problems with random costs and rules."""

import numpy as np
import pytest

from optim.model.problem import NoScheduleError
from optim.options import SolveOptions
from optim.solvers import solve_schedule
from optim.solvers.convex import solve_convex
from optim.solvers.first_order import solve_first_order
from tests.support.random_problems import FEATURES, broken_by, random_problem

GAP = 1e-4


def check(problem):
    """Return whether the problem has a schedule, on which both solvers must agree."""
    try:
        reference = solve_convex(problem, SolveOptions(1e-9))
    except NoScheduleError:
        # A problem that misses by less than the solver's tolerance is caught after rounding.
        with pytest.raises(NoScheduleError):
            solve_schedule(problem, SolveOptions(GAP), "first-order")
        with pytest.raises(NoScheduleError):
            solve_first_order(problem, SolveOptions(GAP / 100))
        return False
    optimum = problem.linear_cost(reference.paid, reference.injected)
    found = solve_first_order(problem, SolveOptions(GAP))
    cost = problem.linear_cost(found.paid, found.injected)
    assert found.lower_bound <= optimum * (1 + 1e-9)
    assert cost == pytest.approx(found.lower_bound, rel=GAP)
    assert cost == pytest.approx(optimum, rel=2 * GAP)
    assert broken_by(problem, found) <= GAP / 10 * problem.owed[-1].sum()
    return True


@pytest.mark.parametrize("feature", FEATURES)
def test_each_cost_and_rule(feature):
    assert any([check(random_problem(seed, [feature])) for seed in range(3)])  # noqa: C419


def test_mixed_rules():
    outcomes = [check(random_problem(seed)) for seed in range(100, 124)]
    assert set(outcomes) == {True, False}


@pytest.mark.slow
def test_many_mixed_rules():
    outcomes = [check(random_problem(seed, chance=0.4)) for seed in range(1000, 1300)]
    assert np.mean(outcomes) > 0.5
