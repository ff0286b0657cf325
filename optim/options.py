"""How hard a solver should try, and whom it tells."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from optim.parallel import Hosts

# Takes the stage's name and its current gap, if it has one. It may raise to stop the work.
Progress = Callable[[str, float | None], None]
# How long a loop of short steps waits between two calls of it.
REPORT_SECONDS = 0.5


def silent(stage: str, gap: float | None) -> None:
    """The progress listener that does nothing."""


@dataclass(frozen=True)
class Effort:
    """Solvers call `progress` about once a second, which is also when they can be stopped."""

    gap: float = 1e-4
    deadline: float = math.inf
    progress: Progress = silent
    # Where a distributed solver may place its agents.
    hosts: Hosts | None = None

    @classmethod
    def starting_now(
        cls, gap: float, time_limit: float | None, progress: Progress = silent
    ) -> "Effort":
        return cls(gap, math.inf if time_limit is None else time.monotonic() + time_limit, progress)

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self.deadline

    def share(self, fraction: float) -> "Effort":
        """The same effort with only a part of the time that is left."""
        return replace(self, deadline=time.monotonic() + fraction * self.seconds_left)
