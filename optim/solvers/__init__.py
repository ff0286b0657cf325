"""Solve a scheduling problem: pick a solver, round its answer, and close the gap that is left."""

from dataclasses import replace

import numpy as np

from graphops.combinations import FIRST_ORDER, TERMS, require_compatible
from graphops.plan import relative_gap
from graphops.policy import Solver
from optim.model.evaluation import check_terms, meets_terms, tightened, total_cost
from optim.model.payment_bounds import meets_rules
from optim.model.problem import NoScheduleError, Problem, Relaxed, Schedule
from optim.options import SolveOptions
from optim.rounding import Tables, mend, round_quickly
from optim.solvers.admm import AdmmResult, solve_admm
from optim.solvers.convex import solve_convex
from optim.solvers.first_order import solve_first_order

ALL_AT_ONCE = "all at once"
_REFINEMENTS = 2
_MARGIN_ROUNDS = 8
# Up to this many cumulative payments and minor units, integer programming closes a gap in moments.
_FEW_PAYMENTS = 600
_FEW_UNITS = 10_000


def solve_schedule(
    problem: Problem, options: SolveOptions, solver: Solver = "auto", warm: Relaxed | None = None
) -> Schedule:
    """The best schedule in whole minor units that `options` allows, with a bound on the optimum."""
    method = _method(problem, solver)
    if not problem.network.edge_count and not problem.bailout_budget:
        return _idle(problem, method)
    if _pays_all_at_once(problem):
        cost, worthless = problem.linear_cost(problem.most_paid), np.zeros(problem.funds.shape)
        return Schedule(problem.most_paid, None, cost, cost, ALL_AT_ONCE, cash_prices=worthless)
    relaxed, tables = _rounded(problem, options, method, warm)
    tables = _within_terms(problem, tables, options)
    cost = total_cost(problem, *tables)
    name = relaxed.solver if isinstance(relaxed, AdmmResult) else method
    schedule = Schedule(
        *tables, cost, relaxed.lower_bound, name, False, relaxed.cash_prices, relaxed.prices
    )
    if any(term.constrains for term in problem.terms):
        # A plan that uses a term's tolerance may cost a little less than the bound.
        schedule = replace(schedule, lower_bound=min(schedule.lower_bound, cost))
    if not _is_close(schedule, options) and _is_small(problem):
        schedule = _integer_optimum(problem, schedule, options)
    return replace(schedule, timed_out=options.expired and not _is_close(schedule, options))


def relax(
    problem: Problem, options: SolveOptions, solver: Solver = "auto", warm: Relaxed | None = None
) -> Relaxed:
    """The schedule in fractions of a minor unit."""
    method = _method(problem, solver)
    if method == "first-order":
        return solve_first_order(problem, options, warm)
    if method == "admm":
        return solve_admm(problem, options)
    return solve_convex(problem, options)


def _method(problem: Problem, solver: Solver) -> Solver:
    if solver in ("cvxpy", "admm"):
        return solver
    if not problem.own_terms:
        return "first-order"
    if solver == "first-order":
        require_compatible(FIRST_ORDER, TERMS)
    return "cvxpy"


def _pays_all_at_once(problem: Problem) -> bool:
    """Whether every party can fund its net as soon as it is owed, which no plan can better."""
    network = problem.network
    if network.nets is None or network.is_joint or problem.terms or problem.credit_price:
        return False
    return not network.overdrawn.any() and meets_rules(problem, problem.most_paid, None)


def _idle(problem: Problem, method: str) -> Schedule:
    paid = np.zeros((problem.periods, 0), dtype=np.int64)
    if not meets_rules(problem, paid, None):
        raise NoScheduleError("An entity lacks cash, and nothing is owed to it.")
    cost = problem.linear_cost(paid)
    return Schedule(paid, None, cost, cost, method, prices=None if cost else {})


def _rounded(
    problem: Problem, options: SolveOptions, method: Solver, warm: Relaxed | None
) -> tuple[Relaxed, Tables]:
    """Solve and round, and solve more finely while rounding breaks a rule or costs too much."""
    best: tuple[float, Tables] | None = None
    bound, prices = -np.inf, None
    # Only the first-order solver can go on from where it stopped, each time to a fifth of the gap.
    for turn in range(1 + _REFINEMENTS if method == "first-order" else 1):
        warm = relaxed = relax(problem, replace(options, gap=options.gap / 5**turn), method, warm)
        if relaxed.lower_bound > bound:
            bound, prices = relaxed.lower_bound, relaxed.prices
        tables, holds = round_quickly(problem, relaxed, options)
        if holds:
            cost = problem.policy_cost(*tables)
            best = (cost, tables) if best is None or cost < best[0] else best
        if best and (relative_gap(best[0], bound) <= options.gap or _is_small(problem)):
            break
        if options.expired:
            break
    relaxed = replace(relaxed, lower_bound=bound, prices=prices)
    return relaxed, best[1] if best else mend(problem, *tables, options)


def _within_terms(problem: Problem, tables: Tables, options: SolveOptions) -> Tables:
    """Where rounding breaks a user's inequality, solve again with a margin on it."""
    cautious = problem
    for _ in range(_MARGIN_ROUNDS):
        if meets_terms(problem, *tables):
            return tables
        cautious = tightened(cautious, *tables)
        try:
            _, tables = _rounded(cautious, options, "cvxpy", None)
        except NoScheduleError:
            break
    check_terms(problem, *tables)
    return tables


def _is_small(problem: Problem) -> bool:
    owed = problem.owed
    return not problem.terms and owed.size <= _FEW_PAYMENTS and owed.max(initial=0) <= _FEW_UNITS


def _is_close(schedule: Schedule, options: SolveOptions) -> bool:
    return relative_gap(schedule.objective, schedule.lower_bound) <= options.gap


def _integer_optimum(problem: Problem, schedule: Schedule, options: SolveOptions) -> Schedule:
    """Improve a small schedule, and its bound, by integer programming."""
    from optim.rounding.integer_program import best_schedule

    found = best_schedule(problem, schedule.paid, schedule.injected, options)
    if found is None or not meets_rules(problem, found.paid, found.injected):
        return schedule
    cost = problem.linear_cost(found.paid, found.injected)
    bound = schedule.objective - found.most_gain
    if cost < schedule.objective:
        schedule = replace(schedule, paid=found.paid, injected=found.injected, objective=cost)
    if _is_close(schedule, options) or bound <= schedule.lower_bound:
        return schedule
    # No prices prove a bound that rests on whole numbers.
    return replace(schedule, lower_bound=bound, prices=None)
