"""The stress test of a book, as a Prefect flow. It never waits for a plan, nor changes one."""

from collections.abc import Sequence
from functools import partial
from typing import cast

from prefect import flow
from prefect.client.schemas.objects import State
from prefect.states import Cancelled

from flows.deployments.long_lists import abridged, complete_policy
from flows.nightly.artifacts import show
from flows.nightly.in_process import on_the_command_line
from flows.nightly.progress_bar import RunCancelledError, RunProgress, flow_run_id
from flows.nightly.steps import database_step, step
from flows.nightly.tasks import connect
from flows.servers.dask import open_mapper
from flows.settings import Settings, load_settings
from flows.text.markdown import code_block
from flows.text.stress import stress_text
from graphops.policy import Policy
from graphops.shocks import Shocks, StressTest
from graphops.store import Snapshot, Store, pull_ledger
from graphops.store.stress import publish_stress_test
from optim.analysis.stress import stress_test
from optim.options import Progress, silent
from optim.parallel import Mapper


@flow(persist_result=False, retries=0)
def stress(
    book: str, shocks: Shocks, policy: Policy, lists_from_policy_file: Sequence[str] = ()
) -> object:
    """Try shocks on the book as it is stored. Its plan is not touched."""
    policy = complete_policy(book, policy, lists_from_policy_file)
    return _stress_book(book, shocks, policy, load_settings(), silent)


def stress_here(
    book: str, shocks: Shocks, policy: Policy, settings: Settings, progress: Progress
) -> StressTest:
    """Run the same flow in this process, for the command line."""

    body = partial(_stress_book, book, shocks, policy, settings, progress)

    # The parameters are only shown in Prefect.
    @flow(name=stress.name, persist_result=False, retries=0)
    def run(book: str, shocks: object, policy: object) -> object:
        return body()

    with on_the_command_line():
        return cast(StressTest, run(book, abridged(shocks), abridged(policy)))


def _stress_book(
    book: str, shocks: Shocks, policy: Policy, settings: Settings, progress: Progress
) -> StressTest | State[None]:
    try:
        with RunProgress(progress), connect(settings) as store, open_mapper(settings) as mapper:
            snapshot = pull(store, book, policy)
            test = solve(snapshot, shocks, policy, mapper)
            publish(store, test, snapshot)
    except RunCancelledError as error:
        return Cancelled(message=str(error))
    show(book, {"stress": ("Stress test", code_block(stress_text(test)))})
    return test


@database_step(percent=5)
def pull(store: Store, book: str, policy: Policy) -> Snapshot:
    return pull_ledger(store, book, policy.start_date)


@step(percent=15)
def solve(snapshot: Snapshot, shocks: Shocks, policy: Policy, mapper: Mapper) -> StressTest:
    progress = RunProgress.current().update
    return stress_test(snapshot.ledger, shocks, policy, progress=progress, mapper=mapper)


@database_step(percent=90)
def publish(store: Store, test: StressTest, snapshot: Snapshot) -> None:
    publish_stress_test(store, test, snapshot, flow_run_id())
