"""What a flow run tells its user while it works: a progress bar in Prefect, and notes."""

import logging
import time
from collections.abc import Iterable
from contextlib import suppress
from contextvars import ContextVar
from typing import cast

import httpx
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import ArtifactCreate, ArtifactUpdate
from prefect.context import FlowRunContext
from prefect.exceptions import CancelledRun
from prefect.logging import get_run_logger
from prefect.runtime import flow_run

from flows.text.front_ends import FrontEnd
from graphops.errors import ClearingError
from graphops.messages import Note
from optim.options import Progress

# The attribute that marks a log record as a note, which the command line prints.
IS_NOTE = "is_note"
RUN_LOGGERS = [logging.getLogger(name) for name in ("prefect.flow_runs", "prefect.task_runs")]
_SECONDS_BETWEEN_REPORTS = 2.0
_SECONDS_AFTER_A_FAULT = 60.0
_current: ContextVar["RunProgress"] = ContextVar("run_progress")


class RunCancelledError(ClearingError):
    """The flow run was cancelled in Prefect."""


class RunProgress:
    """The current flow run's progress bar, for the length of a `with` block.

    Updates also go to `listener`. An update raises `RunCancelledError` if the run was cancelled.
    `front_end` is the one that started the run.
    """

    def __init__(self, front_end: FrontEnd, listener: Progress) -> None:
        context = FlowRunContext.get()
        if context is None or context.flow_run is None:
            raise RuntimeError("A progress bar needs a flow run.")
        self._run_id = context.flow_run.id
        self._client = cast(SyncPrefectClient, context.client)
        self.front_end, self._listener = front_end, listener
        self._percent, self._stage = 0.0, ""
        self._next_report = 0.0
        self._bar = self._client.create_artifact(
            ArtifactCreate(type="progress", data=0.0, flow_run_id=self._run_id)
        )

    @staticmethod
    def current() -> "RunProgress":
        return _current.get()

    def __enter__(self) -> None:
        self._token = _current.set(self)

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        _current.reset(self._token)
        if error_type is None:
            self._percent = 100.0
            with suppress(httpx.HTTPError):
                self._draw("done")

    def start_stage(self, stage: str, percent: float) -> None:
        self._percent, self._stage = percent, stage
        self._listener(stage, None)
        self._report(stage)

    def update(self, solver_stage: str, gap: float | None) -> None:
        """Show a solver's gap. Solvers are given this method as their `progress`."""
        self._listener(solver_stage, gap)
        if time.monotonic() >= self._next_report:
            # The bar is Markdown, and `solver_stage` may hold a currency, which is the user's text.
            self._report(self._stage if gap is None else f"{self._stage}: gap {gap:.1e}")

    def _report(self, description: str) -> None:
        try:
            self._draw(description)
            self._stop_if_cancelled()
        except httpx.HTTPError:
            # A Prefect server that is restarting is no reason to lose the night's plan.
            self._next_report = time.monotonic() + _SECONDS_AFTER_A_FAULT
        else:
            self._next_report = time.monotonic() + _SECONDS_BETWEEN_REPORTS

    def _draw(self, description: str) -> None:
        update = ArtifactUpdate(data=self._percent, description=description)
        self._client.update_artifact(self._bar.id, update)

    def _stop_if_cancelled(self) -> None:
        state = self._client.read_flow_run(self._run_id).state
        if state and (state.is_cancelling() or state.is_cancelled()):
            raise RunCancelledError("The run was cancelled. Nothing was published.")


def flow_run_id() -> str:
    return str(flow_run.id)


def note(text: str) -> None:
    """Log a remark on the current flow run. The command line prints it too."""
    get_run_logger(FlowRunContext.get()).info("%s", text, extra={IS_NOTE: True})


def tell(notes: Iterable[Note]) -> None:
    """Log the notes with their remedies, spelled for whoever started the run."""
    for text in RunProgress.current().front_end.notes(notes):
        note(text)


def _should_log(record: logging.LogRecord) -> bool:
    """Drop the traceback of our own errors and of skipped nights: the run's state has the cause."""
    return not (record.exc_info and isinstance(record.exc_info[1], ClearingError | CancelledRun))


for _logger in RUN_LOGGERS:
    _logger.addFilter(_should_log)
