"""The schedule for linear costs and rules, by a first-order method with a proven bound."""

from optim.model.problem import Problem, Relaxed
from optim.options import Effort
from optim.solvers.first_order.driver import Search
from optim.solvers.first_order.scaled_problem import graph_of
from optim.solvers.first_order.thread_pool import team_for

__all__ = ["solve_first_order", "supports"]


def supports(problem: Problem) -> bool:
    """Whether `solve_first_order` can take the problem."""
    return not problem.terms


def solve_first_order(problem: Problem, effort: Effort, warm: Relaxed | None = None) -> Relaxed:
    """A schedule within `effort.gap` of its lower bound, or the best found when time runs out.

    The schedule stays within cash and below the ceilings. It meets the other rules to a
    tolerance. Raises NoScheduleError on a proof that no schedule meets them.
    """
    if not supports(problem):
        raise ValueError("The first-order solver takes only linear costs and rules.")
    graph = graph_of(problem)
    with team_for(graph) as team:
        return Search(problem, graph, team, effort, warm).run()
