"""The coordinator sets the penalty, stops on the residuals, and proves the bound."""

import math
from dataclasses import dataclass

import numpy as np

from graphops.combinations import (
    ADMM,
    BAILOUT,
    PRICED_CREDIT,
    PRO_RATA,
    TERMS,
    cost,
    require_compatible,
)
from optim.model.payment_bounds import checked_limits, has_hard_rules
from optim.model.problem import NoScheduleError, Problem, Relaxed
from optim.options import SolveOptions
from optim.solvers.admm.agents import SIZE_EXPONENT, Values
from optim.solvers.admm.groups import make_groups
from optim.solvers.admm.rounds import Rounds
from optim.solvers.first_order.bound import cash_prices, lower_bound, prices_of, proves_infeasible
from optim.solvers.first_order.feasible_plan import feasible_plan
from optim.solvers.first_order.pdhg import EPOCH_SHARE, Point
from optim.solvers.first_order.scaled_problem import ScaledProblem, graph_of, scale_problem
from optim.solvers.first_order.step_sizes import rebalanced
from optim.solvers.first_order.thread_pool import KernelPool, pool_for
from optim.solvers.first_order.warm_start import origin

MAX_ROUNDS = 20_000

_STRIDE = 20
_FIRST_BALANCE = 4.0
_SMALLEST_RESIDUAL = 1e-9
# The round from which to look, ever more rarely, for a proof that no schedule exists.
_FIRST_DOUBT = 200.0


@dataclass(frozen=True, eq=False, kw_only=True)
class AdmmResult(Relaxed):
    """ADMM's result. Its residuals are relative to all that is owed, and to a period's cost."""

    rounds: int
    primal_residual: float
    dual_residual: float

    @property
    def solver(self) -> str:
        return (
            f"admm ({self.rounds} rounds, primal residual {self.primal_residual:.1e}, "
            f"dual residual {self.dual_residual:.1e})"
        )


def solve_admm(problem: Problem, options: SolveOptions) -> AdmmResult:
    """Run rounds until both residuals are within the gap, or time or the rounds run out."""
    _refuse_unsupported(problem)
    limits, workers = checked_limits(problem), options.workers
    model = scale_problem(problem, limits, graph_of(problem), problem.periods)
    rounds = Rounds(make_groups(problem, limits, workers.worker_count), workers)
    with pool_for(model.graph) as pool:
        primal, dual = _negotiate(model, pool, rounds, options)
        point = _point(model, rounds.result())
        bound = lower_bound(model, pool, point)
    return AdmmResult(
        feasible_plan(model, point.paid, point.injected).paid,
        None,
        bound,
        cash_prices(model, point),
        prices_of(model, point),
        rounds=rounds.count,
        primal_residual=primal,
        dual_residual=dual,
    )


def _refuse_unsupported(problem: Problem) -> None:
    in_use = {
        TERMS: bool(problem.own_terms),
        PRO_RATA: problem.pro_rata_tolerance is not None,
        PRICED_CREDIT: bool(problem.credit_price),
        BAILOUT: bool(problem.bailout_budget),
    } | {cost(each.key): True for each in problem.convex_costs}
    require_compatible(ADMM, *(choice for choice, is_used in in_use.items() if is_used))


def _negotiate(
    model: ScaledProblem, pool: KernelPool, rounds: Rounds, options: SolveOptions
) -> tuple[float, float]:
    """Run rounds until it is time to stop, and return the last primal and dual residuals."""
    # Only orders of magnitude reach the agents, through the penalty.
    unit_penalty = 2.0 ** round(math.log2(model.reward * model.money ** (SIZE_EXPONENT - 1)))
    tolerance = max(options.gap, _SMALLEST_RESIDUAL)
    balance, restarted_at, doubt_at = _FIRST_BALANCE, 0, _FIRST_DOUBT
    rounds.restart(balance * unit_penalty)
    while True:
        report = rounds.run(_STRIDE)
        primal = float(report.primal_residual.sum()) / model.volume
        dual = float(report.dual_residual.sum()) / (model.volume * model.reward)
        options.progress("schedule", min(max(primal, dual), 1.0))
        if max(primal, dual) <= tolerance or options.expired or rounds.count >= MAX_ROUNDS:
            return primal, dual
        if rounds.count >= doubt_at and has_hard_rules(model.problem):
            if proves_infeasible(model, pool, _point(model, rounds.result())):
                raise NoScheduleError("No schedule meets the rules.")
            doubt_at *= 1.5
        if rounds.count - restarted_at >= EPOCH_SHARE * rounds.count:
            penalty = balance * unit_penalty
            moved = report.payments_moved.sum() * penalty, report.prices_moved.sum() / penalty
            balance, restarted_at = rebalanced(balance, *moved), rounds.count
            rounds.restart(balance * unit_penalty)


def _point(model: ScaledProblem, values: Values) -> Point:
    """The agents' result in the units of the central bound."""
    point, periods = origin(model, np.float64), model.horizon
    point.paid[:, :periods] = values.paid / model.money
    point.pace[:, :periods] = values.pace / model.reward
    point.spending[:, :periods] = values.spending / model.reward
    if len(point.closing):
        point.closing[:, :periods] = values.closing / model.reward
    return point
