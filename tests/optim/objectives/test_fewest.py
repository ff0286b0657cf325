import itertools
import threading
import time
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from graphops.errors import InputError
from graphops.policy import parse_policy
from graphops.synthetic import paper_ledger, random_ledger
from graphops.verify import verify
from optim.clearing import clear
from optim.model.build import build_problem
from optim.model.payment_bounds import meets_rules
from optim.model.problem import UNLIMITED, NoScheduleError, Problem
from optim.model.term import Term
from optim.objectives.fewest import fewest_entities, fewest_liabilities, reweighted, search
from optim.objectives.fewest.open_items import OpenItems
from optim.objectives.fewest.shortfall_flow import bottlenecks
from optim.options import SolveOptions
from tests.support.builders import ledger_of, network_of

EXACT = SolveOptions(gap=0)


def plain(ledger, periods=9):
    return Problem.plain(network_of(ledger), periods)


def left_by(problem, schedule):
    assert meets_rules(problem, schedule.paid, None)
    return problem.owed[-1] - schedule.paid[-1]


def rank(network, left, per_entity):
    return np.count_nonzero(network.by_debtor(left) if per_entity else left), left.sum()


def tiny_problem(random):
    pairs = random.permutation(list(itertools.permutations("ABCD", 2)))[:5]
    debts = [
        (*pair, random.integers(1, 4), {"arrival_period": 2 * (random.random() < 0.1)})
        for pair in pairs
    ]
    cash = {name: random.integers(0, 4) for name in "ABCD"}
    flows = [(pairs[0][0], 2, random.integers(-1, 3))] if random.random() < 0.3 else []
    problem = plain(ledger_of(debts, cash, flows), int(random.integers(1, 4)))
    shape = problem.owed.shape
    rules = {
        "floor": random.random(shape) < 0.1,
        "ceiling": random.integers(1, 6, shape),
        "max_payment": random.choice([1, 2, UNLIMITED], shape[1]),
        "min_cash": random.integers(0, 2, problem.network.entity_count),
        "cash_fraction": Fraction(int(random.integers(2, 4)), 4),
        "pro_rata_tolerance": 1,
    }
    rules["floor"] = rules["floor"].astype(np.int64)
    return replace(problem, **{name: rule for name, rule in rules.items() if random.random() < 0.2})


def every_ending(problem):
    """The remainders of all schedules, by trying every payment in every period."""
    network, owed = problem.network, problem.owed[-1]
    entities = np.arange(network.entity_count)
    out = (network.debtor[:, None] == entities).astype(int)
    gain = (network.creditor[:, None] == entities) - out
    states = np.array(list(itertools.product(*map(range, owed + 1))))
    reached = states[:1]
    for row, funds in enumerate(problem.funds):
        payment = states[:, None] - reached
        most = UNLIMITED if problem.max_payment is None else problem.max_payment
        spendable = float(problem.cash_fraction) * (funds + reached @ gain)
        can = ((payment >= 0) & (payment <= most)).all(2) & (payment @ out <= spendable).all(2)
        can = can.any(1) & (states <= problem.most_paid[row]).all(1)
        if problem.floor is not None:
            can &= (states >= problem.floor[row]).all(1)
        if problem.min_cash is not None:
            can &= (funds + states @ gain >= problem.min_cash).all(1)
        reached = states[can]
    left = owed - reached
    if problem.pro_rata_tolerance is None:
        return left
    debts = owed @ out @ out.T
    stray = np.abs(left * debts - left @ out @ out.T * owed)
    return left[(stray <= problem.pro_rata_tolerance * debts).all(1)]


@pytest.mark.parametrize(
    "seeds", [range(50), pytest.param(range(50, 1000), marks=pytest.mark.slow)]
)
def test_count_and_remainder_agree_with_brute_force(seeds):
    methods = set()
    for seed in seeds:
        problem, per_entity = tiny_problem(np.random.default_rng(seed)), bool(seed % 2)
        solve = fewest_entities if per_entity else fewest_liabilities
        ranks = [rank(problem.network, left, per_entity) for left in every_ending(problem)]
        if not ranks:
            with pytest.raises(NoScheduleError):
                solve(problem, EXACT)
            continue
        schedule = solve(problem, EXACT)
        assert rank(problem.network, left_by(problem, schedule), per_entity) == min(ranks), seed
        assert schedule.objective == schedule.lower_bound == min(ranks)[0], seed
        methods.add(schedule.solver)
    assert methods >= {"SCIP, timeless", "SCIP, timed"}


def test_bottlenecks_are_exact_and_exclude_no_workable_choice():
    found = 0
    for seed in range(15):
        network = tiny_problem(np.random.default_rng(seed)).network
        counting = OpenItems(Problem.plain(network, 1), per_entity=False)
        every = np.array(list(itertools.product(*map(range, network.amount + 1))))
        kept = np.array([network.by_debtor(left) - network.by_creditor(left) for left in every])
        workable = every[(kept >= counting.shortfall).all(1)] > 0
        for is_open in map(np.array, itertools.product([False, True], repeat=5)):
            cuts = bottlenecks(counting, is_open, EXACT)
            assert bool(cuts) != (workable <= is_open).all(1).any()
            assert all(workable[:, cut].any(1).all() and not is_open[cut].any() for cut in cuts)
            found += len(cuts)
    assert found


