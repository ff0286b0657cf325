"""The best schedule so far, and the schedule solver's ways to improve on it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from graphops.arrays import Flags, Floats, Ints
from graphops.errors import ClearingError, InputError
from graphops.plan import relative_gap
from optim.model.constraints import with_floor
from optim.model.problem import NoScheduleError, Problem, Schedule
from optim.objectives.fewest.open_items import Counting
from optim.objectives.fewest.shortfall_flow import cheapest_remainders
from optim.options import Effort
from optim.solvers import solve_schedule
from optim.solvers.feasibility import rules_only

# Earlier states keep a little weight, or the solver would have no reason to make a start.
_EARLY_WEIGHT = 1e-5
_REWEIGHTINGS = 6
# No remainder counts as smaller than this share of its debt, which keeps the weights finite.
_SMOOTHING = 0.02
_HEURISTIC_GAP = 1e-3


class Incumbent:
    """`paid` meets every rule, and no schedule leaves fewer than `bound` items open."""

    def __init__(self, counting: Counting, effort: Effort) -> None:
        self._counting = counting
        problem = counting.problem
        weights = np.append(np.full(problem.periods, _EARLY_WEIGHT), 1.0)
        self._least_left = replace(rules_only(problem), period_weight=weights)
        self.paid = solve_schedule(rules_only(problem), effort).paid
        self.bound = int(counting.fewest_by_debtor.sum())

    @property
    def count(self) -> int:
        return self._counting.rank(self.paid)[0]

    @property
    def left(self) -> int:
        return self._counting.rank(self.paid)[1]

    def is_proven(self, gap: float) -> bool:
        return relative_gap(self.count, self.bound) <= gap

    def try_to_clear(self, is_open: Flags, effort: Effort) -> bool | None:
        """Do as well as by clearing all other items: False if none can, None if unsure.

        The choice must have no `bottlenecks`.
        """
        counting, owed = self._counting, self._counting.problem.owed[-1]
        if self._try_to_leave(self._timeless(is_open, np.ones(len(owed)), effort), effort):
            return True
        pinned = _paying(self._least_left, np.where(is_open[counting.item], 0, owed))
        try:
            paid = _attempt(pinned, effort)
        except NoScheduleError:
            return False
        self._consider(paid)
        return None if paid is None else True

    def reweight(self, effort: Effort) -> None:
        """Iteratively reweighted l1, without time if its answer can be paid, and else with it."""
        counting, rough = self._counting, replace(effort, gap=max(effort.gap, _HEURISTIC_GAP))
        everything = np.ones(counting.size, dtype=bool)

        def timed(weight: Floats) -> Ints | None:
            paid = _possible(replace(self._least_left, liability_weight=weight), rough)
            self._consider(paid)
            return None if paid is None else counting.left(paid)

        left = self._sparsest(lambda weight: self._timeless(everything, weight, effort), effort)
        if left is None or not self.try_to_clear(counting.by_item(left) > 0, effort):
            self._sparsest(timed, effort)
            self.try_to_clear(counting.open_items(self.paid), effort)

    def schedule(self, solver: str, cut_short: bool, effort: Effort) -> Schedule:
        """Make the same final payments at the times that the policy's own costs prefer."""
        timely = self._ending_at(self._counting.problem, self.paid[-1], effort)
        if timely is not None:
            self.paid = timely
        timed_out = cut_short and not self.is_proven(effort.gap)
        return Schedule(self.paid, None, self.count, min(self.bound, self.count), solver, timed_out)

    def _sparsest(self, solve: Callable[[Floats], Ints | None], effort: Effort) -> Ints | None:
        """The smaller an item's remainder, the more it costs to leave in the next round."""
        counting, found = self._counting, []
        owed = np.maximum(counting.by_item(counting.problem.owed[-1]), 1)
        size: Floats = owed.astype(float)
        for _ in range(_REWEIGHTINGS):
            effort.progress("reweighting", relative_gap(self.count, self.bound))
            if (left := solve((np.median(size) / size)[counting.item])) is None:
                break
            size = counting.by_item(left) + _SMOOTHING * owed
            found.append((np.count_nonzero(counting.by_item(left)), left))
            if len(found) > 1 and found[-1][0] >= found[-2][0]:
                break
        return min(found, key=lambda entry: entry[0])[1] if found else None

    def _timeless(self, is_open: Flags, weight: Floats, effort: Effort) -> Ints | None:
        if self._counting.problem.pro_rata_tolerance is not None:
            return None
        return cheapest_remainders(self._counting, is_open, weight, effort)

    def _try_to_leave(self, left: Ints | None, effort: Effort) -> bool:
        """Knowing every final payment makes a far easier problem than finding them too."""
        if left is None:
            return False
        counting = self._counting
        if (np.count_nonzero(counting.by_item(left)), left.sum()) >= counting.rank(self.paid):
            return True
        final = counting.problem.owed[-1] - left
        paid = self._ending_at(rules_only(counting.problem), final, effort)
        self._consider(paid)
        return paid is not None

    def _ending_at(self, problem: Problem, final: Ints, effort: Effort) -> Ints | None:
        """Payments that add up to `final`. A ceiling is easier than a floor, and mostly does."""
        capped = replace(problem, ceiling=np.minimum(problem.most_paid, final))
        paid = None if problem.terms else _possible(capped, effort)
        if paid is not None and np.array_equal(paid[-1], final):
            return paid
        self._consider(paid)
        return _possible(_paying(capped, final), effort)

    def _consider(self, paid: Ints | None) -> None:
        if paid is not None and self._counting.rank(paid) < self._counting.rank(self.paid):
            self.paid = paid


def _paying(problem: Problem, final: Ints) -> Problem:
    floor = np.zeros(problem.owed.shape, dtype=np.int64)
    floor[-1] = final
    return with_floor(problem, floor)


def _attempt(problem: Problem, effort: Effort) -> Ints | None:
    """The problem's payments, or None when time or rounding fails without a proof."""
    if effort.expired:
        return None
    try:
        return solve_schedule(problem, effort).paid
    except (NoScheduleError, InputError):
        raise
    except ClearingError:
        return None


def _possible(problem: Problem, effort: Effort) -> Ints | None:
    """The problem's payments, if they are to be had."""
    try:
        return _attempt(problem, effort)
    except NoScheduleError:
        return None
