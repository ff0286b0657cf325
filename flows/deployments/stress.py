"""The stress test of a book, as a Prefect flow. It never waits for a plan, nor changes one."""

from contextlib import ExitStack
from typing import cast

from prefect import flow
from prefect.artifacts import create_markdown_artifact
from prefect.client.schemas.objects import State
from prefect.states import Cancelled

from flows.nightly.artifacts import artifact_key, code_block
from flows.nightly.in_process import command_line
from flows.nightly.progress_bar import RunCancelledError, Watch
from flows.nightly.tasks import connect, database_step, step
from flows.servers.dask import mapper
from flows.settings import Settings, load_settings
from flows.text.stress import stress_text
from graphops.policy import Policy
from graphops.shocks import Shocks, StressTest
from graphops.store import Snapshot, Store, pull_ledger
from graphops.store.stress import publish_stress_test
from optim.analysis.stress import stress_test
from optim.clearing import Mapper
from optim.options import Progress, silent


@flow(persist_result=False, retries=0)
def stress(book: str, shocks: Shocks, policy: Policy) -> object:
    """Try shocks on the book as it is stored. Its plan is not touched."""
    return _stress_book(book, shocks, policy, load_settings(), silent)


def stress_here(
    book: str, shocks: Shocks, policy: Policy, settings: Settings, progress: Progress
) -> StressTest:
    """The same flow in this process, with progress for a terminal."""

    @flow(name=stress.name, persist_result=False, retries=0)
    def run(book: str, shocks: Shocks, policy: Policy) -> object:
        return _stress_book(book, shocks, policy, settings, progress)

    with command_line():
        return cast(StressTest, run(book, shocks, policy))


def _stress_book(
    book: str, shocks: Shocks, policy: Policy, settings: Settings, progress: Progress
) -> StressTest | State[None]:
    watch = Watch(progress)
    try:
        with ExitStack() as held:
            store = connect(settings, held)
            snapshot = pull(store, book, watch)
            test = solve(snapshot, shocks, policy, watch, held.enter_context(mapper(settings)))
            publish(store, test, snapshot, watch)
    except RunCancelledError as error:
        return Cancelled(message=str(error))
    key = f"{artifact_key(book)}-stress"
    create_markdown_artifact(code_block(stress_text(test)), key=key, description="Stress test")
    watch.finish()
    return test


@database_step
def pull(store: Store, book: str, watch: Watch) -> Snapshot:
    watch.reach(5, "Pulling the book")
    return pull_ledger(store, book)


@step
def solve(
    snapshot: Snapshot, shocks: Shocks, policy: Policy, watch: Watch, run: Mapper
) -> StressTest:
    watch.reach(15, "Solving scenarios")
    return stress_test(snapshot.ledger, shocks, policy, progress=watch.progress, mapper=run)


@database_step
def publish(store: Store, test: StressTest, snapshot: Snapshot, watch: Watch) -> None:
    watch.reach(90, "Publishing")
    publish_stress_test(store, test, snapshot, str(watch.run_id))
