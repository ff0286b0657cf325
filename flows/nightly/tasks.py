"""The steps of the nightly run, in their order. Prefect shows each under its function's name."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from flows.export import check_exportable
from flows.nightly.alerts import alerts_of, send_once_a_day
from flows.nightly.artifacts import show_outstanding, show_plan
from flows.nightly.progress_bar import RunProgress, flow_run_id, note, tell
from flows.nightly.steps import database_step, step
from flows.outcomes.books import Loaded
from flows.servers.neo4j import open_store
from flows.service import planning
from flows.service.caller import Caller
from flows.service.drafts import withdraw_drafts
from flows.service.earlier_run import find_earlier_run
from flows.service.job import Job
from flows.service.outstanding import overdue_payments
from flows.service.own_graph import stale_copy
from flows.service.own_nodes import link_entities
from flows.service.party_files import write_new_postings
from flows.service.run_folder import write_run_folder
from flows.settings import BookSettings, Settings
from flows.text.books import load_text
from flows.text.outstanding import Outstanding
from flows.text.payments import inbox_text
from graphops import store as graph
from graphops import verify as verifier
from graphops.errors import ClearingError, InputError
from graphops.ledger import Ledger
from graphops.plan import Plan
from graphops.policy import Policy
from graphops.store import Run, Snapshot, Store
from graphops.store.book.directory import book_version
from graphops.verify import VerifiedPlan
from optim.clearing import Compressed, compress_ledger, schedule_ledger
from optim.parallel import Mapper


class Published(NamedTuple):
    run: Run
    verified: VerifiedPlan
    outstanding: Outstanding


@contextmanager
def connect(settings: Settings, name: str = "") -> Iterator[Caller]:
    """Open the store for the length of the block. Only the opening is a task."""

    @step(retry=True)
    def connect() -> Store:
        return stack.enter_context(open_store(settings))

    with ExitStack() as stack:
        yield Caller(connect(), settings, name)


@contextmanager
def lock(caller: Caller, book: str) -> Iterator[None]:
    """Be the book's only writer for the length of the block. Only taking the lock is a task."""

    @database_step()
    def lock(caller: Caller) -> None:
        stack.enter_context(graph.book_lock(caller.store, book))

    with ExitStack() as stack:
        lock(caller)
        yield


@database_step()
def open_day(caller: Caller, job: Job) -> None:
    tell(planning.open_day(caller, job).remarks())


@database_step(percent=2)
def reconcile(caller: Caller, job: Job) -> bool:
    """Book the bank reports in the inbox. Returns False if there is no book to book them in yet."""
    read = planning.read_inbox(caller, job)
    if read and (text := inbox_text(read, RunProgress.current().front_end)):
        note(text)
    return read is not None


@database_step(percent=5)
def load(caller: Caller, job: Job) -> Loaded | None:
    """Returns what the job's files did, if it has any."""
    loads = planning.load_job(caller, job)
    for loaded in loads:
        tell(loaded.reading_notes)
        note(load_text(loaded, RunProgress.current().front_end))
    if not loads:
        tell(link_entities(caller, job.book))
    return loads[0] if job.read else None


@database_step()
def post(caller: Caller, job: Job, folder: Path) -> None:
    """Write the new postings. If that fails, the plan is made, and the next night has them."""
    if not book_version(caller.store, job.book):
        return
    try:
        if paths := write_new_postings(caller, job.book, folder, job.business_date):
            note(f"Wrote the new postings to {paths[0].parent}.")
    except (OSError, InputError) as error:
        note(f"Warning: the new postings were not written: {error}")


@database_step(percent=20)
def pull(caller: Caller, job: Job) -> tuple[Snapshot, pd.DataFrame | None]:
    pulled = planning.pull(caller, job)
    if job.what_if:
        tell(stale_copy(caller, job.book))
    return pulled


@step()
def alert(job: Job, book_settings: BookSettings, outstanding: Outstanding) -> None:
    """Show and send what needs a person. It comes before the planning, which may fail."""
    days = book_settings.in_flight_days
    overdue = overdue_payments(outstanding, job.policy, job.business_date, days)
    show_outstanding(job.book, outstanding, overdue)
    if job.notifies and book_settings.notify:
        for each in alerts_of(outstanding, overdue, days):
            send_once_a_day(each, job.book, book_settings.notify, job.business_date)


@database_step()
def recall(caller: Caller, job: Job, snapshot: Snapshot) -> tuple[Run, VerifiedPlan] | None:
    """Find the plan that an earlier attempt of this flow run, or an equal run, has published."""
    earlier = find_earlier_run(caller, job, snapshot, flow_run_id())
    if earlier:
        note(f"This plan was published already, as the run {earlier[0].id}.")
    return earlier


@step(percent=30)
def compress(
    ledger: Ledger, policy: Policy, remaining_payments: pd.DataFrame | None, mapper: Mapper
) -> Compressed:
    progress = RunProgress.current().update
    return compress_ledger(
        ledger, policy, kept=remaining_payments, progress=progress, mapper=mapper
    )


@step(percent=45)
def schedule(compressed: Compressed, mapper: Mapper) -> Plan:
    return schedule_ledger(compressed, progress=RunProgress.current().update, mapper=mapper)


@step(percent=75)
def verify(plan: Plan, ledger: Ledger, job: Job) -> VerifiedPlan:
    """Replay the plan, and refuse it before it is published if its files could not be written."""
    verified = verifier.verify(plan, ledger, job.policy)
    if job.out:
        check_exportable(verified, job.export, as_drafts=not job.what_if)
    return verified


@database_step(percent=80)
def publish(caller: Caller, verified: VerifiedPlan, snapshot: Snapshot, job: Job) -> Run:
    return planning.publish(caller, job, verified, snapshot, flow_run_id())


@database_step()
def report(caller: Caller, job: Job, published: Published) -> None:
    """Withdraw the drafts of earlier plans, show this one, and write its folder if there is one."""
    run, verified, outstanding = published
    front_end = RunProgress.current().front_end
    notes = [] if job.what_if else withdraw_drafts(caller, job.book).remarks()
    tell(notes)
    shown = replace(outstanding, notes=front_end.notes(notes))
    show_plan(verified.plan, job.book, graph.sample_query(run), shown, what_if=job.what_if)
    if not job.out:
        return
    try:
        rest = outstanding.with_notes(notes)
        tell(write_run_folder(caller, run, verified, job.out, job.export, rest))
    except InputError as error:
        cause = _unwritten(front_end.error(error), run, job)
        raise InputError(cause, "folder-unwritten", run=run.id) from None
    except OSError as error:
        cause = _unwritten(str(error), run, job)
        raise ClearingError(cause, "folder-unwritten", run=run.id) from None


def _unwritten(cause: str, run: Run, job: Job) -> str:
    return f"{cause}\nThe run {run.id} is published, but {job.out} was not written."
