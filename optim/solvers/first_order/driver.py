"""Run the iteration until a plan and a bound meet, widening the model when it needs more."""

import time
from dataclasses import dataclass, field

import numpy as np

from optim.model.payment_bounds import checked_limits
from optim.model.problem import NoScheduleError, Problem, Relaxed
from optim.native.simd import LANES
from optim.options import REPORT_SECONDS, SolveOptions
from optim.solvers.first_order.bound import cash_prices, lower_bound, prices_of, proves_infeasible
from optim.solvers.first_order.feasible_plan import FeasiblePlan, feasible_plan, tail_cost
from optim.solvers.first_order.pdhg import STRIDE, Iteration, Point
from optim.solvers.first_order.scaled_problem import (
    Graph,
    ScaledProblem,
    scale_problem,
    shortest_horizon,
)
from optim.solvers.first_order.step_sizes import Tuning, first_tuning
from optim.solvers.first_order.thread_pool import KernelPool
from optim.solvers.first_order.warm_start import cold_start, warm_horizon, warm_start, widened

MAX_ITERATIONS = 50_000

# Iterations times pair-periods between two looks at the clock.
_WORK_PER_CALL = 10_000_000
# Iterations before the first look at the gap.
_FIRST_REVIEW, _FIRST_CONVEX_REVIEW = 40, 120
_FIRST_BALANCE = 14.0
_WARM_BALANCE = 32.0
# The rest of the gap is left for rounding to whole minor units.
_SHARE_OF_GAP = 0.9
_SMALLEST_GAP = 1e-9
_VIOLATION_PER_GAP = 0.1
# The gap tends to fall about as fast as this power of the iteration count.
_CONVERGENCE_ORDER = 4
# From this many iterations on, a joint problem's gap falls as their square, and in bursts.
_JOINT_ITERATIONS = 300
_JOINT_GROWTH = 1.45
# The iteration moves from float32 to float64 at this gap, or after this many iterations.
_SINGLE_GAP = 1e-5
_SINGLE_ITERATIONS = 2000
# The lanes double when the tail causes this share of the error, or after so many steps per lane.
_TAIL_SHARE = 0.1
_ITERATIONS_PER_LANE = 200
# Iterations times pair-periods, and iterations, that take only a moment.
_SPARE_WORK, _SPARE_STEPS = 5_000_000, 2500
_PROVING_PRICES = ("spending", "closing", "pair", "costs")


@dataclass(frozen=True, eq=False)
class Paused(Relaxed):
    """A schedule with the iterate behind it, where a warm start would lose other prices."""

    point: Point = field(kw_only=True)
    tuning: Tuning = field(kw_only=True)


