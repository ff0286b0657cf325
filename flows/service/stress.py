"""The steps of a stress test that read or write its book. Neither touches its ledger or plan."""

from dataclasses import replace

from flows.service.access import Right, require
from flows.service.caller import Caller
from flows.service.release_log import catch_up
from graphops.bookkeeping.party_names import Names
from graphops.policy import Policy
from graphops.shocks import StressTest
from graphops.store import Snapshot, pull_ledger
from graphops.store.book.reading import read_modes
from graphops.store.stress import publish_stress_test


def pull(caller: Caller, book: str, policy: Policy) -> Snapshot:
    require(caller, book, Right.CHANGE)
    catch_up(caller, book)
    snapshot = pull_ledger(caller.store, book, policy.start_date)
    modes = read_modes(caller.store, book)
    gross = Names.of(modes).netting(modes.netting).under_pairs
    return replace(snapshot, ledger=replace(snapshot.ledger, netting=gross))


def publish(caller: Caller, test: StressTest, snapshot: Snapshot, test_id: str) -> None:
    publish_stress_test(caller.store, test, snapshot, test_id)
