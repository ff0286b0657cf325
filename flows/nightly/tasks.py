"""The named steps of a run. Those that use the database are retried after a transient fault."""

import logging
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import pandas as pd
from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, TaskRun
from prefect.exceptions import CancelledRun

from flows.export import check_exportable, export_plan
from flows.nightly.artifacts import show_plan
from flows.nightly.earlier_run import earlier_plan
from flows.nightly.job import Job
from flows.nightly.own_graph import load_own_graph
from flows.nightly.progress_bar import RUN_LOGGERS, Watch
from flows.servers.neo4j import ensure_neo4j, open_store
from flows.settings import Settings
from graphops import store as graph
from graphops import verify as verifier
from graphops.errors import ClearingError, InputError
from graphops.plan import Plan
from graphops.store import Run, Snapshot, Store
from graphops.store.errors import BookBusyError, BookChangedError, TransientStoreError
from graphops.verify import VerifiedPlan
from optim.clearing import Compressed, Mapper, compress_ledger, schedule_ledger

# Five minutes in all: Neo4j replays its log before it listens again.
RETRY_DELAYS_SECONDS = [1.0, 5.0, 10.0, 15.0, *[30.0] * 9]


@dataclass(frozen=True)
class Session:
    """What the steps of one run share."""

    job: Job
    settings: Settings
    store: Store
    watch: Watch
    mapper: Mapper
    held: ExitStack

    def database(self) -> Store:
        """The store, after starting the product's own server again if it has died."""
        if ensure_neo4j(self.settings).uri != self.store.uri:
            # It came back on another port. The store stays the same one, since it has the lock.
            moved = self.held.enter_context(open_store(self.settings))
            self.store.driver, self.store.uri = moved.driver, moved.uri
        return self.store


def _is_transient(task: "Task[..., Any]", run: TaskRun, state: "State[Any]") -> bool:
    """A busy book has been waited for already, and a changed one needs a new plan."""
    error = state.data
    if isinstance(error, BookBusyError | BookChangedError):
        return False
    if isinstance(error, TransientStoreError):
        logging.getLogger(__name__).warning("%s Trying %s again.", error, task.name)
    return isinstance(error, TransientStoreError)


def _is_no_needless_traceback(record: logging.LogRecord) -> bool:
    """For one of our own errors, or a skipped night, the state's message says it all."""
    return not (record.exc_info and isinstance(record.exc_info[1], ClearingError | CancelledRun))


for _logger in RUN_LOGGERS:
    _logger.addFilter(_is_no_needless_traceback)

# Ledgers are large, and belong in no cache of Prefect's.
step = task(cache_policy=NO_CACHE, persist_result=False, retries=0)
database_step = task(
    cache_policy=NO_CACHE,
    persist_result=False,
    retries=len(RETRY_DELAYS_SECONDS),
    retry_delay_seconds=RETRY_DELAYS_SECONDS,
    retry_condition_fn=_is_transient,
)


@database_step
def connect(settings: Settings, held: ExitStack) -> Store:
    return held.enter_context(open_store(settings))


@database_step
def lock(session: Session, held: ExitStack) -> None:
    """Become the book's one writer, so that it stays as it is from the load to the plan."""
    held.enter_context(graph.book_lock(session.database(), session.job.book))


@database_step
def load(session: Session) -> None:
    job, watch, store = session.job, session.watch, session.database()
    watch.reach(5, "load")
    if job.read:
        reading = job.read(graph.book_decimals(store, job.book))
        for note in reading.notes:
            watch.note(note)
        loaded = graph.load_ledger(
            store,
            job.book,
            reading.ledger,
            replace=job.replace_liabilities,
            replace_cash=job.replace_cash,
        )
        watch.note(str(loaded))
    if mirrored := load_own_graph(store, job.book, session.settings.book(job.book)):
        watch.note(str(mirrored))


@database_step
def pull(session: Session) -> tuple[Snapshot, pd.DataFrame | None]:
    """The book, and the rest of its last plan if all has gone as planned."""
    session.watch.reach(20, "pull")
    store = session.database()
    snapshot = graph.pull_ledger(store, session.job.book)
    return snapshot, graph.kept_payments(store, snapshot, session.job.policy)


@database_step
def recall(session: Session, snapshot: Snapshot) -> tuple[Run, VerifiedPlan] | None:
    """What an earlier attempt of this flow run, or a run just like it, has published."""
    earlier = earlier_plan(session.database(), session.job, snapshot, str(session.watch.run_id))
    if earlier:
        session.watch.note(f"This plan was published already, as the run {earlier[0].id}.")
    return earlier


@step
def compress(session: Session, snapshot: Snapshot, kept: pd.DataFrame | None) -> Compressed:
    session.watch.reach(30, "compress")
    return compress_ledger(
        snapshot.ledger,
        session.job.policy,
        kept=kept,
        progress=session.watch.progress,
        mapper=session.mapper,
    )


@step
def schedule(session: Session, compressed: Compressed) -> Plan:
    session.watch.reach(45, "schedule")
    return schedule_ledger(compressed, progress=session.watch.progress, mapper=session.mapper)


@step
def verify(session: Session, plan: Plan, snapshot: Snapshot) -> VerifiedPlan:
    session.watch.reach(75, "verify")
    verified = verifier.verify(plan, snapshot.ledger, session.job.policy)
    if session.job.out:
        check_exportable(verified, session.job.export)
    return verified


@database_step
def publish(session: Session, verified: VerifiedPlan, snapshot: Snapshot) -> Run:
    session.watch.reach(80, "publish")
    return graph.publish(
        session.database(),
        verified,
        snapshot,
        run_id=str(session.watch.run_id),
        business_date=session.job.business_date,
        what_if=session.job.what_if,
    )


@step
def report(session: Session, run: Run, verified: VerifiedPlan) -> None:
    job = session.job
    show_plan(verified.plan, job.book, graph.sample_query(run), what_if=job.what_if)
    if job.out:
        try:
            export_plan(verified, job.out, job.export, title=f"Book {job.book}, run {run.id}")
        except (InputError, OSError) as error:
            kind = InputError if isinstance(error, InputError) else ClearingError
            raise kind(
                f"{error}\nThe run {run.id} is published, but {job.out} was not written. "
                "`clearing runs export` writes it."
            ) from None
