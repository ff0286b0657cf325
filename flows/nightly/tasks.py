"""The steps of the nightly run, in their order. Prefect shows each under its function's name."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import pandas as pd

from flows.export import check_exportable, export_plan
from flows.nightly.artifacts import show_plan
from flows.nightly.earlier_run import find_earlier_run
from flows.nightly.job import Job
from flows.nightly.own_graph import load_own_graph
from flows.nightly.progress_bar import RunProgress, flow_run_id, note
from flows.nightly.steps import database_step, step
from flows.servers.neo4j import open_store
from flows.settings import BookSettings, Settings
from graphops import store as graph
from graphops import verify as verifier
from graphops.errors import ClearingError, InputError
from graphops.ledger import Ledger
from graphops.plan import Plan
from graphops.policy import Policy
from graphops.store import Run, Snapshot, Store
from graphops.verify import VerifiedPlan
from optim.clearing import Compressed, compress_ledger, schedule_ledger
from optim.parallel import Mapper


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


@database_step(percent=5)
def load(store: Store, job: Job, book_settings: BookSettings) -> None:
    """Load the job's files, and then what the book's queries read from the user's own graph."""
    if job.read:
        reading = job.read(graph.book_decimals(store, job.book))
        for remark in reading.notes:
            note(remark)
        loaded = graph.load_ledger(
            store,
            job.book,
            reading.ledger,
            replace=job.replace_liabilities,
            replace_cash=job.replace_cash,
        )
        note(str(loaded))
    if mirrored := load_own_graph(store, job.book, book_settings):
        note(str(mirrored))


@database_step(percent=20)
def pull(store: Store, book: str, policy: Policy) -> tuple[Snapshot, pd.DataFrame | None]:
    """Read the book, and the remaining payments of its last plan if all has gone as planned."""
    snapshot = graph.pull_ledger(store, book)
    return snapshot, graph.kept_payments(store, snapshot, policy)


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


@step()
def report(run: Run, verified: VerifiedPlan, job: Job) -> None:
    """Show the plan in the Prefect UI, and write its folder if the job names one."""
    show_plan(verified.plan, job.book, graph.sample_query(run), what_if=job.what_if)
    if job.out:
        try:
            export_plan(
                verified, job.out, job.export, title=f"Book {job.book}, run {run.id}", run=run
            )
        except (InputError, OSError) as error:
            error_type = InputError if isinstance(error, InputError) else ClearingError
            raise error_type(
                f"{error}\nThe run {run.id} is published, but {job.out} was not written. "
                "`clearing runs export` writes it."
            ) from None
