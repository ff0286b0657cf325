"""The control problem in CVXPY, for any mix of costs and constraints (§4, appendix A)."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from optim.model.injections import injected_total, least_injections
from optim.model.problem import NoScheduleError, Problem, Relaxed
from optim.native.background import StalledError
from optim.options import SolveOptions
from optim.solvers.first_order import solve_first_order

# Rounding a remainder and its debtor's total moves it less than this from its pro-rata share.
_PRO_RATA_ROOM_MINOR = 2
_FALLBACK_TIME_SHARE = 0.2


def solve_convex(problem: Problem, options: SolveOptions) -> Relaxed:
    """Solve with HiGHS when the problem is linear, and else with Clarabel.

    When time runs out, the result is the best point at hand, with a bound that still holds.
    """
    if not problem.network.edge_count:
        return _without_edges(problem)
    if problem.floor is not None and (problem.floor > problem.most_paid).any():
        raise NoScheduleError("More must be paid than may be.")
    fallback = _fallback(problem, options)
    tolerance = problem.pro_rata_tolerance or 0
    try:
        return _solve(problem, max(tolerance - _PRO_RATA_ROOM_MINOR, 0), fallback, options)
    except NoScheduleError:
        if not tolerance:
            raise
    return _solve(problem, tolerance, fallback, options)


def _fallback(problem: Problem, options: SolveOptions) -> Relaxed:
    """What to fall back on when time runs out: if there is a limit, the linear costs' optimum."""
    if problem.terms and math.isfinite(options.deadline):
        return solve_first_order(replace(problem, terms=()), options.share(_FALLBACK_TIME_SHARE))
    return Relaxed(np.zeros(problem.owed.shape), None, -math.inf)


def _solve(problem: Problem, band: int, fallback: Relaxed, options: SolveOptions) -> Relaxed:
    from optim.solvers.convex.backends import solve_conic, solve_linear
    from optim.solvers.convex.program import ConvexProgram

    model = ConvexProgram.of(problem, band)
    solve = solve_linear if model.program.is_lp() else solve_conic
    known = model.bound_without_cash()
    if model.costs_only_add:
        known = max(known, fallback.lower_bound)
    with suppress(StalledError):
        relaxed = model.relaxed(solve(model.program, options))
        # A solver that was stopped before it bettered the bound is far from a useful point.
        if not options.expired or relaxed.lower_bound > known:
            return relaxed
    return replace(fallback, lower_bound=known, cash_prices=None)


def _without_edges(problem: Problem) -> Relaxed:
    paid = np.zeros((problem.periods, 0), dtype=np.int64)
    injected = least_injections(problem, paid)
    if injected_total(injected) > problem.bailout_budget:
        raise NoScheduleError("An entity is short of cash, and nothing is owed to it.")
    return Relaxed(
        paid.astype(np.float64),
        injected.astype(np.float64) if problem.bailout_budget else None,
        problem.linear_cost(paid, injected),
        np.zeros(injected.shape),
    )
