"""A solver's options: the gap to reach, the deadline, and who hears of its progress."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from optim.parallel import IN_PROCESS, Mapper, Workers

# A listener takes the stage's name and its gap so far, if any. It may raise to stop the work.
Progress = Callable[[str, float | None], None]
# How long a loop of short steps waits between two reports of progress.
REPORT_SECONDS = 0.5


def silent(stage: str, gap: float | None) -> None:
    """The progress listener that does nothing."""


def progress_under(mapper: Mapper, progress: Progress) -> Progress:
    """The listener to hand to mapped work: it cannot follow work to another process."""
    return progress if mapper is map else silent


@dataclass(frozen=True)
class SolveOptions:
    """When a solver may stop. It calls `progress` about once a second, which can stop it too."""

    gap: float = 1e-4
    deadline: float = math.inf
    progress: Progress = silent
    # Where ADMM places its agents.
    workers: Workers = IN_PROCESS

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self.deadline

    def share(self, fraction: float) -> "SolveOptions":
        """The same options with only a part of the time that is left."""
        return replace(self, deadline=time.monotonic() + fraction * self.seconds_left)

    def keep_going(self, stage: str) -> Callable[[], bool]:
        """A check, cheap enough to make often, that reports progress and says if time is left."""
        report_at = 0.0

        def check() -> bool:
            nonlocal report_at
            if time.monotonic() >= report_at:
                self.progress(stage, None)
                report_at = time.monotonic() + REPORT_SECONDS
            return not self.expired

        return check
