"""One job from the book to its published plan, inside the current flow run."""

from contextlib import ExitStack
from dataclasses import dataclass

from prefect import State
from prefect.states import Cancelled

from flows.nightly import tasks
from flows.nightly.job import Job
from flows.nightly.progress_bar import RunCancelledError, Watch
from flows.nightly.tasks import Session
from flows.servers.dask import mapper
from flows.settings import Settings
from graphops.store import Run
from graphops.store.errors import BookBusyError, BookChangedError
from graphops.verify import VerifiedPlan
from optim.options import Progress, silent

_ATTEMPTS_ON_A_CHANGING_BOOK = 3


@dataclass(frozen=True)
class Outcome:
    run: Run
    verified: VerifiedPlan
    flow_run_id: str


class _NothingOwedError(Exception):
    """A book that is all paid up has no plan, and its night has not failed."""


def clear_book(
    job: Job, settings: Settings, progress: Progress = silent
) -> Outcome | State[None] | None:
    """What the flow should return: None if nothing is owed, and a state if it was cancelled."""
    watch = Watch(progress)
    try:
        return _clear(job, settings, watch)
    except _NothingOwedError:
        watch.note(f"The book {job.book!r} has no open liability.")
        watch.finish()
        return None
    except RunCancelledError as error:
        return Cancelled(message=str(error))


def _clear(job: Job, settings: Settings, watch: Watch) -> Outcome:
    with ExitStack() as held:
        store = tasks.connect(settings, held)
        session = Session(job, settings, store, watch, held.enter_context(mapper(settings)), held)
        run, verified = _load_and_plan(session)
    tasks.report(session, run, verified)
    watch.finish()
    return Outcome(run, verified, str(watch.run_id))


def _load_and_plan(session: Session) -> tuple[Run, VerifiedPlan]:
    """Start over if another writer got in, as one can when Neo4j is down until the lock expires."""
    loaded = False
    for _ in range(_ATTEMPTS_ON_A_CHANGING_BOOK):
        with ExitStack() as held:
            # A what-if may take long, and must not keep the night's run waiting.
            if not session.job.what_if:
                tasks.lock(session, held)
            try:
                if not loaded:
                    tasks.load(session)
                    loaded = True
                return _plan(session)
            except (BookBusyError, BookChangedError) as error:
                session.watch.note(str(error))
    raise BookChangedError(f"The book {session.job.book!r} kept changing. Nothing was published.")


def _plan(session: Session) -> tuple[Run, VerifiedPlan]:
    snapshot, kept = tasks.pull(session)
    if snapshot.ledger.liabilities.empty:
        raise _NothingOwedError
    if earlier := tasks.recall(session, snapshot):
        return earlier
    compressed = tasks.compress(session, snapshot, kept)
    plan = tasks.schedule(session, compressed)
    verified = tasks.verify(session, plan, snapshot)
    return tasks.publish(session, verified, snapshot), verified
