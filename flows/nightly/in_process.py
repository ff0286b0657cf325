"""A job as a flow run in this process, for the command line."""

import datetime as dt
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

from prefect import flow, get_client, tags
from prefect.exceptions import CancelledRun

from flows.deployments.notifications import TAG, crash_silent_runs
from flows.nightly.flow import Outcome, clear_book
from flows.nightly.job import Job
from flows.nightly.progress_bar import FOR_THE_TERMINAL, RUN_LOGGERS
from flows.settings import Settings
from graphops.errors import ClearingError
from graphops.policy import Policy
from optim.options import Progress


def run_here(job: Job, settings: Settings, progress: Progress) -> Outcome | None:
    """Return None when nothing is owed."""

    # The parameters are for the record. Files that were read already are too large to be one.
    @flow(name="run", persist_result=False, retries=0)
    def run(book: str, policy: Policy, business_date: dt.date, what_if: bool) -> object:
        return clear_book(job, settings, progress)

    with command_line():
        return cast(Outcome | None, run(job.book, job.policy, job.business_date, job.what_if))


@contextmanager
def command_line() -> Iterator[None]:
    """Run flows for a terminal, which gets the notes and one error. Logs go to Prefect."""
    try:
        with get_client(sync_client=True) as client:
            crash_silent_runs(client)
        with tags(TAG), _only_notes_on_the_terminal():
            yield
    except CancelledRun as cancelled:
        raise ClearingError(str(cancelled)) from None


@contextmanager
def _only_notes_on_the_terminal() -> Iterator[None]:
    notes = logging.StreamHandler()
    notes.addFilter(lambda record: hasattr(record, FOR_THE_TERMINAL))
    for logger in RUN_LOGGERS:
        logger.propagate = False
        logger.addHandler(notes)
    try:
        yield
    finally:
        for logger in RUN_LOGGERS:
            logger.propagate = True
            logger.removeHandler(notes)
