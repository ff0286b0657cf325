"""Let SCIP choose what stays open, and the schedule solver say whether the rest can be paid."""

import numpy as np

from graphops.arrays import Flags, Ints
from graphops.plan import relative_gap
from optim.effort import Effort
from optim.fewest.counting import Counting
from optim.fewest.incumbent import Incumbent
from optim.fewest.models import timed_model, timeless_model
from optim.fewest.program import Choice, Program
from optim.fewest.shortfalls import bottlenecks

# Past these numbers of variables, SCIP does not get through its first linear program in minutes.
_LARGEST_TIMELESS = 50_000
_LARGEST_TIMED = 50_000
_LARGEST_TIMED_TIE = 5_000
_MOST_CHOICES = 12
_HEURISTIC_SHARE = 0.5
# The rest of the time is kept for turning SCIP's choice into a schedule.
_SCIP_SHARE = 0.85


class Search:
    """Improves the incumbent's count and bound, and then its remainder."""

    def __init__(self, counting: Counting, best: Incumbent, effort: Effort) -> None:
        self._counting, self._best, self._effort = counting, best, effort
        self._cuts: list[Ints] = []

    def run(self) -> str:
        """Return the name of the method that it took."""
        best, effort, method = self._best, self._effort, "reweighted l1"
        best.reweight(effort.share(_HEURISTIC_SHARE))
        if 0 < _timeless_size(self._counting) <= _LARGEST_TIMELESS and not effort.expired:
            method = "SCIP, timeless"
            program = self._program(timed=False)
            self._lower_count(program, timed=False)
            if best.is_proven(effort.gap) and self._break_tie(program, timed=False):
                return method
        largest = _LARGEST_TIMED_TIE if best.is_proven(effort.gap) else _LARGEST_TIMED
        if self._counting.problem.owed.size <= largest and not effort.expired:
            method = "SCIP, timed"
            program = self._program(timed=True)
            self._lower_count(program, timed=True)
            if best.is_proven(effort.gap) and self._break_tie(program, timed=True):
                return method
        return f"{method}, least remainder not proven" if best.is_proven(effort.gap) else method

    def _program(self, timed: bool) -> Program:
        program = Program(
            self._counting, (timed_model if timed else timeless_model)(self._counting)
        )
        for cut in self._cuts:
            program.require_one_of(cut)
        return program

    def _lower_count(self, program: Program, timed: bool) -> None:
        best, effort = self._best, self._effort

        def report(value: float, bound: float) -> None:
            gap = relative_gap(min(value, best.count), max(bound, best.bound))
            effort.progress("fewest non-cleared", gap)

        for _ in range(_MOST_CHOICES):
            if best.is_proven(effort.gap) or effort.expired:
                break
            program.suggest(best.paid)
            choice = program.fewest(best.bound, effort.share(_SCIP_SHARE), report)
            best.bound = max(best.bound, min(int(choice.bound), best.count))
            if not self._refuted(program, choice, timed):
                break
        report(best.count, best.bound)

    def _break_tie(self, program: Program, timed: bool) -> bool:
        """Whether the remainder is proven least among the schedules with this count."""
        best, effort = self._best, self._effort

        def report(value: float, bound: float) -> None:
            effort.progress("least remainder", relative_gap(value, bound))

        for _ in range(_MOST_CHOICES):
            if effort.expired:
                break
            program.suggest(best.paid)
            choice = program.least_left(best.count, effort.share(_SCIP_SHARE), report)
            if not self._refuted(program, choice, timed):
                # SCIP and the schedule solver may each use up the gap.
                return relative_gap(best.left, choice.bound + 0.5) <= 2 * effort.gap + 1e-6
        return False

    def _refuted(self, program: Program, choice: Choice, timed: bool) -> bool:
        """Try to pay what the choice clears. If that is impossible, SCIP may choose again."""
        if choice.is_open is None:
            return False
        cuts = bottlenecks(self._counting, choice.is_open, self._effort)
        if not cuts and self._best.try_to_clear(choice.is_open, self._effort) is False:
            self._cuts.append(_cleared(choice.is_open))
            program.require_one_of(self._cuts[-1])
            # Without time, the next choice would only fail in the same way.
            return timed
        for cut in cuts:
            self._cuts.append(cut)
            program.require_one_of(cut)
        return bool(cuts)


def _cleared(is_open: Flags) -> Ints:
    return np.flatnonzero(~is_open)


def _timeless_size(counting: Counting) -> int:
    uncertain = counting.problem.network.debtor[counting.most_needed > 0]
    if counting.problem.pro_rata_tolerance is None:
        return len(uncertain)
    # Each of a debtor's shares depends on all its other debts.
    return int(np.square(np.bincount(uncertain)).sum()) // 4 + len(uncertain)
