"""The nightly run: one job, from its files to a published plan, inside the current flow run."""

from contextlib import nullcontext
from dataclasses import dataclass

from prefect import State
from prefect.states import Cancelled

from flows.nightly import tasks
from flows.nightly.job import Job
from flows.nightly.progress_bar import RunCancelledError, RunProgress, flow_run_id, note
from flows.servers.dask import open_mapper
from flows.settings import BookSettings, Settings
from graphops.store import Run, Store
from graphops.store.errors import BookBusyError, BookChangedError
from graphops.verify import VerifiedPlan
from optim.options import Progress, silent
from optim.parallel import Mapper

_ATTEMPTS_ON_A_CHANGING_BOOK = 3


@dataclass(frozen=True)
class JobResult:
    """The published plan. `run` may be older than this flow run, if nothing has changed since."""

    run: Run
    verified: VerifiedPlan
    flow_run_id: str


def run_job(
    job: Job, settings: Settings, listener: Progress = silent
) -> JobResult | State[None] | None:
    """Run the job as a flow's body. Returns None if nothing is owed, and a state if cancelled."""
    try:
        with RunProgress(listener):
            with tasks.connect(settings) as store, open_mapper(settings) as mapper:
                published = clear_book(store, job, settings.book(job.book), mapper)
            if published is None:
                note(f"The book {job.book!r} has no open liability.")
                return None
            run, verified = published
            tasks.report(run, verified, job)
            return JobResult(run, verified, flow_run_id())
    except RunCancelledError as error:
        return Cancelled(message=str(error))


def clear_book(
    store: Store, job: Job, book_settings: BookSettings, mapper: Mapper
) -> tuple[Run, VerifiedPlan] | None:
    """Lock the book, load its inputs and plan it.

    Another writer can get in if Neo4j is down until the lock expires. The book is then planned
    again, but not loaded again, which would undo what that writer did.
    """
    is_loaded = False
    for _ in range(_ATTEMPTS_ON_A_CHANGING_BOOK):
        # A what-if may take long, and must not keep the night's run waiting.
        with nullcontext() if job.what_if else tasks.lock(store, job.book):
            try:
                if not is_loaded:
                    tasks.load(store, job, book_settings)
                    is_loaded = True
                return plan_book(store, job, mapper)
            except (BookBusyError, BookChangedError) as error:
                note(str(error))
    raise BookChangedError(f"The book {job.book!r} kept changing. Nothing was published.")


def plan_book(store: Store, job: Job, mapper: Mapper) -> tuple[Run, VerifiedPlan] | None:
    """Plan the book as it is stored, and publish the plan. Returns None if nothing is owed."""
    snapshot, remaining_payments = tasks.pull(store, job.book, job.policy)
    if snapshot.ledger.liabilities.empty:
        return None
    if earlier := tasks.recall(store, job, snapshot):
        return earlier
    compressed = tasks.compress(snapshot.ledger, job.policy, remaining_payments, mapper)
    plan = tasks.schedule(compressed, mapper)
    verified = tasks.verify(plan, snapshot.ledger, job)
    return tasks.publish(store, verified, snapshot, job), verified