class Driver:
    """Runs the iteration, and keeps the best plan and the best bound seen so far."""

    def __init__(
        self,
        problem: Problem,
        graph: Graph,
        pool: KernelPool,
        options: SolveOptions,
        warm: Relaxed | None,
    ) -> None:
        limits = checked_limits(problem)
        lanes = max(shortest_horizon(problem, limits), warm_horizon(warm) if warm else 0, LANES)
        if isinstance(warm, Paused):
            start, tuning = warm.point, warm.tuning
            model = scale_problem(problem, limits, graph, start.paid.shape[1])
        else:
            model = scale_problem(problem, limits, graph, lanes)
            start = warm_start(model, warm) if warm else cold_start(model)
            tuning = first_tuning(model, _WARM_BALANCE if warm else _FIRST_BALANCE)
        # A square's optimum is flat, and instalments should be equal to the cent. So under a
        # convex cost, a small problem spends a moment on getting far closer than it must.
        self._spare_steps = min(_SPARE_WORK // start.paid.size, _SPARE_STEPS) if model.costs else 0
        dtype = np.float64 if self._spare_steps > _SINGLE_ITERATIONS else np.float32
        self.iteration = Iteration(model, pool, start, dtype, tuning)
        self.steps = 0
        self._pool, self._effort = pool, options
        self._review_at = STRIDE if warm else _FIRST_CONVEX_REVIEW if model.costs else _FIRST_REVIEW
        self._target = max(_SHARE_OF_GAP * options.gap, _SMALLEST_GAP)
        self._bound = 0.0
        self._proof: tuple[ScaledProblem, Point] | None = None
        self._gap: float | None = None

    def run(self) -> Relaxed:
        best = None
        while True:
            self._iterate()
            plan = self._review()
            best = plan if best is None else min(plan, best, key=self._error)
            error = self._error(best)
            self._gap = min(error, 1.0)
            self._effort.progress("schedule", self._gap)
            target = _SMALLEST_GAP if self.steps < self._spare_steps else self._target
            if error <= target or self._effort.expired or self.steps >= MAX_ITERATIONS:
                return self._result(best)
            self._adapt(plan, error)
            del plan  # It is as large as the iterate.
            growth = min(max((error / target) ** (1 / _CONVERGENCE_ORDER), 1.1), 2)
            if self.iteration.model.problem.network.is_joint and self.steps >= _JOINT_ITERATIONS:
                growth = min(max((error / target) ** 0.5, 1.15), _JOINT_GROWTH)
            self._review_at = max(int(self.steps * growth), self.steps + STRIDE)

    def _result(self, plan: FeasiblePlan) -> Relaxed:
        model, point = self.iteration.model, self.iteration.latest
        prices = prices_of(*self._proof) if self._proof else {}
        found = plan.paid, plan.injected, self._bound, cash_prices(model, point), prices
        if model.problem.network.is_joint or model.costs:
            return Paused(*found, point=point, tuning=self.iteration.tuning)
        return Relaxed(*found)

    def _iterate(self) -> None:
        until, reported = min(self._review_at, MAX_ITERATIONS), time.monotonic()
        most = STRIDE * max(_WORK_PER_CALL // (STRIDE * self.iteration.latest.paid.size + 1), 1)
        while self.steps < until and not self._effort.expired:
            self.steps += self.iteration.run(min(most, until - self.steps))
            if time.monotonic() - reported >= REPORT_SECONDS:
                self._effort.progress("schedule", self._gap)
                reported = time.monotonic()

    def _review(self) -> FeasiblePlan:
        """Raise the bound, and return the plan that follows the current point."""
        model, point = self.iteration.model, self.iteration.latest
        if (bound := lower_bound(model, self._pool, point)) > self._bound:
            # The iteration goes on in place, so the prices that prove the bound are copied.
            copies = {name: getattr(point, name).copy() for name in _PROVING_PRICES}
            unused = point.paid[:0].copy()
            self._bound = bound
            self._proof = model, point._replace(paid=unused, pace=unused, **copies)
        plan = feasible_plan(model, point.paid, point.injected, self._target)
        if plan.violation and (
            proves_infeasible(model, self._pool, point)
            or proves_infeasible(model, self._pool, self.iteration.drift())
        ):
            raise NoScheduleError("No schedule meets the rules.")
        return plan

    def _error(self, plan: FeasiblePlan) -> float:
        """The gap, or the violation on the same scale if that is worse."""
        model = self.iteration.model
        # A cost of next to nothing has no relative gap, so a millionth of a mean debt stands in.
        negligible = 1e-6 * model.reward * model.money / model.problem.network.unit
        gap = abs(plan.cost - self._bound) / max(plan.cost, self._bound, negligible)
        return max(gap, plan.violation / _VIOLATION_PER_GAP)

    def _adapt(self, plan: FeasiblePlan, error: float) -> None:
        """Move on to a wider model or to float64, if the present one cannot close the gap."""
        model, point = self.iteration.model, self.iteration.latest
        dtype, count = point.paid.dtype, self.iteration.count
        if error < _SINGLE_GAP or self.steps >= _SINGLE_ITERATIONS:
            dtype = np.dtype(np.float64)
        if model.trimmed and (
            self.steps >= _ITERATIONS_PER_LANE * model.horizon
            or tail_cost(model, point.paid, plan) > _TAIL_SHARE * error * plan.cost
        ):
            wider = scale_problem(model.problem, model.limits, model.graph, 2 * model.width)
            model, point, count = wider, widened(point, model, wider), 0
        if model is not self.iteration.model or dtype != point.paid.dtype:
            self.iteration = Iteration(
                model, self._pool, point, dtype, self.iteration.tuning, count
            )
