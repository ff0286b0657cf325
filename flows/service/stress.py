"""The steps of a stress test that read or write its book. Neither touches its ledger or plan."""

from flows.service.access import Right, require
from flows.service.caller import Caller
from flows.service.release_log import catch_up
from graphops.policy import Policy
from graphops.shocks import StressTest
from graphops.store import Snapshot, pull_ledger
from graphops.store.stress import publish_stress_test


def pull(caller: Caller, book: str, policy: Policy) -> Snapshot:
    require(caller, book, Right.CHANGE)
    catch_up(caller, book)
    return pull_ledger(caller.store, book, policy.start_date)


def publish(caller: Caller, test: StressTest, snapshot: Snapshot, test_id: str) -> None:
    publish_stress_test(caller.store, test, snapshot, test_id)
