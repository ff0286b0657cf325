"""Run SCIP so that it reports progress, obeys the deadline and can be stopped."""

import contextlib
from collections.abc import Callable

from pyscipopt.scip import PY_SCIP_EVENTTYPE, Model

from optim.native.background import run_in_background
from optim.options import SolveOptions


class Scip:
    """A SCIP model that prints nothing, and the bounds that its search has reached."""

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

    def solve(self, options: SolveOptions, report: Callable[[float, float], None]) -> bool:
        """Search, telling `report` the best value and the bound. False if SCIP gave up in error."""
        self._bounds[:] = self.model.infinity(), 0.0
        self.model.setParam("limits/time", min(options.seconds_left, self.model.infinity()))

        def search(should_stop: object) -> bool:
            # PySCIPOpt raises a plain Exception when rounding errors defeat the simplex method.
            with contextlib.suppress(Exception):
                self.model.optimizeNogil()
                return True
            return False

        def interrupt() -> None:
            # SCIP refuses the request in the moments between two stages.
            with contextlib.suppress(Exception):
                self.model.interruptSolve()

        return run_in_background(search, lambda: report(*self._bounds), interrupt=interrupt)
