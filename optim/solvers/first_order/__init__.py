"""The schedule for a policy's costs and rules, by a first-order method with a proven bound."""

from optim.model.problem import Problem, Relaxed
from optim.options import SolveOptions
from optim.solvers.first_order.driver import Driver
from optim.solvers.first_order.scaled_problem import graph_of
from optim.solvers.first_order.thread_pool import pool_for


def solve_first_order(
    problem: Problem, options: SolveOptions, warm: Relaxed | None = None
) -> Relaxed:
    """A schedule within `options.gap` of its lower bound, or the best found when time runs out.

    The schedule stays within cash and below the ceilings. It meets the other rules to a
    tolerance. Raises NoScheduleError on a proof that no schedule meets them.
    """
    if problem.own_terms:
        raise ValueError("The first-order solver takes no terms written in Python.")
    graph = graph_of(problem)
    with pool_for(graph, bool(problem.terms)) as pool:
        return Driver(problem, graph, pool, options, warm).run()
