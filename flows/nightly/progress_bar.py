"""A flow run's progress bar, which is also where a cancelled run notices that it should stop."""

import logging
import time
from contextlib import suppress
from typing import cast

import httpx
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import ArtifactCreate, ArtifactUpdate
from prefect.context import FlowRunContext
from prefect.logging import get_run_logger

from graphops.errors import ClearingError
from optim.options import Progress

FOR_THE_TERMINAL = "for_the_terminal"
RUN_LOGGERS = [logging.getLogger(name) for name in ("prefect.flow_runs", "prefect.task_runs")]
_REPORT_SECONDS = 2.0
_SECONDS_AFTER_A_FAULT = 60.0


class RunCancelledError(ClearingError):
    """The flow run was cancelled in Prefect."""


class Watch:
    """Tells Prefect and `listener` how far the current flow run is."""

    def __init__(self, listener: Progress) -> None:
        context = FlowRunContext.get()
        if context is None or context.flow_run is None:
            raise RuntimeError("A watch needs a flow run.")
        self.run_id = context.flow_run.id
        self._client = cast(SyncPrefectClient, context.client)
        self._logger = get_run_logger(context)
        self._listener = listener
        self._percent, self._stage = 0.0, ""
        self._next_report = 0.0
        self._bar = self._client.create_artifact(
            ArtifactCreate(type="progress", data=0.0, flow_run_id=self.run_id)
        )

    def reach(self, percent: float, stage: str) -> None:
        self._percent, self._stage = percent, stage
        self._listener(stage, None)
        self._report(stage)

    def finish(self) -> None:
        """Fill the bar. It is too late to cancel."""
        self._percent = 100.0
        with suppress(httpx.HTTPError):
            self._draw("done")

    def progress(self, stage: str, gap: float | None) -> None:
        """The listener that solvers call."""
        self._listener(stage, gap)
        if time.monotonic() >= self._next_report:
            # A solver's own stage may name a currency, which is the user's text and no Markdown.
            self._report(self._stage if gap is None else f"{self._stage}: gap {gap:.1e}")

    def note(self, text: str) -> None:
        self._logger.info("%s", text, extra={FOR_THE_TERMINAL: True})

    def _report(self, description: str) -> None:
        try:
            self._draw(description)
            self._stop_if_cancelled()
        except httpx.HTTPError:
            # A Prefect server that is restarting is no reason to lose the night's plan.
            self._next_report = time.monotonic() + _SECONDS_AFTER_A_FAULT
        else:
            self._next_report = time.monotonic() + _REPORT_SECONDS

    def _draw(self, description: str) -> None:
        update = ArtifactUpdate(data=self._percent, description=description)
        self._client.update_artifact(self._bar.id, update)

    def _stop_if_cancelled(self) -> None:
        state = self._client.read_flow_run(self.run_id).state
        if state and (state.is_cancelling() or state.is_cancelled()):
            raise RunCancelledError("The run was cancelled. Nothing was published.")
