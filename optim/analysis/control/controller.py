"""The loop of model predictive control."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from graphops.arrays import Ints
from graphops.combinations import OVERDRAWN, SIMULATION, require_compatible
from graphops.errors import InfeasibleError, InputError
from graphops.messages import printable
from graphops.network import Network
from graphops.policy import MAX_PERIODS, Policy
from optim.analysis.control.forecasts import Forecast, mean_forecast
from optim.analysis.control.subproblems import believed_in, lenient, pinned, rest_of
from optim.model.build import build_problem
from optim.model.evaluation import total_cost
from optim.model.problem import NoScheduleError, Problem, Relaxed, Schedule
from optim.model.term import Term
from optim.objectives import plan_network
from optim.options import SolveOptions
from optim.solvers import solve_schedule


@dataclass(frozen=True)
class Controller:
    """A planner that sees `horizon` periods, this one included, or else up to the last."""

    forecast: Forecast = mean_forecast
    horizon: int | None = None

    def __post_init__(self) -> None:
        if self.horizon is not None and not 1 <= self.horizon <= MAX_PERIODS:
            raise InputError(f"The horizon must be from 1 to {MAX_PERIODS} periods.")

    def __call__(
        self, network: Network, policy: Policy, options: SolveOptions, terms: Sequence[Term] = ()
    ) -> Schedule:
        """What the controller pays. The bound is that of a planner who knows the future."""
        require_compatible(policy, SIMULATION)
        if network.overdrawn.any():
            name = printable(network.entities[network.overdrawn.argmax()])
            require_compatible(SIMULATION, OVERDRAWN, party=name)
        hindsight = plan_network(network, policy, options.share(1 / (policy.periods + 1)), terms)
        paid = np.zeros((policy.periods + 1, network.edge_count), dtype=np.int64)
        ahead: Schedule | None = None
        timed_out = hindsight.timed_out
        for period in range(1, policy.periods + 1):
            end = self._last_period_seen(policy, period)
            believed = believed_in(network, period, self.forecast, end)
            problem = build_problem(believed, policy.model_copy(update={"periods": end}), terms)
            step = options.share(1 / (policy.periods - period + 1))
            ahead = _replan(problem, paid[:period], step, policy, ahead)
            paid[period] = paid[period - 1] + ahead.paid[0]
            timed_out |= ahead.timed_out
            options.progress(f"period {period} of {policy.periods}", None)
        cost = total_cost(build_problem(network, policy, terms), paid[1:], None)
        name = "shrinking horizon" if self.horizon is None else "receding horizon"
        return Schedule(
            paid[1:], None, cost, hindsight.lower_bound, name, timed_out, prices=hindsight.prices
        )

    def _last_period_seen(self, policy: Policy, period: int) -> int:
        if self.horizon is None:
            return policy.periods
        end, rules = period + self.horizon - 1, policy.constraints
        # These two rules speak of the last period, which therefore must not recede for ever.
        return min(end, policy.periods) if rules.full_clearance or rules.pro_rata else end


def _replan(
    problem: Problem, past: Ints, options: SolveOptions, policy: Policy, last: Schedule | None
) -> Schedule:
    """The payments from now on. `past` is cumulative, and starts with a row of zeros."""
    with suppress(NoScheduleError):
        return _solve(problem, past, options, policy, last)
    # The forecast may be too gloomy, so only this period's rules are a reason to give up.
    with suppress(NoScheduleError):
        return _solve(lenient(problem, past), past, options, policy, last)
    raise InfeasibleError(
        f"{problem.network.currency}: the controller cannot meet the policy in period {len(past)}, "
        "though a plan made in hindsight does. Try a longer horizon, a better forecast, or a "
        "lateness cost in place of hard rules."
    )


def _solve(
    problem: Problem, past: Ints, options: SolveOptions, policy: Policy, last: Schedule | None
) -> Schedule:
    if problem.terms or problem.pro_rata_tolerance:
        whole = solve_schedule(pinned(problem, past), options, policy.solver)
        return replace(whole, paid=whole.paid[len(past) - 1 :] - past[-1], cash_prices=None)
    rest = rest_of(problem, past)
    warm = None if last is None else _shifted(last, rest)
    return solve_schedule(rest, options, policy.solver, warm=warm)


def _shifted(last: Schedule, rest: Problem) -> Relaxed:
    """The last plan, one period on. A receding horizon's new period repeats the one before."""
    rows = np.minimum(np.arange(1, rest.periods + 1), len(last.paid) - 1)
    paid = np.minimum(last.paid[rows] - last.paid[0], rest.most_paid).astype(float)
    return Relaxed(paid, None, 0.0, None if last.cash_prices is None else last.cash_prices[rows])
