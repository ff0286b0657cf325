"""A book's stress test. It is written unpublished, and then takes the place of the last one."""

import pandas as pd

from graphops.shocks import StressTest
from graphops.store.access import book_lock
from graphops.store.book.directory import read_entities, with_nodes
from graphops.store.columnar import as_parameters, batches
from graphops.store.connection import Store
from graphops.store.errors import MissingRowsError
from graphops.store.last_result import LastResult
from graphops.store.lease import Lease
from graphops.store.plans.pull import Snapshot

_SCENARIO = ["number", "currency"]

_STRESS_TEST = LastResult(
    "STRESSED", "StressTest", ("(t)-[:TRIED]->()<-[x:DEFAULTS_IN]-()", "(t)-[:TRIED]->(x)")
)
_ADD_SCENARIOS = """
MATCH (t:StressTest {book: $book, id: $id})
UNWIND range(0, $rows - 1) AS i
CREATE (t)-[:TRIED]->(s:Scenario {
    number: $number[i], name: $scenario[i], currency: $currency[i], failed: $failed[i],
    rank: $rank[i], defaults: $defaults[i], shortfall_minor: $shortfall_minor[i],
    harm_minor: $harm_minor[i], unpaid_minor: $unpaid_minor[i], bailout_minor: $bailout_minor[i],
    timed_out: $timed_out[i]
})
RETURN s.number AS number, s.currency AS currency, elementId(s) AS node
"""
_ADD_DEFAULTS = """
UNWIND range(0, $rows - 1) AS i
MATCH (e) WHERE elementId(e) = $entity[i] AND e.book = $book
MATCH (s:Scenario)<-[:TRIED]-({book: $book}) WHERE elementId(s) = $node[i]
CREATE (e)-[:DEFAULTS_IN {wave: $wave[i], shortfall_minor: $shortfall_minor[i]}]->(s)
RETURN count(*) AS written
"""


def publish_stress_test(store: Store, test: StressTest, snapshot: Snapshot, test_id: str) -> None:
    """Store the results once under `test_id`. The ledger, its version and its runs stay as is."""
    with book_lock(store, snapshot.book) as lease:
        if _STRESS_TEST.published_id(lease) == test_id:
            _STRESS_TEST.discard_hidden(lease)
            return
        properties = {
            "id": test_id,
            "book_version": snapshot.version,
            "policy": test.policy.model_dump_json(),
            "shocks": test.shocks.model_dump_json(),
        }
        with _STRESS_TEST.replacing(lease, properties):
            _write_defaults(lease, test.defaults, _write_scenarios(lease, test, test_id))


def _write_scenarios(lease: Lease, test: StressTest, test_id: str) -> pd.DataFrame:
    scenarios = test.scenarios.assign(
        rank=test.ranking["rank"].astype("Int64"), failed=test.scenarios["failed"].replace("", None)
    )
    return pd.DataFrame(
        node
        for batch in batches(scenarios)
        for node in lease.write(_ADD_SCENARIOS, id=test_id, **as_parameters(batch))
    )


def _write_defaults(lease: Lease, defaults: pd.DataFrame, scenarios: pd.DataFrame) -> None:
    rows = with_nodes(defaults, read_entities(lease.store, lease.book))
    rows = rows.merge(scenarios, on=_SCENARIO)[["entity", "node", "wave", "shortfall_minor"]]
    written = sum(
        lease.write(_ADD_DEFAULTS, **as_parameters(batch))[0]["written"] for batch in batches(rows)
    )
    if written != len(defaults):
        raise MissingRowsError(
            f"Part of the book {lease.book!r} was deleted during the stress test."
        )
