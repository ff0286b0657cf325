"""Progress and the deadline, for loops whose steps may take microseconds or a second."""

import time
from collections.abc import Callable

from optim.options import REPORT_SECONDS, Effort


def watch(effort: Effort, stage: str) -> Callable[[], bool]:
    """A check, cheap enough to make often, that reports progress and says if time is left."""
    report_at = 0.0

    def keep_going() -> bool:
        nonlocal report_at
        if time.monotonic() >= report_at:
            effort.progress(stage, None)
            report_at = time.monotonic() + REPORT_SECONDS
        return not effort.expired

    return keep_going
