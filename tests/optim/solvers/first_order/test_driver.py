from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from graphops.network import Events
from graphops.synthetic import paper_ledger, random_ledger
from optim.model.constraints import cleared_by
from optim.model.problem import NoScheduleError, Problem
from optim.model.term import Term
from optim.options import SolveOptions
from optim.solvers.first_order import driver, solve_first_order, thread_pool
from tests.support.builders import ledger_of, network_of
from tests.support.random_problems import broken_by, random_problem


@pytest.fixture(scope="module")
def clearing():
    return Problem.plain(network_of(paper_ledger("clearing")), 9)


def gap_of(problem, found):
    return 1 - found.lower_bound / problem.linear_cost(found.paid, found.injected)


def gaps_reported(problem, warm=None):
    gaps = []
    found = solve_first_order(problem, SolveOptions(progress=lambda _, gap: gaps.append(gap)), warm)
    return found, gaps


@pytest.mark.parametrize(
    ("case", "periods", "optimum"),
    [("clearing", 9, 7411.709372), ("reduction", 19, 9249.081187), ("size", 19, 15838.121728)],
)
def test_the_papers_optima_lie_between_bound_and_plan(case, periods, optimum):
    problem = Problem.plain(network_of(paper_ledger(case)), periods)
    found = solve_first_order(problem, SolveOptions())
    assert found.lower_bound <= optimum <= problem.linear_cost(found.paid) + 1e-6
    assert gap_of(problem, found) <= 1e-4
    assert broken_by(problem, found) < 1e-3


def test_a_gap_of_zero_ends_at_the_optimum():
    problem = random_problem(4, [])
    assert gap_of(problem, solve_first_order(problem, SolveOptions(0))) <= 1e-9


def test_the_iterations_are_bounded(clearing, monkeypatch):
    monkeypatch.setattr(driver, "MAX_ITERATIONS", 50)
    assert 1e-9 < gap_of(clearing, solve_first_order(clearing, SolveOptions(0))) < 0.1


def test_a_past_deadline_gives_a_feasible_plan_and_a_valid_bound(clearing):
    found = solve_first_order(clearing, SolveOptions(deadline=0))
    assert found.lower_bound <= 7411.709372 < clearing.linear_cost(found.paid)
    assert found.paid.any()
    assert broken_by(clearing, found) < 1e-3


def test_progress_reports_a_closing_gap_and_can_stop_the_work(clearing):
    gaps = [gap for gap in gaps_reported(clearing)[1] if gap is not None]
    assert gaps[0] > 1e-4 >= gaps[-1]

    def interrupt(stage, gap):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve_first_order(clearing, SolveOptions(progress=interrupt))


def test_a_warm_start_begins_near_the_end(clearing):
    cold, cold_gaps = gaps_reported(clearing)
    warm, warm_gaps = gaps_reported(clearing, cold)
    assert next(filter(None, warm_gaps)) < next(filter(None, cold_gaps)) / 10
    assert gap_of(clearing, warm) <= 1e-4
    with pytest.raises(ValueError, match="periods and edges"):
        solve_first_order(clearing, SolveOptions(), replace(cold, paid=cold.paid[1:]))


def test_a_cent_that_circles_for_forty_periods_widens_the_model():
    ledger = ledger_of([("A", "B", 100), ("B", "A", 100)], {"A": 5})
    problem = Problem.plain(network_of(ledger), 60)
    found = solve_first_order(problem, SolveOptions())
    expected = np.minimum(5 * np.arange(1, 61), 200)
    assert found.paid.sum(1) == pytest.approx(expected, abs=0.05)
    assert gap_of(problem, found) <= 1e-4


def test_a_cycle_without_cash_is_proven_stuck():
    ledger = ledger_of([("A", "B", 100), ("B", "A", 100), ("C", "D", 50)], {"C": 50})
    problem = Problem.plain(network_of(ledger), 19)
    assert solve_first_order(problem, SolveOptions()).lower_bound == pytest.approx(40.5, rel=1e-4)
    with pytest.raises(NoScheduleError):
        solve_first_order(cleared_by(problem, 19), SolveOptions())


def test_clearing_a_period_too_soon_is_proven_infeasible(clearing):
    assert gap_of(clearing, solve_first_order(cleared_by(clearing, 4), SolveOptions())) <= 1e-4
    with pytest.raises(NoScheduleError):
        solve_first_order(cleared_by(clearing, 3), SolveOptions())


def test_a_shortfall_of_one_minor_unit_is_infeasible():
    ledger = ledger_of([("A", "B", 10**14), ("B", "C", 10**14)], {"A": 10**14 - 1})
    with pytest.raises(NoScheduleError):
        solve_first_order(cleared_by(Problem.plain(network_of(ledger), 3), 3), SolveOptions())


@pytest.mark.parametrize("periods", [3, 19])
def test_cash_prices_are_the_worth_of_more_funds(periods):
    network = network_of(ledger_of([("A", "B", 1000), ("B", "C", 1000)], {"A": 100, "B": 50}))
    found = solve_first_order(Problem.plain(network, periods), SolveOptions(1e-6))
    # A's cash pays its own debt from period 1 on, and B's debt from period 2 on.
    assert found.cash_prices.sum(0) == pytest.approx([2 * periods - 1, periods, 0], abs=1e-2)


def test_late_inputs_are_not_lost_in_the_tail():
    network = network_of(ledger_of([("A", "B", 100)], {"A": 0}))
    inflow = Events(*np.array([[15], [0], [100]]))
    found = solve_first_order(
        Problem.plain(replace(network, cash_flows=inflow), 40), SolveOptions()
    )
    assert found.paid[:, 0] == pytest.approx([0] * 14 + [100] * 26, abs=0.01)
    assert found.lower_bound == pytest.approx(15, rel=1e-4)


def test_nothing_owed():
    network = network_of(ledger_of([("A", "B", 100)], {"A": 7}))
    none = np.zeros(0, dtype=np.int64)
    empty = replace(network, debtor=none, creditor=none, amount=none, weight=np.zeros(0))
    for idle in (empty, replace(network, amount=np.array([0]))):
        found = solve_first_order(Problem.plain(idle, 3), SolveOptions())
        assert not found.paid.any()
        assert found.lower_bound == 0


def test_threads_do_not_change_the_result(monkeypatch):
    problem = Problem.plain(network_of(random_ledger(100, 500, "hubs")), 12)
    alone = solve_first_order(problem, SolveOptions())
    monkeypatch.setattr(thread_pool, "_EDGES_PER_THREAD", 1)
    monkeypatch.setattr(thread_pool, "thread_count", lambda: 3)
    with ThreadPoolExecutor(2) as callers:
        for found in callers.map(solve_first_order, [problem] * 2, [SolveOptions()] * 2):
            assert np.array_equal(found.paid, alone.paid)
            assert found.lower_bound == alone.lower_bound


def test_other_terms_are_refused(clearing):
    problem = replace(clearing, terms=(Term(),))
    with pytest.raises(ValueError, match="written in Python"):
        solve_first_order(problem, SolveOptions())
