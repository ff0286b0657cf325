"""The search for the first period by which everything can be cleared (§7.2)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from graphops.arrays import Flags
from graphops.errors import ClearingError, InfeasibleError
from graphops.messages import counted
from graphops.network import Network
from graphops.policy import MAX_PERIODS, Policy
from optim.infeasibility.clearance_bounds import ClearanceBounds, last_opening
from optim.infeasibility.messages import in_currency, paragraph
from optim.model.build import build_problem
from optim.model.constraints import bailout_budget, cleared_by
from optim.model.problem import Problem, Schedule
from optim.model.term import Term
from optim.options import SolveOptions
from optim.solvers.feasibility import attempt, exact_solver, rules_only

# The horizon does not grow past tables of this many periods times pairs.
_MOST_CELLS = 50_000_000


class NeverClearedError(InfeasibleError):
    """No number of periods would clear everything."""


class RulesFailError(InfeasibleError):
    """The other rules fail under this policy, whether or not everything is cleared."""

    def __init__(self, policy: Policy) -> None:
        super().__init__("No schedule meets the rules.")
        self.policy = policy


@dataclass(frozen=True)
class Clearance:
    """`schedule` clears in `periods`. When time runs out, `least_periods` may be fewer."""

    periods: int
    least_periods: int
    schedule: Schedule


class ClearanceSearch:
    """Doubles the horizon until everything can be cleared, and then bisects."""

    def __init__(self, network: Network, policy: Policy, terms: Sequence[Term]) -> None:
        rules = policy.constraints.model_copy(update={"full_clearance": False})
        self._policy = policy.model_copy(update={"constraints": rules})
        self._network, self._terms = network, terms
        self._longest = max(min(MAX_PERIODS, _MOST_CELLS // network.edge_count), policy.periods)

    def problem(self, period: int) -> Problem:
        """The policy's problem, with everything cleared by `period`."""
        return cleared_by(self._without_clearance(period), period)

    def run(self, options: SolveOptions) -> Clearance:
        least = 1
        for first, last in self._candidates():
            least, period = first, min(max(first, self._policy.periods), last)
            while least <= last:
                if schedule := self._probe(self.problem(period), options):
                    return self._bisect(least, schedule, options)
                if not self._probe(self._without_clearance(period), options):
                    raise RulesFailError(self._over(period))
                least, period = period + 1, min(2 * period, last)
        raise self._not_yet(least)

    def _bisect(self, least: int, schedule: Schedule, options: SolveOptions) -> Clearance:
        known = self._cleared_in(schedule)
        # The least gross liability tends to clear soonest too, so the first probe is just below.
        period = known - 1
        while least < known and not options.expired:
            try:
                sooner = self._probe(self.problem(period), options)
            except ClearingError:
                # Neither a schedule nor a proof that there is none: the gap stays open.
                break
            if sooner:
                schedule, known = sooner, self._cleared_in(sooner)
            else:
                least = period + 1
            period = (least + known - 1) // 2
        return Clearance(known, min(least, known), schedule)

    def _candidates(self) -> Iterator[tuple[int, int]]:
        """Runs of periods by which clearance is not ruled out. Within one, later is easier."""
        network, horizon = self._network, self._policy.periods
        last_arrival = last_opening(network)
        last_input = int(
            np.r_[last_arrival, network.cash_flows.period, network.excused.period].max()
        )
        if last_arrival > self._longest:
            raise self._not_yet(last_arrival)
        obstacles = ClearanceBounds(self._without_clearance(min(last_input, self._longest)))
        solvent = obstacles.solvent_periods(horizon)
        reasons = obstacles.deadlocks()
        if not solvent[last_arrival - 1 :].any():
            reasons = obstacles.insolvency(horizon) + reasons
        if reasons and last_input <= self._longest:
            heading = f"The debts{in_currency(network)} can never all be cleared:"
            raise NeverClearedError(paragraph(heading, reasons))
        least = obstacles.least_periods()
        if least > self._longest and last_input <= self._longest:
            raise self._not_yet(least)
        possible = np.pad(solvent & (not reasons), (0, self._longest - len(solvent)), "edge")
        possible[: least - 1] = False
        return _runs(possible)

    def _over(self, period: int) -> Policy:
        return self._policy.model_copy(update={"periods": max(period, self._policy.periods)})

    def _without_clearance(self, period: int) -> Problem:
        problem = build_problem(self._network, self._over(period), self._terms)
        return replace(problem, bailout_budget=bailout_budget(self._network, self._policy.bailout))

    def _probe(self, problem: Problem, options: SolveOptions) -> Schedule | None:
        return attempt(rules_only(problem), options, exact_solver(self._policy))

    def _cleared_in(self, schedule: Schedule) -> int:
        return int((schedule.paid != schedule.paid[-1]).any(axis=1).sum()) + 1

    def _not_yet(self, least: int) -> InfeasibleError:
        need = ""
        if least > self._longest + 1:
            need = f" They need at least {counted(least, 'period')}."
        return InfeasibleError(
            f"The debts{in_currency(self._network)} cannot all be cleared within "
            f"{counted(self._longest, 'period')}, the longest horizon.{need} "
            "More cash, more set-off or looser rules would shorten that."
        )


def _runs(possible: Flags) -> Iterator[tuple[int, int]]:
    """The first and last period of each run of true flags."""
    changes = np.flatnonzero(np.diff(possible, prepend=False, append=False))
    return zip((changes[::2] + 1).tolist(), changes[1::2].tolist(), strict=True)
