"""Run a native solver in a thread, so that the caller can report progress and be interrupted."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from optim.options import REPORT_SECONDS

_Result = TypeVar("_Result")
_GRACE_SECONDS = 3
_STOP_ATTEMPTS = 10


class StalledError(Exception):
    """Time ran out in the middle of an iteration, so the solver has no point to give."""


def run_in_background(
    solve: Callable[[Callable[[], bool]], _Result],
    report: Callable[[], None],
    deadline: float = math.inf,
    interrupt: Callable[[], None] = lambda: None,
) -> _Result:
    """Return `solve(should_stop)`, and call `report`, which may raise, while it runs.

    A solver that cannot ask `should_stop` is stopped by `interrupt`. Either works only between
    two iterations, so a solver that is slow to stop is left to end by itself.
    """
    abandoned = threading.Event()
    outcome: Future[_Result] = Future()

    def work() -> None:
        try:
            outcome.set_result(solve(lambda: abandoned.is_set() or time.monotonic() >= deadline))
        except BaseException as error:
            outcome.set_exception(error)

    report()
    threading.Thread(target=work, name="native solver", daemon=True).start()
    give_up = max(deadline, time.monotonic()) + _GRACE_SECONDS
    try:
        while not wait([outcome], REPORT_SECONDS).done:
            report()
            if time.monotonic() > give_up:
                raise StalledError
    finally:
        abandoned.set()
        for _ in range(_STOP_ATTEMPTS):
            if not wait([outcome], 0.1).done:
                interrupt()
    return outcome.result()
