"""Running a job as a flow in this process, for the command line and for Python."""

import datetime as dt
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO, cast

from prefect import flow, get_client, tags
from prefect.exceptions import CancelledRun

from flows.deployments.long_lists import abridged
from flows.deployments.notifications import TAG, crash_silent_runs
from flows.nightly.flow import JobResult, run_job
from flows.nightly.progress_bar import IS_NOTE, RUN_LOGGERS
from flows.servers.prefect import is_inside_a_flow
from flows.service.job import Job
from flows.settings import Settings
from flows.text.front_ends import COMMAND_LINE, FrontEnd
from graphops.errors import ClearingError
from optim.options import Progress, silent


def run_here(
    job: Job, settings: Settings, progress: Progress = silent, front_end: FrontEnd = COMMAND_LINE
) -> JobResult | None:
    """Run the job as a Prefect flow. Returns None if nothing is owed."""

    # The parameters are only shown in Prefect. The job itself holds its files, and is too large.
    @flow(name="run", persist_result=False, retries=0)
    def run(book: str, policy: object, business_date: dt.date, what_if: bool) -> object:
        return run_job(job, settings, front_end, progress)

    with as_a_command():
        policy = abridged(job.policy)
        return cast(JobResult | None, run(job.book, policy, job.business_date, job.what_if))


@contextmanager
def as_a_command() -> Iterator[None]:
    """Within the block, flows print only their notes and their error. Their logs go to Prefect.

    A subflow of a user's flow logs as that flow does, and installs nothing on the user's server.
    """
    try:
        if is_inside_a_flow():
            yield
            return
        with get_client(sync_client=True) as client:
            crash_silent_runs(client)
        with tags(TAG), _only_notes_on_the_terminal():
            yield
    except CancelledRun as cancelled:
        raise ClearingError(str(cancelled)) from None


class _NotesOfThisThread(logging.StreamHandler[TextIO]):
    def __init__(self) -> None:
        super().__init__()
        thread = threading.get_ident()
        self.addFilter(lambda record: hasattr(record, IS_NOTE) and record.thread == thread)


@contextmanager
def _only_notes_on_the_terminal() -> Iterator[None]:
    notes = _NotesOfThisThread()
    for logger in RUN_LOGGERS:
        logger.addHandler(notes)
        logger.propagate = False
    try:
        yield
    finally:
        for logger in RUN_LOGGERS:
            logger.removeHandler(notes)
            # Another thread's run may still be under way.
            logger.propagate = not any(isinstance(x, _NotesOfThisThread) for x in logger.handlers)
