"""One job from the book to its published plan, inside the current flow run."""

from contextlib import ExitStack
from dataclasses import dataclass

from prefect.states import Cancelled, State

from flows.nightly import tasks
from flows.nightly.job import Job
from flows.nightly.tasks import Session
from flows.nightly.watch import RunCancelledError, Watch
from flows.scale_out import mapper
from flows.settings import Settings
from graphops.store import Run
from graphops.store.errors import BookChangedError
from graphops.verify import VerifiedPlan
from optim.effort import Progress, silent

_ATTEMPTS_ON_A_CHANGING_BOOK = 3


@dataclass(frozen=True)
class Outcome:
    run: Run
    verified: VerifiedPlan
    flow_run_id: str


def clear_book(job: Job, settings: Settings, progress: Progress = silent) -> Outcome | State[None]:
    """Return what the flow should return: a state, if the run was cancelled."""
    try:
        return _clear(job, settings, Watch(progress))
    except RunCancelledError as error:
        return Cancelled(message=str(error))


def _clear(job: Job, settings: Settings, watch: Watch) -> Outcome:
    with ExitStack() as held:
        store = tasks.connect(settings, held)
        session = Session(job, settings, store, watch, held.enter_context(mapper(settings)))
        # A what-if may take long, and must not keep the night's run waiting.
        if not job.what_if:
            tasks.lock(session, held)
        tasks.load(session)
        run, verified = _plan_on_settled_data(session)
    tasks.report(session, run, verified)
    watch.finish()
    return Outcome(run, verified, str(watch.run_id))


def _plan_on_settled_data(session: Session) -> tuple[Run, VerifiedPlan]:
    """Another writer can get in only if this one's lock ran out, while Neo4j was down."""
    for _ in range(_ATTEMPTS_ON_A_CHANGING_BOOK - 1):
        try:
            return _plan(session)
        except BookChangedError:
            session.watch.note("The book changed during the run, so it is planned again.")
    return _plan(session)


def _plan(session: Session) -> tuple[Run, VerifiedPlan]:
    snapshot, kept = tasks.pull(session)
    if earlier := tasks.recall(session, snapshot):
        return earlier
    compressed = tasks.compress(session, snapshot, kept)
    plan = tasks.schedule(session, compressed)
    verified = tasks.verify(session, plan, snapshot)
    return tasks.publish(session, verified, snapshot), verified
