"""Each convex cost in the compiled solver, beside the linear cost and beside CVXPY.

Our time includes rounding to whole minor units. The peer is `solver = "cvxpy"` before rounding:
HiGHS for the two sums of absolute values, and else Clarabel.
"""

import argparse
import multiprocessing

import numpy as np

from benchmarks.common import print_table, timed
from graphops.plan import relative_gap
from graphops.policy import parse_policy
from graphops.synthetic import paper_ledger, random_ledger
from optim.model.build import build_problem
from optim.model.costs import COSTS
from optim.model.problem import Problem
from optim.options import SolveOptions
from optim.solvers import solve_schedule
from optim.solvers.convex import solve_convex
from tests.support.builders import network_of

PERIODS = 10
GAP = 1e-4


def ours(problem, repeats):
    # The first solve loads the compiled code.
    runs = [timed(lambda: solve_schedule(problem, SolveOptions(GAP))) for _ in range(repeats + 1)]
    return runs[0][0], float(np.median([seconds for _, seconds in runs[1:]]))


def with_cvxpy(problem):
    return timed(lambda: solve_convex(problem, SolveOptions(GAP)))[1]


def peer_seconds(problem, cap):
    """The seconds that CVXPY takes, or None. Only killing its process stops it in time."""
    with multiprocessing.get_context("spawn").Pool(1) as process:
        process.apply(with_cvxpy, [Problem.plain(network_of(random_ledger(5, 10)), 2)])
        try:
            return process.apply_async(with_cvxpy, [problem]).get(cap)
        except multiprocessing.TimeoutError:
            return None


def compare(network, weight, cap, repeats):
    def problem_with(costs):
        return build_problem(network, parse_policy({"periods": PERIODS, "costs": costs}))

    _, linear = ours(problem_with({}), repeats)
    yield {"cost": "liability alone", "ours, s": linear}
    for key in COSTS:
        problem = problem_with({key: weight})
        schedule, seconds = ours(problem, repeats)
        row = {
            "cost": key,
            "ours, s": seconds,
            "proven gap": relative_gap(schedule.objective, schedule.lower_bound),
            "times the linear": seconds / linear,
        }
        if cap:
            exact = peer_seconds(problem, cap)
            row["CVXPY, s"] = exact or f"over {cap:.0f}"
            row["times faster"] = f"{'over ' * (exact is None)}{(exact or cap) / seconds:.0f}"
        yield row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--liabilities", type=int, default=5000, help="five to a party")
    parser.add_argument("--weight", type=float, default=1.0, help="a mean debt is 1.65")
    parser.add_argument("--cap", type=float, default=25, help="seconds for a peer; 0 for no peers")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    network = network_of(paper_ledger("size", options.liabilities // 5, options.liabilities))
    print_table(list(compare(network, options.weight, options.cap, options.repeats)))


if __name__ == "__main__":
    main()