def test_the_papers_example():
    ledger = paper_ledger("non-cleared")
    policy = parse_policy({"objective": "fewest-liabilities", "periods": 9, "compression": "none"})
    (summary,) = verify(clear(ledger, policy), ledger, policy).plan.currencies.values()
    assert (summary.status, summary.non_cleared, summary.lower_bound) == ("optimal", 10, 10)
    assert round(summary.remaining_minor / 1e6, 2) == 29.78


@pytest.mark.parametrize(
    ("size", "count"), [((200, 2000), 53), pytest.param((1000, 5000), 364, marks=pytest.mark.slow)]
)
def test_the_papers_recipe_at_larger_sizes(size, count):
    problem = plain(paper_ledger("non-cleared", *size))
    schedule = fewest_liabilities(problem, SolveOptions())
    assert np.count_nonzero(left_by(problem, schedule)) == schedule.lower_bound == count


def test_the_heuristic_comes_close_with_a_true_bound():
    problem = plain(paper_ledger("non-cleared", 200, 2000))
    schedule = reweighted(problem, SolveOptions(), per_entity=False)
    assert schedule.objective == np.count_nonzero(left_by(problem, schedule))
    assert 45 <= schedule.lower_bound <= 53 <= schedule.objective <= 60


def test_the_heuristic_minds_a_short_horizon():
    problem = plain(paper_ledger("non-cleared"), periods=2)
    schedule = reweighted(problem, SolveOptions(), per_entity=False)
    assert 64 <= np.count_nonzero(left_by(problem, schedule)) <= 80


def test_the_two_counts_choose_differently():
    debts = [("A", "B", 4), ("A", "C", 2), ("A", "D", 2), ("B", "E", 4)]
    problem = plain(ledger_of(debts, {"A": 4}))
    assert left_by(problem, fewest_entities(problem, EXACT)).tolist() == [0, 2, 2, 0]
    assert reweighted(problem, EXACT, per_entity=True).objective == 1
    assert fewest_liabilities(problem, EXACT).objective == 2


def test_a_cycle_without_cash_stays_open():
    problem = plain(ledger_of([("A", "B", 500), ("B", "C", 500), ("C", "A", 500)], {"A": 0}))
    schedule = fewest_liabilities(problem, EXACT)
    assert (schedule.objective, schedule.lower_bound, schedule.solver) == (3, 3, "SCIP, timed")


def test_one_cent_short_of_a_huge_debt_counts():
    huge = 10**13
    debts = [("A", "B", huge), ("B", "C", huge), ("C", "D", huge)]
    problem = plain(ledger_of(debts, {"A": huge - 1}))
    schedule = fewest_liabilities(problem, EXACT)
    assert (schedule.objective, schedule.lower_bound) == (3, 3)
    assert left_by(problem, schedule).tolist() == [1, 1, 1]


def test_nothing_to_choose():
    cleared = fewest_liabilities(plain(ledger_of([("A", "B", 5)], {"A": 5})), EXACT)
    empty = fewest_entities(plain(ledger_of([("A", "B", 5, {"hold": True})])), EXACT)
    assert (cleared.objective, cleared.paid[0, 0], empty.objective, empty.paid.size) == (0, 5, 0, 0)


def test_other_costs_time_the_payments():
    network = network_of(ledger_of([("A", "B", 900), ("A", "C", 5000)], {"A": 900}))
    policy = parse_policy({"periods": 3, "costs": {"liability": 0, "squared_payments": 1}})
    schedule = fewest_liabilities(build_problem(network, policy), SolveOptions())
    assert schedule.objective == 1
    assert schedule.paid[:, 0] == pytest.approx([300, 600, 900], abs=2)


def test_a_users_constraint_holds():
    class FirstDebtStays(Term):
        def constraints(self, plan):
            return [plan.liabilities[-1, 0] >= 1]

    network = network_of(ledger_of([("A", "B", 300), ("A", "C", 400)], {"A": 400}))
    problem = build_problem(network, parse_policy({"periods": 2}), [FirstDebtStays()])
    schedule = fewest_liabilities(problem, SolveOptions())
    assert left_by(problem, schedule).tolist() == [300, 0]
    assert schedule.objective == schedule.lower_bound == 1


def test_a_bailout_is_refused():
    with pytest.raises(InputError, match="bailout"):
        fewest_liabilities(replace(plain(ledger_of([("A", "B", 5)])), bailout_budget=1), EXACT)


def test_a_network_too_large_for_scip_gets_the_heuristic(monkeypatch):
    monkeypatch.setattr(search, "_LARGEST_TIMELESS", 10)
    schedule = fewest_liabilities(plain(paper_ledger("non-cleared")), SolveOptions())
    assert schedule.solver == "reweighted l1"
    assert schedule.lower_bound < 10 <= schedule.objective and not schedule.timed_out


@pytest.mark.parametrize("seconds", [1e-9, 1.5])
def test_a_time_limit_gives_a_valid_schedule_and_its_gap(seconds):
    problem = plain(random_ledger(1000, 5000, "starved"))
    schedule = fewest_liabilities(problem, SolveOptions(0, time.monotonic() + seconds))
    assert schedule.timed_out
    assert 0 < schedule.lower_bound < schedule.objective
    assert schedule.objective == np.count_nonzero(left_by(problem, schedule))


def test_an_interrupt_stops_scip():
    running = []

    def interrupt(stage, gap):
        running.extend(thread for thread in threading.enumerate() if thread.name == "native solver")
        if running:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fewest_liabilities(
            plain(random_ledger(1000, 5000, "starved")), SolveOptions(progress=interrupt)
        )
    running[0].join(60)
    assert not running[0].is_alive()
