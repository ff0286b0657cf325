"""The exact schedule beside HiGHS's hipdlp and simplex and OR-Tools' PDLP, at one tolerance.

Our time includes rounding to whole minor units. A peer's time leaves out building its model, and
its answer is in floats.
Set CLEARING_TEST_DATA to add the reference cases.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import print_table, timed
from benchmarks.lp_peers import GAP, cumulative_form, run_highs, run_pdlp
from graphops.files.read import read_ledger
from graphops.plan import relative_gap
from graphops.synthetic import paper_ledger, random_ledger
from optim.model.problem import Problem
from optim.options import SolveOptions
from optim.solvers import solve_schedule
from tests.support.builders import network_of

PERIODS = 19
REPEATS = 5
REFERENCE_CASES = {"cases/tight-cash": 19, "cases/hubs": 19, "data/interbank-2016q1": 9}
FIRST_SOLVE = """
from benchmarks.schedule import *
problem = Problem.plain(network_of(random_ledger(100, 500)), PERIODS)
print(timed(lambda: solve_schedule(problem, SolveOptions(GAP)))[1])
"""


def count_payments(paid):
    return int((np.diff(paid, axis=0, prepend=0) >= 0.5).sum())


def compare(name, problem, cap):
    runs = [timed(lambda: solve_schedule(problem, SolveOptions(GAP))) for _ in range(REPEATS)]
    ours, seconds = runs[0][0], float(np.median([seconds for _, seconds in runs]))
    figures = {
        "objective": f"{ours.objective:,.2f}",
        "proven gap": relative_gap(ours.objective, ours.lower_bound),
        "payments": count_payments(ours.paid),
    }
    row, program = {"network": name, "ours, s": seconds}, cumulative_form(problem)
    peers = {solver: run_highs(program, cap, solver) for solver in ("hipdlp", "simplex")}
    peers["PDLP"] = run_pdlp(program, cap)
    for peer, (peer_seconds, paid) in peers.items():
        row[f"{peer}, s"] = f"{'over ' * (paid is None)}{peer_seconds:.2f}"
        if paid is not None and abs(problem.linear_cost(paid) / ours.objective - 1) > 0.01:
            raise RuntimeError(f"{name}: {peer} and our solver disagree on the optimum")
    fastest, paid = min(peers.values(), key=lambda run: run[0])
    row["fastest peer / ours"] = f"{'over ' * (paid is None)}{fastest / seconds:.0f}"
    vertex = peers["simplex"][1]
    return row | figures | {"simplex's payments": "" if vertex is None else count_payments(vertex)}


def problems():
    yield "paper-size", Problem.plain(network_of(paper_ledger("size")), PERIODS)
    for shape in ("uniform", "hubs", "starved"):
        yield (
            f"random-{shape}",
            Problem.plain(network_of(random_ledger(1000, 5000, shape)), PERIODS),
        )
    if data := os.environ.get("CLEARING_TEST_DATA"):
        for case, periods in REFERENCE_CASES.items():
            folder = Path(data, case)
            ledger = read_ledger(folder / "liabilities.csv", folder / "cash.csv").ledger
            yield folder.name, Problem.plain(network_of(ledger), periods)


def first_solves():
    """A new process's first schedule, with an empty cache of compiled code and then a full one."""
    with tempfile.TemporaryDirectory() as cache:
        command, env = [sys.executable, "-c", FIRST_SOLVE], os.environ | {"NUMBA_CACHE_DIR": cache}
        return {
            f"first solve, {state}, s": float(subprocess.check_output(command, env=env))
            for state in ("compiling", "cached")
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", help="run only these, without the compilation")
    parser.add_argument("--cap", type=float, default=10.0, help="seconds allowed to each peer")
    options = parser.parse_args()
    print_table(
        [
            compare(name, problem, options.cap)
            for name, problem in problems()
            if name in options.networks or not options.networks
        ]
    )
    if not options.networks:
        print()
        print_table([first_solves()])


if __name__ == "__main__":
    main()
