"""The steps of the nightly run, in their order. Prefect shows each under its function's name."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from flows.export import check_exportable
from flows.nightly.alerts import alerts_of, overdue_payments, send_once_a_day
from flows.nightly.artifacts import show_outstanding, show_plan
from flows.nightly.earlier_run import find_earlier_run
from flows.nightly.inbox import reconcile_inbox
from flows.nightly.job import Job
from flows.nightly.own_graph import load_own_graph
from flows.nightly.progress_bar import RunProgress, flow_run_id, note
from flows.nightly.run_folder import without_drafts_if_outbox, write_run_folder
from flows.nightly.steps import database_step, step
from flows.servers.neo4j import open_store
from flows.settings import BookSettings, Settings
from flows.text.front_ends import COMMAND_LINE
from flows.text.outstanding import Outstanding
from graphops import store as graph
from graphops import verify as verifier
from graphops.errors import ClearingError, InputError
from graphops.ledger import Ledger
from graphops.plan import Plan
from graphops.policy import Policy
from graphops.store import Run, Snapshot, Store
from graphops.store.party_terms import read_party_terms, save_party_terms
from graphops.store.payments import release as releases
from graphops.store.payments.release import FileOptions
from graphops.verify import VerifiedPlan
from optim.clearing import Compressed, compress_ledger, schedule_ledger
from optim.parallel import Mapper


class Published(NamedTuple):
    run: Run
    verified: VerifiedPlan
    outstanding: Outstanding


@contextmanager
def connect(settings: Settings) -> Iterator[Store]:
    """Open the store for the length of the block. Only the opening is a task."""

    @step(retry=True)
    def connect() -> Store:
        return stack.enter_context(open_store(settings))

    with ExitStack() as stack:
        yield connect()


@contextmanager
def lock(store: Store, book: str) -> Iterator[None]:
    """Be the book's only writer for the length of the block. Only taking the lock is a task."""

    @database_step()
    def lock(store: Store) -> None:
        stack.enter_context(graph.book_lock(store, book))

    with ExitStack() as stack:
        lock(store)
        yield


@database_step()
def open_day(store: Store, job: Job, book_settings: BookSettings) -> None:
    """Count the drafts whose day has come as released."""
    accounts = job.export.bank_accounts()
    if job.out and accounts and not book_settings.outbox:
        files = FileOptions(accounts, job.out, job.export.pain_version)
        releases.adopt_released_drafts(store, job.book, files, by=job.by)
    _note_each(COMMAND_LINE.notes(releases.open_day(store, job.book, job.business_date, by=job.by)))


@database_step(percent=2)
def reconcile(store: Store, job: Job, book_settings: BookSettings) -> bool:
    """Book the bank reports in the inbox. Returns False if there is no book to book them in yet."""
    if job.book not in graph.list_books(store):
        return False
    _note_each(reconcile_inbox(store, job.book, book_settings, by=job.by))
    return True


@database_step(percent=5)
def load(store: Store, job: Job, book_settings: BookSettings) -> pd.DataFrame | None:
    """Load the job's files, and then what the book's queries read from the user's own graph.

    Returns the outcome of each row, if the files hold both sides of debts.
    """
    today, matching = job.business_date, None
    parties = job.parties
    if job.read:
        reading = job.read(graph.book_decimals(store, job.book))
        _note_each(reading.notes)
        loaded = graph.load_ledger(
            store,
            job.book,
            reading.export,
            replace=job.replace_liabilities,
            replace_cash=job.replace_cash,
            restate_cash=book_settings.restate_cash,
            today=today,
            by=job.by,
        )
        note(str(loaded))
        matching = reading.export.matching
        parties = reading.parties if reading.parties.has_settings else parties
    if mirrored := load_own_graph(store, job.book, book_settings, today=today, by=job.by):
        note(str(mirrored))
    if parties.has_settings and job.book in graph.list_books(store):
        save_party_terms(store, job.book, parties.terms(None))
    return matching


@database_step(percent=20)
def pull(store: Store, job: Job) -> tuple[Snapshot, pd.DataFrame | None]:
    """Read the book, and the remaining payments of its last plan if all has gone as planned."""
    snapshot = graph.pull_ledger(store, job.book, job.policy.start_date, job.business_date)
    if job.policy.settlement.is_net:
        terms = (
            job.parties.terms(None)
            if job.parties.has_settings
            else read_party_terms(store, job.book)
        )
        netting = terms.model_copy(update={"rates": job.rates})
        snapshot = replace(snapshot, ledger=replace(snapshot.ledger, netting=netting))
    return snapshot, graph.kept_payments(store, snapshot, job.policy)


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
def recall(store: Store, job: Job, snapshot: Snapshot) -> tuple[Run, VerifiedPlan] | None:
    """Find the plan that an earlier attempt of this flow run, or an equal run, has published."""
    earlier = find_earlier_run(store, job, snapshot, flow_run_id())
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
        check_exportable(verified, job.export)
    return verified


@database_step(percent=80)
def publish(store: Store, verified: VerifiedPlan, snapshot: Snapshot, job: Job) -> Run:
    return graph.publish(
        store,
        verified,
        snapshot,
        run_id=flow_run_id(),
        business_date=job.business_date,
        what_if=job.what_if,
    )


@database_step()
def report(store: Store, job: Job, book_settings: BookSettings, published: Published) -> None:
    """Withdraw the drafts of earlier plans, show this one, and write its folder if there is one."""
    run, verified, outstanding = published
    if not job.what_if:
        notes = COMMAND_LINE.notes(releases.withdraw_drafts(store, job.book, by=job.by))
        outstanding = replace(outstanding, notes=notes)
        _note_each(notes)
    show_plan(verified.plan, job.book, graph.sample_query(run), outstanding, what_if=job.what_if)
    if not job.out:
        return
    options = without_drafts_if_outbox(job.export, book_settings, note)
    try:
        _note_each(
            write_run_folder(
                store, run, verified, job.out, options, by=job.by, outstanding=outstanding
            )
        )
    except (InputError, OSError) as error:
        error_type = InputError if isinstance(error, InputError) else ClearingError
        raise error_type(
            f"{error}\nThe run {run.id} is published, but {job.out} was not written. "
            "`clearing runs export` writes it."
        ) from None


def _note_each(remarks: Iterable[str]) -> None:
    for remark in remarks:
        note(remark)
