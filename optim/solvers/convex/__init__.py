"""The control problem in CVXPY, for any mix of costs and constraints (§4, appendix A)."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from optim.model.injections import injected_total, least_injections
from optim.model.payment_bounds import checked_limits
from optim.model.problem import LARGEST_EXACT, NoScheduleError, NumericalError, Problem, Relaxed
from optim.native.background import StalledError
from optim.options import SolveOptions
from optim.solvers.first_order import solve_first_order

# Rounding a remainder and its debtor's total moves it less than this from its pro-rata share.
_PRO_RATA_ROOM_MINOR = 2
_FALLBACK_TIME_SHARE = 0.2
_WIDEST_SPAN = 1e8


def solve_convex(problem: Problem, options: SolveOptions) -> Relaxed:
    """Solve with HiGHS when the problem is linear, and else with Clarabel.

    When time runs out, the result is the best point at hand, with a bound that still holds.
    """
    if not problem.network.edge_count:
        return _without_edges(problem)
    if problem.floor is not None and (problem.floor > problem.most_paid).any():
        raise NoScheduleError("More must be paid than may be.")
    if _spans_widely(problem):
        # This sees in integers a shortfall that the solver would take for noise.
        checked_limits(problem)
    try:
        return _within_tolerance(problem, options)
    except (NoScheduleError, NumericalError) as verdict:
        if isinstance(verdict, NoScheduleError) and not _spans_widely(problem):
            raise
    # The first-order solver says "no schedule" only with a proof.
    relaxed = solve_first_order(replace(problem, terms=problem.convex_costs), options)
    if any(term.constrains for term in problem.terms):
        raise NumericalError(
            "The solver found no plan, but with amounts of such different sizes that proves "
            "nothing. Loosen the terms, or plan the largest debts apart."
        )
    # A user's own cost may be negative.
    return replace(relaxed, lower_bound=-math.inf) if problem.own_terms else relaxed


def _spans_widely(problem: Problem) -> bool:
    """Whether the smallest amount may be lost in a solver's tolerance on the largest."""
    amounts = np.r_[problem.owed[-1], np.abs(problem.funds[-1])]
    largest = problem.owed[-1].max()
    return bool(
        largest
        > min(LARGEST_EXACT, _WIDEST_SPAN * float(amounts[amounts > 0].min(initial=largest)))
    )


def _within_tolerance(problem: Problem, options: SolveOptions) -> Relaxed:
    """Solve with room to round pro-rata remainders in, or else with the whole tolerance."""
    fallback = _fallback(problem, options)
    tolerance = problem.pro_rata_tolerance or 0
    try:
        return _solve(problem, max(tolerance - _PRO_RATA_ROOM_MINOR, 0), fallback, options)
    except NoScheduleError:
        if not tolerance:
            raise
    return _solve(problem, tolerance, fallback, options)


def _fallback(problem: Problem, options: SolveOptions) -> Relaxed:
    """What to fall back on when time runs out: if there is a limit, the policy's own optimum."""
    if problem.terms and math.isfinite(options.deadline):
        plain = replace(problem, terms=problem.convex_costs)
        return solve_first_order(plain, options.share(_FALLBACK_TIME_SHARE))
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
        if not options.expired:
            return relaxed
        if relaxed.lower_bound > known:
            return replace(relaxed, prices=None)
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
        None,
    )
