"""The nightly run: one job, from its files to a published plan, inside the current flow run."""

from contextlib import nullcontext
from dataclasses import dataclass

import pandas as pd
from prefect import State
from prefect.states import Cancelled

from flows.nightly import tasks
from flows.nightly.artifacts import show_no_plan
from flows.nightly.job import Job
from flows.nightly.progress_bar import RunCancelledError, RunProgress, flow_run_id, note
from flows.nightly.tasks import Published
from flows.servers.dask import open_mapper
from flows.settings import BookSettings, Settings
from flows.text.outstanding import Outstanding
from graphops.calendar import with_fixed_days
from graphops.plan import empty_plan
from graphops.settlement.transfer_table import with_transfers
from graphops.store import Run, Store
from graphops.store.errors import BookBusyError, BookChangedError
from graphops.store.runs import latest_plan_asks_for_more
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
    job: Job, settings: Settings, listener: Progress = silent
) -> JobResult | State[None] | None:
    """Run the job as a flow's body. Returns None if no plan was made, and a state if cancelled."""
    try:
        with (
            RunProgress(listener),
            tasks.connect(settings) as store,
            open_mapper(settings) as mapper,
        ):
            published = clear_book(store, job, settings.book(job.book), mapper)
            return JobResult(*published, flow_run_id()) if published else None
    except RunCancelledError as error:
        return Cancelled(message=str(error))


def clear_book(
    store: Store, job: Job, book_settings: BookSettings, mapper: Mapper
) -> Published | None:
    """Lock the book, bring it up to date, plan it, and report.

    Another writer can get in if Neo4j is down until the lock expires. The book is then planned
    again, but not loaded again, which would undo what that writer did.
    """
    # A what-if changes nothing. It may take long, and must not keep the night's run waiting.
    is_up_to_date, matching = job.what_if, None
    for _ in range(_ATTEMPTS_ON_A_CHANGING_BOOK):
        with nullcontext() if job.what_if else tasks.lock(store, job.book):
            try:
                if not is_up_to_date:
                    matching = update_book(store, job, book_settings)
                    is_up_to_date = True
                if published := plan_book(store, job, book_settings, mapper, matching):
                    tasks.report(store, job, book_settings, published)
                return published
            except (BookBusyError, BookChangedError) as error:
                note(str(error))
    raise BookChangedError(f"The book {job.book!r} kept changing. Nothing was published.")


def update_book(store: Store, job: Job, book_settings: BookSettings) -> pd.DataFrame | None:
    """The banks' word comes first, so that the exports are judged against what was really paid.

    Returns how the exports' two sides were matched.
    """
    tasks.open_day(store, job, book_settings)
    waits_for_book = job.reconciles and not tasks.reconcile(store, job, book_settings)
    matching = tasks.load(store, job, book_settings)
    if waits_for_book:
        tasks.reconcile(store, job, book_settings)
    return matching


def plan_book(
    store: Store,
    job: Job,
    book_settings: BookSettings,
    mapper: Mapper,
    matching: pd.DataFrame | None = None,
) -> Published | None:
    """Plan the book as it is stored, and publish the plan. Returns None if there is no need."""
    snapshot, remaining_payments = tasks.pull(store, job)
    ledger = snapshot.ledger
    outstanding = Outstanding(
        snapshot.decimals,
        snapshot.exceptions,
        snapshot.in_flight,
        snapshot.rounds,
        matching=matching,
    )
    if not job.what_if:
        tasks.alert(job, book_settings, outstanding)
    if earlier := tasks.recall(store, job, snapshot):
        return Published(*earlier, outstanding)
    if not ledger.liabilities.empty:
        compressed = tasks.compress(ledger, job.policy, remaining_payments, mapper)
        plan = tasks.schedule(compressed, mapper)
    elif ledger.cash["at_centre_minor"].any() or (
        not job.what_if and latest_plan_asks_for_more(store, job.book)
    ):
        plan = with_transfers(empty_plan(with_fixed_days(job.policy, [])), ledger)
    else:
        text = f"The book {job.book!r} has no open liability to plan. {outstanding.text()}".strip()
        note(text)
        show_no_plan(job.book, text, what_if=job.what_if)
        return None
    verified = tasks.verify(plan, ledger, job)
    return Published(tasks.publish(store, verified, snapshot, job), verified, outstanding)
