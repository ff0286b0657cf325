"""Native solvers in the background, and several of them at once."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from flows.api import solve
from graphops.policy import Policy
from graphops.synthetic import random_ledger
from optim.native import background
from optim.rounding import integer_program
from tests.support.builders import MONDAY, ledger_of


def test_two_threads_can_solve_integer_programs_at_once(monkeypatch):
    # With debts of a few cents, whole units miss the bound, and HiGHS has to close the gap.
    ledger = ledger_of([("A", "B", 7), ("A", "C", 5), ("B", "C", 9)], {"A": 9, "B": 1})
    policy = Policy(periods=4, start_date=MONDAY, constraints={"cash_fraction": "0.5"})
    alone = solve(ledger, policy=policy)
    both_there, run_highs, met = threading.Barrier(2, timeout=30), integer_program.run_highs, []

    def together(*arguments, **settings):
        met.append(both_there.wait())
        return run_highs(*arguments, **settings)

    monkeypatch.setattr(integer_program, "run_highs", together)
    with ThreadPoolExecutor(2) as threads:
        for verified in threads.map(lambda _: solve(ledger, policy=policy), range(2)):
            pd.testing.assert_frame_equal(verified.payments, alone.payments)
    assert sorted(set(met)) == [0, 1]


SETTINGS = {
    "first-order": {"solver": "first-order"},
    "joint": {"compression": "joint"},
    "cvxpy with HiGHS": {"solver": "cvxpy"},
    "cvxpy with Clarabel": {"solver": "cvxpy", "costs": {"squared_payments": 1e-4}},
    "convex costs": {"costs": {"squared_payments": 1e-4}},
    "admm": {"solver": "admm"},
    "reweighted": {"solver": "reweighted", "objective": "fewest-liabilities"},
    "SCIP": {"objective": "fewest-liabilities"},
    "pro-rata": {"solver": "pro-rata"},
    "none": {"solver": "none"},
    "bailout": {"bailout": {"allowed": True}},
}


@pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)
def test_every_solver_gives_two_threads_what_it_gives_one(settings):
    ledgers = [random_ledger(8, 20, "starved", seed) for seed in range(2)]
    policy = {"periods": 3, "start_date": MONDAY} | settings
    both_there = threading.Barrier(2, timeout=30)

    def together(ledger):
        both_there.wait()
        return solve(ledger, policy=policy)

    with ThreadPoolExecutor(2) as threads:
        plans = list(threads.map(together, ledgers))
    for verified, ledger in zip(plans, ledgers, strict=True):
        pd.testing.assert_frame_equal(verified.statement, solve(ledger, policy=policy).statement)


def test_a_listener_that_raises_stops_the_solver(monkeypatch):
    monkeypatch.setattr(background, "REPORT_SECONDS", 0.01)
    started, stopped = threading.Event(), threading.Event()

    def spin(should_stop):
        started.set()
        while not should_stop():
            time.sleep(0.001)
        stopped.set()

    def report():
        if started.is_set():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        background.run_in_background(spin, report)
    assert stopped.wait(5)
