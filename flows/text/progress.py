"""Progress for a person at a terminal or reading a log."""

import sys
import time

from optim.options import Progress

_SECONDS_BETWEEN_LINES = 2.0


def terminal_progress() -> Progress:
    """Print the stage and its gap to standard error, once work has gone on for a while."""
    started = last_line = time.monotonic()

    def show(stage: str, gap: float | None) -> None:
        nonlocal last_line
        now = time.monotonic()
        if now - last_line >= _SECONDS_BETWEEN_LINES:
            last_line = now
            with_gap = "" if gap is None else f", gap {gap:.1e}"
            print(f"{now - started:5.0f} s  {stage}{with_gap}", file=sys.stderr, flush=True)

    return show
