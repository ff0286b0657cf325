"""Run SCIP so that it reports progress, obeys the deadline and can be stopped."""

import contextlib
import threading
from collections.abc import Callable

from pyscipopt.scip import PY_SCIP_EVENTTYPE, Model

from optim.options import REPORT_SECONDS, Effort

_STOP_ATTEMPTS = 10
_STOP_SECONDS = 0.1


class Scip:
    """A silent `model`, and the bounds that its search has reached."""

    def __init__(self) -> None:
        self.model = Model()
        self.model.hideOutput()
        # Ctrl-C belongs to Python, which unlike SCIP does not carry on afterwards.
        self.model.setParam("misc/catchctrlc", False)
        self._bounds: list[float] = []
        # Only the solving thread may ask the model, so it leaves the bounds here.
        bounds, events = self._bounds, PY_SCIP_EVENTTYPE

        def note(model: Model, event: object) -> None:
            bounds[:] = model.getPrimalbound(), model.getDualbound()

        self.model.attachEventHandlerCallback(note, [events.BESTSOLFOUND, events.DUALBOUNDIMPROVED])

    def solve(self, effort: Effort, report: Callable[[float, float], None]) -> bool:
        """Search, telling `report` the best value and the bound. False if SCIP gave up in error."""
        self._bounds[:] = self.model.infinity(), 0.0
        self.model.setParam("limits/time", min(effort.seconds_left, self.model.infinity()))
        finished, succeeded = threading.Event(), threading.Event()

        def work() -> None:
            # PySCIPOpt raises a plain Exception when rounding errors defeat the simplex method.
            with contextlib.suppress(Exception):
                self.model.optimizeNogil()
                succeeded.set()
            finished.set()

        report(*self._bounds)
        threading.Thread(target=work, name="scip", daemon=True).start()
        try:
            while not finished.wait(REPORT_SECONDS):
                report(*self._bounds)
        finally:
            self._stop(finished)
        return succeeded.is_set()

    def _stop(self, finished: threading.Event) -> None:
        """SCIP looks at the request between steps. A long step is left to end by itself."""
        for _ in range(_STOP_ATTEMPTS):
            if finished.is_set():
                return
            # The request is refused in the moments between two stages.
            with contextlib.suppress(Exception):
                self.model.interruptSolve()
            finished.wait(_STOP_SECONDS)
