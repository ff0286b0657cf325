from dataclasses import replace

import numpy as np
import pytest

from graphops.synthetic import paper_ledger
from optim.model.problem import Problem, Schedule
from optim.options import SolveOptions
from optim.solvers import relax, solve_schedule
from optim.solvers.cash_value import cash_values
from tests.support.builders import ledger_of, network_of


def test_spare_cash_is_worth_nothing_whatever_price_the_solver_picked():
    problem = Problem.plain(network_of(ledger_of([("A", "B", 100)], {"A": 100})), 2)
    # These are the losses from one unit less, and are optimal duals too.
    prices = np.array([[1.0, 7.0], [1.0, 0.0]])
    schedule = Schedule(np.array([[100], [100]]), None, 1.0, 1.0, "any", cash_prices=prices)
    assert cash_values(problem, schedule) == pytest.approx([0, 0])
    assert np.isnan(cash_values(problem, replace(schedule, cash_prices=None))).all()


@pytest.mark.parametrize("case", ["clearing", "reduction"])
def test_agrees_with_solving_again_with_more_cash(case):
    network = network_of(paper_ledger(case, 15, 50))

    def cost(extra):
        richer = replace(network, cash=network.cash + extra)
        return relax(Problem.plain(richer, 6), SolveOptions(), "cvxpy").lower_bound

    before, step = cost(0), 1000
    gains = [(before - cost(extra)) * network.unit / step for extra in step * np.eye(15, dtype=int)]
    problem = Problem.plain(network, 6)
    vertex, iterate = (
        solve_schedule(problem, SolveOptions(), solver) for solver in ("cvxpy", "auto")
    )
    assert cash_values(problem, vertex) == pytest.approx(gains, abs=0.01)
    # Prices from inside the optimal face may keep some of their excess.
    excess = cash_values(problem, iterate) - gains
    assert excess.min() > -0.1
    assert excess.sum() < 0.8 * (iterate.cash_prices.sum(axis=0) - gains).sum()
