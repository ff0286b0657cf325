from dataclasses import replace

import numpy as np
import pytest

from graphops.plan import relative_gap
from graphops.synthetic import paper_ledger, random_ledger
from optim.model.payment_bounds import Limits, meets_rules
from optim.model.problem import NoScheduleError, Problem, Relaxed
from optim.options import SolveOptions
from optim.rounding import mend, round_quickly
from optim.rounding.last_period import end_early
from optim.rounding.max_flow import route
from optim.solvers import relax, solve_schedule
from tests.support.builders import ledger_of, network_of
from tests.support.random_problems import FEATURES, random_problem


def payments(paid):
    return np.diff(paid, axis=0, prepend=0)


def replays(problem, paid, injected):
    """The rules of a problem, one entity and one edge at a time."""
    network = problem.network
    funds = (problem.funds + (0 if injected is None else injected)).tolist()
    moved = [0] * network.entity_count
    for row, amounts in enumerate(payments(paid).tolist()):
        opening = [cash + change for cash, change in zip(funds[row], moved, strict=True)]
        spent = [0] * len(moved)
        for edge, amount in enumerate(amounts):
            assert amount >= 0
            assert problem.max_payment is None or amount <= problem.max_payment[edge]
            spent[network.debtor[edge]] += amount
            moved[network.debtor[edge]] -= amount
            moved[network.creditor[edge]] += amount
        for entity, cash in enumerate(opening):
            assert spent[entity] <= problem.cash_fraction * cash
            least = 0 if problem.min_cash is None else problem.min_cash[entity]
            assert funds[row][entity] + moved[entity] >= least
    assert problem.floor is None or (paid >= problem.floor).all()
    return (paid <= problem.most_paid).all()


@pytest.mark.parametrize(
    ("seed", "features"),
    [*((3, [name]) for name in FEATURES), *((seed, None) for seed in range(60))],
)
def test_whole_units_meet_every_rule_close_to_the_bound(seed, features):
    problem = random_problem(seed, features)
    try:
        schedule = solve_schedule(problem, SolveOptions())
    except NoScheduleError:
        with pytest.raises(NoScheduleError):
            relax(problem, SolveOptions(), "cvxpy")
        return
    assert replays(problem, schedule.paid, schedule.injected)
    assert schedule.objective == pytest.approx(
        problem.linear_cost(schedule.paid, schedule.injected)
    )
    assert relative_gap(schedule.objective, schedule.lower_bound) <= 1e-4


@pytest.mark.parametrize("seed", range(10))
def test_any_point_rounds_to_a_schedule_within_cash(seed):
    problem = random_problem(seed, ["arrivals", "max_payment", "cash_fraction"])
    wild = np.random.default_rng(seed).uniform(-0.5, 1.5, problem.owed.shape) * problem.owed
    assert replays(problem, *round_quickly(problem, Relaxed(wild, None, 0.0), SolveOptions())[0])


@pytest.mark.parametrize(
    ("case", "periods", "simplex_payments"),
    [("clearing", 9, 2524), ("reduction", 19, 2451), ("non-cleared", 9, 485), ("size", 19, 6837)],
)
def test_plans_have_few_more_payments_than_a_simplex_solution(case, periods, simplex_payments):
    problem = Problem.plain(network_of(paper_ledger(case)), periods)
    paid = solve_schedule(problem, SolveOptions()).paid
    assert np.count_nonzero(payments(paid)) <= 1.25 * simplex_payments


@pytest.mark.parametrize("shape", ["uniform", "hubs", "starved"])
def test_no_period_moves_only_small_change(shape):
    problem = Problem.plain(network_of(random_ledger(500, 2500, shape)), 19)
    largest = payments(solve_schedule(problem, SolveOptions()).paid).max(axis=1)
    assert largest[largest > 0].min() > 100


def test_a_tight_deadline_is_met_without_integer_programming():
    problem = Problem.plain(network_of(paper_ledger("clearing")), 4)
    floor = np.zeros_like(problem.owed)
    floor[-1] = problem.owed[-1]
    problem = replace(problem, floor=floor)
    (paid, _), _ = round_quickly(problem, relax(problem, SolveOptions(gap=1e-3)), SolveOptions())
    assert replays(problem, paid, None)


def test_amounts_past_the_precision_of_floats_clear_exactly():
    big = 4 * 10**17 + 1
    ledger = ledger_of([("A", "B", big), ("B", "C", big - 2), ("B", "D", 2)], {"A": big})
    paid = solve_schedule(Problem.plain(network_of(ledger), 2), SolveOptions()).paid
    assert paid.tolist() == [[big, 0, 0], [big, big - 2, 2]]


def test_integer_programming_mends_a_schedule_or_proves_that_none_exists():
    network = network_of(ledger_of([("A", "B", 10), ("A", "C", 10), ("B", "C", 7)], {"A": 10}))
    floor = np.array([[0, 0, 0], [0, 0, 7]])
    problem, start = replace(Problem.plain(network, 2), floor=floor), np.array([[0, 10, 0]] * 2)
    assert not meets_rules(problem, start, None)
    assert replays(problem, *mend(problem, start, None, SolveOptions()))
    with pytest.raises(NoScheduleError):
        mend(replace(problem, floor=floor + np.array([0, 4, 0])), start, None, SolveOptions())


@pytest.mark.parametrize("seed", range(10))
def test_routing_cancels_as_much_as_a_maximum_flow(seed):
    import networkx as nx

    random = np.random.default_rng(seed)
    graph = nx.gnm_random_graph(15, 30, seed)
    tail, head = np.array(graph.edges).T.copy()
    low, level, high = np.sort(random.integers(0, 20, (3, 30)), axis=0)
    excess = random.integers(-20, 20, 15)
    flows = nx.DiGraph()
    flows.add_weighted_edges_from(zip(tail, head, high - level, strict=True), "capacity")
    flows.add_weighted_edges_from(zip(head, tail, level - low, strict=True), "capacity")
    for node, amount in enumerate(excess):
        flows.add_edge(*(("in", node) if amount > 0 else (node, "out")), capacity=abs(amount))
    left, moved = excess.copy(), level.copy()
    route(tail, head, low, moved, high, left)
    assert ((low <= moved) & (moved <= high)).all()
    change = moved - level
    assert (left - excess == np.bincount(head, change, 15) - np.bincount(tail, change, 15)).all()
    assert (excess.clip(0) - left.clip(0)).sum() == nx.maximum_flow_value(flows, "in", "out")


def test_pro_rata_shortfalls_die_out_in_a_starved_network():
    plain = Problem.plain(network_of(random_ledger(300, 1500, "starved")), 12)
    problem = replace(plain, pro_rata_tolerance=2)
    relaxed = relax(problem, SolveOptions(gap=1e-3))
    (paid, _), _ = round_quickly(
        problem, replace(relaxed, paid=relaxed.paid * 1.001), SolveOptions()
    )
    assert meets_rules(problem, paid, None)
    assert relative_gap(problem.linear_cost(paid), relaxed.lower_bound) <= 2e-3


def test_a_late_chain_of_small_change_moves_up_whole():
    debts = [("A", "B", 1), ("B", "C", 1), ("C", "D", 1), ("X", "Y", 10**6)]
    problem = Problem.plain(network_of(ledger_of(debts, {"A": 1, "X": 10**6})), 6)
    late = np.array([[row > 0, row > 1, row > 2, 10**6] for row in range(6)])
    paid = end_early(problem, Limits.of(problem), late, most_cost=0)
    assert payments(paid).sum(axis=1).tolist() == [10**6 + 1, 1, 1, 0, 0, 0]
