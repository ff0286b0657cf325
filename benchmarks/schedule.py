"""The exact schedule beside HiGHS simplex and OR-Tools PDLP, on the same LP and tolerance.

Our time includes rounding to whole minor units. A peer's time leaves out building its model, and
its answer is in floats. Set CLEARING_TEST_DATA to add the reference cases.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import highspy
import numpy as np
from ortools.pdlp import solve_log_pb2, solvers_pb2
from ortools.pdlp.python import pdlp
from scipy import sparse

from benchmarks.common import print_table, timed
from graphops.files.read import read_ledger
from graphops.plan import relative_gap
from graphops.synthetic import paper_ledger, random_ledger
from optim.effort import Effort
from optim.problem import Problem
from optim.schedule import solve_schedule
from optim.threads import thread_count
from tests.builders import network_of

GAP = 1e-4
PERIODS = 19
REPEATS = 5
REFERENCE_CASES = {"cases/tight-cash": 19, "cases/hubs": 19, "data/interbank-2016q1": 9}
FIRST_SOLVE = """
from benchmarks.schedule import *
problem = Problem.plain(network_of(random_ledger(100, 500)), PERIODS)
print(timed(lambda: solve_schedule(problem, Effort(GAP)))[1])
"""


@dataclass
class Program:
    """Minimise offset + cost @ x, with rows @ x <= limit and 0 <= x <= upper."""

    offset: float
    cost: np.ndarray
    rows: sparse.csc_matrix
    limit: np.ndarray
    upper: np.ndarray


def program_of(problem):
    """The LP in cumulative payments, with amounts scaled to a mean of 1."""
    network, periods = problem.network, problem.periods
    edges, money = network.edge_count, network.amount.mean()
    debts, claims = (
        sparse.csr_matrix((np.ones(edges), (side, np.arange(edges))), (network.entity_count, edges))
        for side in (network.debtor, network.creditor)
    )
    now, before = sparse.eye(periods, format="csr"), sparse.eye(periods, k=-1, format="csr")
    cash = sparse.kron(now, debts, "csr") - sparse.kron(before, claims, "csr")
    never_back = sparse.kron((before - now)[1:], sparse.eye(edges), "csr")
    return Program(
        offset=(periods + 1) * (network.weight @ network.amount) / money,
        cost=-np.tile(network.weight, periods),
        rows=sparse.vstack([cash, never_back], "csc"),
        limit=np.append(np.tile(network.cash / money, periods), np.zeros(never_back.shape[0])),
        upper=np.tile(network.amount / money, periods),
    )


def run_highs(program, cap):
    """Return the seconds taken, and the solution unless the cap was reached."""
    model, rows = highspy.HighsLp(), program.rows
    model.num_row_, model.num_col_ = rows.shape
    model.offset_, model.col_cost_ = program.offset, program.cost
    model.col_lower_, model.col_upper_ = np.zeros_like(program.upper), program.upper
    model.row_lower_, model.row_upper_ = np.full_like(program.limit, -np.inf), program.limit
    matrix = model.a_matrix_
    matrix.start_, matrix.index_, matrix.value_ = rows.indptr, rows.indices, rows.data
    highs = highspy.Highs()
    options = {"output_flag": False, "solver": "simplex", "time_limit": cap}
    options |= {"primal_feasibility_tolerance": GAP, "dual_feasibility_tolerance": GAP}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.passModel(model)
    _, seconds = timed(highs.run)
    solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return seconds, np.array(highs.getSolution().col_value) if solved else None


def run_pdlp(program, cap):
    model = pdlp.QuadraticProgram()
    model.objective_offset, model.objective_vector = program.offset, program.cost
    model.constraint_matrix = program.rows
    model.constraint_lower_bounds = np.full_like(program.limit, -np.inf)
    model.constraint_upper_bounds = program.limit
    model.variable_lower_bounds = np.zeros_like(program.upper)
    model.variable_upper_bounds = program.upper
    options = solvers_pb2.PrimalDualHybridGradientParams(num_threads=thread_count())
    options.termination_criteria.time_sec_limit = cap
    tolerance = options.termination_criteria.simple_optimality_criteria
    tolerance.eps_optimal_absolute = tolerance.eps_optimal_relative = GAP
    result, seconds = timed(lambda: pdlp.primal_dual_hybrid_gradient(model, options))
    solved = result.solve_log.termination_reason == solve_log_pb2.TERMINATION_REASON_OPTIMAL
    return seconds, result.primal_solution if solved else None


def count_payments(paid):
    return int((np.diff(paid, axis=0, prepend=0) >= 0.5).sum())


def compare(name, problem, cap):
    runs = [timed(lambda: solve_schedule(problem, Effort(GAP))) for _ in range(REPEATS)]
    ours, seconds = runs[0][0], float(np.median([seconds for _, seconds in runs]))
    row = {"network": name, "ours, s": seconds}
    program, money = program_of(problem), problem.network.amount.mean()
    peers = {"HiGHS": run_highs(program, cap), "PDLP": run_pdlp(program, cap)}
    for peer, (peer_seconds, solution) in peers.items():
        row[f"{peer}, s"] = f"{'over ' * (solution is None)}{peer_seconds:.1f}"
        if solution is not None:
            cost = problem.linear_cost(money * solution.reshape(problem.periods, -1))
            if abs(cost - ours.objective) > 100 * GAP * cost:
                raise RuntimeError(f"{name}: {peer} has {cost}, and we have {ours.objective}")
    fastest, solution = min(peers.values(), key=lambda run: run[0])
    row["faster peer / ours"] = f"{'over ' * (solution is None)}{fastest / seconds:.0f}"
    row["objective"] = f"{ours.objective:,.2f}"
    row["proven gap"] = relative_gap(ours.objective, ours.lower_bound)
    row["payments"] = count_payments(ours.paid)
    if (vertex := peers["HiGHS"][1]) is not None:
        row["HiGHS's payments"] = count_payments(money * vertex.reshape(problem.periods, -1))
    return row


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
    parser.add_argument("--cap", type=float, default=15.0, help="seconds allowed to each peer")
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
