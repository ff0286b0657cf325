"""The best schedule so far, and the schedule solver's ways to improve on it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from graphops.arrays import Flags, Floats, Ints
from graphops.errors import ClearingError, InputError
from graphops.plan import relative_gap
from optim.model.constraints import with_floor
from optim.model.problem import NoScheduleError, Problem, Schedule
from optim.objectives.fewest.open_items import OpenItems
from optim.objectives.fewest.shortfall_flow import cheapest_remainders
from optim.options import SolveOptions
from optim.solvers import solve_schedule
from optim.solvers.feasibility import rules_only

# Earlier states keep a little weight, or the solver would have no reason to make a start.
_EARLY_WEIGHT = 1e-5
_REWEIGHTINGS = 6
# No remainder counts as smaller than this share of its debt, which keeps the weights finite.
_SMOOTHING = 0.02
_HEURISTIC_GAP = 1e-3


class Incumbent:
    """The best schedule so far, `paid`. No schedule leaves fewer than `bound` items open."""

    def __init__(self, counting: OpenItems, options: SolveOptions) -> None:
        self._counting = counting
        problem = counting.problem
        weights = np.append(np.full(problem.periods, _EARLY_WEIGHT), 1.0)
        self._least_left = replace(rules_only(problem), period_weight=weights)
        self.paid = solve_schedule(rules_only(problem), options).paid
        self.bound = int(counting.fewest_by_debtor.sum())

    @property
    def count(self) -> int:
        return self._counting.rank(self.paid)[0]

    @property
    def left(self) -> int:
        return self._counting.rank(self.paid)[1]

    def is_proven(self, gap: float) -> bool:
        return relative_gap(self.count, self.bound) <= gap

    def try_to_clear(self, is_open: Flags, options: SolveOptions) -> bool | None:
        """Look for a schedule that leaves at most these items open, which have no `bottlenecks`.

        Returns True if one as good is found, False if none exists, and None if that is unknown.
        """
        counting, owed = self._counting, self._counting.problem.owed[-1]
        if self._try_to_leave(self._timeless(is_open, np.ones(len(owed)), options), options):
            return True
        pinned = _paying(self._least_left, np.where(is_open[counting.item], 0, owed))
        try:
            paid = _attempt(pinned, options)
        except NoScheduleError:
            return False
        self._consider(paid)
        return None if paid is None else True

    def reweight(self, options: SolveOptions) -> None:
        """Run iteratively reweighted l1: without time first, and with it if that fails."""
        counting, rough = self._counting, replace(options, gap=max(options.gap, _HEURISTIC_GAP))
        everything = np.ones(counting.size, dtype=bool)

        def timed(weight: Floats) -> Ints | None:
            paid = _possible(replace(self._least_left, liability_weight=weight), rough)
            self._consider(paid)
            return None if paid is None else counting.left(paid)

        left = self._sparsest(lambda weight: self._timeless(everything, weight, options), options)
        if left is None or not self.try_to_clear(counting.by_item(left) > 0, options):
            self._sparsest(timed, options)
            self.try_to_clear(counting.open_items(self.paid), options)

    def schedule(self, solver: str, cut_short: bool, options: SolveOptions) -> Schedule:
        """Make the same final payments at the times that the policy's own costs prefer."""
        timely = self._ending_at(self._counting.problem, self.paid[-1], options)
        if timely is not None:
            self.paid = timely
        timed_out = cut_short and not self.is_proven(options.gap)
        return Schedule(self.paid, None, self.count, self.bound, solver, timed_out)

    def _sparsest(
        self, solve: Callable[[Floats], Ints | None], options: SolveOptions
    ) -> Ints | None:
        """The sparsest remainders of some rounds, each of which penalises small ones more."""
        counting, found = self._counting, []
        owed = np.maximum(counting.by_item(counting.problem.owed[-1]), 1)
        size: Floats = owed.astype(float)
        for _ in range(_REWEIGHTINGS):
            options.progress("reweighting", relative_gap(self.count, self.bound))
            if (left := solve((np.median(size) / size)[counting.item])) is None:
                break
            size = counting.by_item(left) + _SMOOTHING * owed
            found.append((np.count_nonzero(counting.by_item(left)), left))
            if len(found) > 1 and found[-1][0] >= found[-2][0]:
                break
        return min(found, key=lambda entry: entry[0])[1] if found else None

    def _timeless(self, is_open: Flags, weight: Floats, options: SolveOptions) -> Ints | None:
        if self._counting.problem.pro_rata_tolerance is not None:
            return None
        return cheapest_remainders(self._counting, is_open, weight, options)

    def _try_to_leave(self, left: Ints | None, options: SolveOptions) -> bool:
        """Look for a schedule with exactly these remainders, which is an easy problem."""
        if left is None:
            return False
        counting = self._counting
        if (np.count_nonzero(counting.by_item(left)), left.sum()) >= counting.rank(self.paid):
            return True
        final = counting.problem.owed[-1] - left
        paid = self._ending_at(rules_only(counting.problem), final, options)
        self._consider(paid)
        return paid is not None

    def _ending_at(self, problem: Problem, final: Ints, options: SolveOptions) -> Ints | None:
        """Payments that add up to `final`. A ceiling alone is quicker, and is tried first."""
        capped = replace(problem, ceiling=np.minimum(problem.most_paid, final))
        paid = None if problem.terms else _possible(capped, options)
        if paid is not None and np.array_equal(paid[-1], final):
            return paid
        self._consider(paid)
        return _possible(_paying(capped, final), options)

    def _consider(self, paid: Ints | None) -> None:
        if paid is not None and self._counting.rank(paid) < self._counting.rank(self.paid):
            self.paid = paid


def _paying(problem: Problem, final: Ints) -> Problem:
    floor = np.zeros(problem.owed.shape, dtype=np.int64)
    floor[-1] = final
    return with_floor(problem, floor)


def _attempt(problem: Problem, options: SolveOptions) -> Ints | None:
    """The problem's payments, or None when time or rounding fails without a proof."""
    if options.expired:
        return None
    try:
        return solve_schedule(problem, options).paid
    except (NoScheduleError, InputError):
        raise
    except ClearingError:
        return None


def _possible(problem: Problem, options: SolveOptions) -> Ints | None:
    """The problem's payments, or None if none are found for any reason."""
    try:
        return _attempt(problem, options)
    except NoScheduleError:
        return None
