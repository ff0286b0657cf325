"""Each convex cost in the compiled solver, beside the linear cost and beside CVXPY.

Our time includes rounding to whole minor units. `solver = "cvxpy"` is HiGHS for the two sums of
absolute values, and else Clarabel. SCS and OSQP get the same CVXPY program at our tolerance. They
prove no bound, and their plans break the rules a little, so their error in cost is shown.
"""

import argparse
import time
import warnings

import cvxpy as cp
import numpy as np

from benchmarks.common import print_table, timed
from graphops.plan import relative_gap
from graphops.policy import parse_policy
from graphops.synthetic import paper_ledger
from optim.model.build import build_problem
from optim.model.costs import COSTS
from optim.options import SolveOptions
from optim.solvers import solve_schedule
from optim.solvers.convex import solve_convex
from optim.solvers.convex.program import ConvexProgram
from tests.support.builders import network_of

PERIODS = 10
GAP = 1e-4


def ours(problem, repeats):
    # The first solve loads the compiled code.
    runs = [timed(lambda: solve_schedule(problem, SolveOptions(GAP))) for _ in range(repeats + 1)]
    return runs[0][0], float(np.median([seconds for _, seconds in runs[1:]]))


def through_the_product(problem, cap):
    """The seconds that `solver = "cvxpy"` takes, or None if it is stopped."""
    options = SolveOptions(GAP, time.monotonic() + cap)
    _, seconds = timed(lambda: solve_convex(problem, options))
    return None if options.expired else seconds


def first_order_peer(problem, cap):
    """The seconds and cost of the faster of SCS and OSQP, or None if neither finishes."""
    best = None
    for solver, limit in ((cp.SCS, "time_limit_secs"), (cp.OSQP, "time_limit")):
        program, started = ConvexProgram.of(problem, 0).program, time.perf_counter()
        try:
            program.solve(solver=solver, eps_abs=GAP, eps_rel=GAP, **{limit: cap})
        except cp.SolverError:  # OSQP takes no norms.
            continue
        seconds = time.perf_counter() - started
        if program.status == cp.OPTIMAL and seconds < cap:
            best, cap = (solver, seconds, program.value), seconds
    return best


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
            exact = through_the_product(problem, cap)
            row["CVXPY, s"] = exact or f"over {cap:.0f}"
            row["times faster"] = f"{'over ' * (exact is None)}{(exact or cap) / seconds:.0f}"
            if peer := first_order_peer(problem, cap):
                solver, peer_seconds, cost = peer
                row["SCS or OSQP"] = f"{solver}, {peer_seconds:.1f} s"
                row["its error"] = cost / schedule.objective - 1
                row["times faster than it"] = peer_seconds / seconds
        yield row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--liabilities", type=int, default=5000, help="five to a party")
    parser.add_argument("--weight", type=float, default=1.0, help="a mean debt is 1.65")
    parser.add_argument("--cap", type=float, default=30, help="seconds for a peer; 0 for no peers")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    network = network_of(paper_ledger("size", options.liabilities // 5, options.liabilities))
    print_table(list(compare(network, options.weight, options.cap, options.repeats)))


if __name__ == "__main__":
    main()
