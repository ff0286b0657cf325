"""The stress test of a book, as a Prefect flow. It never waits for a plan, nor changes one."""

from collections.abc import Sequence
from functools import partial
from typing import cast

from prefect import flow
from prefect.client.schemas.objects import State
from prefect.states import Cancelled

from flows.deployments.in_process import as_a_command
from flows.deployments.long_lists import abridged, complete_policy
from flows.nightly.artifacts import show
from flows.nightly.progress_bar import RunCancelledError, RunProgress, flow_run_id, tell
from flows.nightly.steps import database_step, step
from flows.nightly.tasks import connect
from flows.servers.dask import open_mapper
from flows.service import stress as stressing
from flows.service.caller import Caller
from flows.service.own_graph import stale_copy
from flows.settings import Settings, load_settings
from flows.text.front_ends import COMMAND_LINE, FORM, FrontEnd
from flows.text.markdown import code_block
from flows.text.stress import stress_text
from graphops.policy import Policy
from graphops.shocks import Shocks, StressTest
from graphops.store import Snapshot
from optim.analysis.stress import stress_test
from optim.options import Progress, silent
from optim.parallel import Mapper


@flow(persist_result=False, retries=0)
def stress(
    book: str, shocks: Shocks, policy: Policy, lists_from_policy_file: Sequence[str] = ()
) -> object:
    """Try shocks on the book as it is stored. Its plan is not touched."""
    policy = complete_policy(book, policy, lists_from_policy_file)
    return _stress_book(book, shocks, policy, load_settings(), FORM, silent)


def stress_here(
    book: str,
    shocks: Shocks,
    policy: Policy,
    settings: Settings,
    progress: Progress = silent,
    front_end: FrontEnd = COMMAND_LINE,
) -> StressTest:
    """Run the same flow in this process, for the command line and for Python."""

    body = partial(_stress_book, book, shocks, policy, settings, front_end, progress)

    # The parameters are only shown in Prefect.
    @flow(name=stress.name, persist_result=False, retries=0)
    def run(book: str, shocks: object, policy: object) -> object:
        return body()

    with as_a_command():
        return cast(StressTest, run(book, abridged(shocks), abridged(policy)))


def _stress_book(
    book: str,
    shocks: Shocks,
    policy: Policy,
    settings: Settings,
    front_end: FrontEnd,
    progress: Progress,
) -> StressTest | State[None]:
    try:
        with (
            front_end.wording_errors(),
            RunProgress(front_end, progress),
            connect(settings) as caller,
            open_mapper(settings) as mapper,
        ):
            snapshot = pull(caller, book, policy)
            test = solve(snapshot, shocks, policy, mapper)
            publish(caller, test, snapshot)
    except RunCancelledError as error:
        return Cancelled(message=str(error))
    show(book, {"stress": ("Stress test", code_block(stress_text(test)))})
    return test


@database_step(percent=5)
def pull(caller: Caller, book: str, policy: Policy) -> Snapshot:
    snapshot = stressing.pull(caller, book, policy)
    tell(stale_copy(caller, book))
    return snapshot


@step(percent=15)
def solve(snapshot: Snapshot, shocks: Shocks, policy: Policy, mapper: Mapper) -> StressTest:
    progress = RunProgress.current().update
    return stress_test(snapshot.ledger, shocks, policy, progress=progress, mapper=mapper)


@database_step(percent=90)
def publish(caller: Caller, test: StressTest, snapshot: Snapshot) -> None:
    stressing.publish(caller, test, snapshot, flow_run_id())
