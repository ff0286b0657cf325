"""Let SCIP choose what stays open, and the schedule solver say whether the rest can be paid."""

import math

import numpy as np

from graphops.arrays import Ints
from graphops.plan import relative_gap
from optim.objectives.fewest.formulations import timed_model, timeless_model
from optim.objectives.fewest.incumbent import Incumbent
from optim.objectives.fewest.open_items import OpenItems
from optim.objectives.fewest.scip_model import Choice, ScipModel
from optim.objectives.fewest.shortfall_flow import bottlenecks
from optim.options import SolveOptions

HEURISTIC = "reweighted l1"

_SCIP_TOLERANCE = 1e-6
# Past these numbers of variables, SCIP is slow to get through even its first linear program.
_LARGEST_TIMELESS = 50_000
_LARGEST_TIMED = 50_000
_LARGEST_TIMED_TIE = 5_000
_MOST_CHOICES = 12
_HEURISTIC_SHARE = 0.5
# The rest of the time is kept for turning SCIP's choice into a schedule.
_SCIP_SHARE = 0.85


class ScipSearch:
    """Improves the incumbent's count and bound, and then its remainder."""

    def __init__(self, counting: OpenItems, best: Incumbent, options: SolveOptions) -> None:
        self._counting, self._best, self._effort = counting, best, options
        self._cuts: list[Ints] = []
        self.timed_out = False

    def run(self) -> str:
        """Search, and return the name of the last method that was used."""
        best, method = self._best, HEURISTIC
        first_look = self._effort.share(_HEURISTIC_SHARE)
        best.reweight(first_look)
        self.timed_out = first_look.expired
        for timed in (False, True):
            if self._effort.expired or not self._fits(timed):
                break
            method = "SCIP, timed" if timed else "SCIP, timeless"
            formulate = timed_model if timed else timeless_model
            program = ScipModel(self._counting, formulate(self._counting))
            for cut in self._cuts:
                program.require_one_of(cut)
            if not self._lower_count(program, timed):
                break
            if self._is_proven and self._break_tie(program, timed):
                return method
        return f"{method}, least remainder not proven" if self._is_proven else method

    @property
    def _is_proven(self) -> bool:
        return self._best.is_proven(self._effort.gap)

    def _fits(self, timed: bool) -> bool:
        if not timed:
            return _timeless_size(self._counting) <= _LARGEST_TIMELESS
        largest = _LARGEST_TIMED_TIE if self._is_proven else _LARGEST_TIMED
        return self._counting.problem.owed.size <= largest

    def _lower_count(self, program: ScipModel, timed: bool) -> bool:
        """Lower the count. False if SCIP met a limit, in which case a harder model cannot help."""
        best, options = self._best, self._effort

        def report(value: float, bound: float) -> None:
            gap = relative_gap(min(value, best.count), max(bound, best.bound))
            options.progress("fewest non-cleared", gap)

        for _ in range(_MOST_CHOICES):
            if self._is_proven or options.expired:
                break
            program.suggest(best.paid)
            choice = program.fewest(best.bound, options.share(_SCIP_SHARE), report)
            self.timed_out |= choice.timed_out
            best.bound = max(best.bound, min(int(choice.bound), best.count))
            if not self._refuted(program, choice, timed):
                chosen = best.count if choice.is_open is None else choice.is_open.sum()
                if best.count <= chosen and not self._is_proven:
                    return False
                break
        report(best.count, best.bound)
        return True

    def _break_tie(self, program: ScipModel, timed: bool) -> bool:
        """Lower the remainder at this count, and return whether it is proven least."""
        best, options = self._best, self._effort

        def report(value: float, bound: float) -> None:
            options.progress("least remainder", relative_gap(value, bound))

        for _ in range(_MOST_CHOICES):
            if options.expired:
                break
            program.suggest(best.paid)
            choice = program.least_left(best.count, options.share(_SCIP_SHARE), report)
            if not self._refuted(program, choice, timed):
                # SCIP and the schedule solver may each use up the gap.
                reach = math.ceil(choice.bound - _SCIP_TOLERANCE)
                return relative_gap(best.left, reach) <= 2 * options.gap + _SCIP_TOLERANCE
        return False

    def _refuted(self, program: ScipModel, choice: Choice, timed: bool) -> bool:
        """Try to pay what the choice clears. If that is impossible, forbid it and return True."""
        if choice.is_open is None:
            return False
        cuts = bottlenecks(self._counting, choice.is_open, self._effort)
        is_late = not cuts and self._best.try_to_clear(choice.is_open, self._effort) is False
        # A model without time would only fail in the same way again.
        if is_late and timed:
            cuts = [np.flatnonzero(~choice.is_open)]
        for cut in cuts:
            program.require_one_of(cut)
        self._cuts += cuts
        return bool(cuts)


def _timeless_size(counting: OpenItems) -> int:
    uncertain = counting.problem.network.debtor[counting.most_needed > 0]
    if counting.problem.pro_rata_tolerance is None:
        return len(uncertain)
    # Each of a debtor's shares depends on all its other debts.
    return int(np.square(np.bincount(uncertain)).sum()) // 4 + len(uncertain)
