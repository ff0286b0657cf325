"""The nightly run: one job, from its files to a published plan, inside the current flow run."""

from contextlib import nullcontext
from dataclasses import dataclass

from prefect import State
from prefect.states import Cancelled

from flows.nightly import tasks
from flows.nightly.artifacts import show_no_plan
from flows.nightly.progress_bar import RunCancelledError, RunProgress, flow_run_id, note
from flows.nightly.tasks import Published
from flows.outcomes.books import Loaded
from flows.servers.dask import open_mapper
from flows.service import planning
from flows.service.caller import Caller
from flows.service.job import Job
from flows.settings import Settings
from flows.text.front_ends import FrontEnd
from flows.text.outstanding import Outstanding
from graphops.store import Run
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
    outstanding: Outstanding
    flow_run_id: str


def run_job(
    job: Job, settings: Settings, front_end: FrontEnd, listener: Progress = silent
) -> JobResult | State[None] | None:
    """Run the job as a flow's body. Returns None if no plan was made, and a state if cancelled."""
    try:
        with (
            front_end.wording_errors(),
            RunProgress(front_end, listener),
            tasks.connect(settings, job.by) as caller,
            open_mapper(settings) as mapper,
        ):
            published = clear_book(caller.logged_in(job.login), job, mapper)
            return JobResult(*published, flow_run_id()) if published else None
    except RunCancelledError as error:
        return Cancelled(message=str(error))


def clear_book(caller: Caller, job: Job, mapper: Mapper) -> Published | None:
    """Lock the book, bring it up to date, plan it, and report.

    Another writer can get in if Neo4j is down until the lock expires. The book is then planned
    again, but not loaded again, which would undo what that writer did.
    """
    # A what-if changes nothing. It may take long, and must not keep the night's run waiting.
    is_up_to_date, loaded = job.what_if, None
    for _ in range(_ATTEMPTS_ON_A_CHANGING_BOOK):
        with nullcontext() if job.what_if else tasks.lock(caller, job.book):
            try:
                if not is_up_to_date:
                    loaded = update_book(caller, job)
                    is_up_to_date = True
                if published := plan_book(caller, job, mapper, loaded):
                    tasks.report(caller, job, published)
                return published
            except (BookBusyError, BookChangedError) as error:
                note(str(error))
    raise BookChangedError(f"The book {job.book!r} kept changing. Nothing was published.")


def update_book(caller: Caller, job: Job) -> Loaded | None:
    """The banks' word comes first, so that the exports are judged against what was really paid.

    Returns what the job's files did.
    """
    tasks.open_day(caller, job)
    waits_for_book = job.reconciles and not tasks.reconcile(caller, job)
    loaded = tasks.load(caller, job)
    if waits_for_book:
        tasks.reconcile(caller, job)
    if folder := caller.settings.book(job.book).postings:
        tasks.post(caller, job, folder)
    return loaded


def plan_book(
    caller: Caller,
    job: Job,
    mapper: Mapper,
    loaded: Loaded | None = None,
) -> Published | None:
    """Plan the book as it is stored, and publish the plan. Returns None if there is no need."""
    snapshot, remaining_payments = tasks.pull(caller, job)
    ledger = snapshot.ledger
    outstanding = planning.outstanding_in(snapshot, loaded)
    if not job.what_if:
        tasks.alert(job, caller.settings.book(job.book), outstanding)
    if earlier := tasks.recall(caller, job, snapshot):
        return Published(*earlier, planning.list_stranded(caller, job, earlier[1], outstanding))
    if ledger.liabilities.empty:
        plan = planning.plan_without_debts(caller, job, snapshot)
    else:
        compressed = tasks.compress(ledger, job.policy, remaining_payments, mapper)
        plan = tasks.schedule(compressed, mapper)
    if plan is None:
        outstanding = planning.list_stranded(caller, job, None, outstanding)
        waiting = outstanding.text(RunProgress.current().front_end)
        text = f"The book {job.book!r} has no open liability to plan. {waiting}".strip()
        note(text)
        show_no_plan(job.book, text, outstanding, what_if=job.what_if)
        return None
    verified = tasks.verify(plan, ledger, job)
    run = tasks.publish(caller, verified, snapshot, job)
    return Published(run, verified, planning.list_stranded(caller, job, verified, outstanding))
