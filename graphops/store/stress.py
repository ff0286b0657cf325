"""A book's stress test. It is written unpublished, and then takes the place of the last one."""

import pandas as pd

from graphops.shocks import StressTest
from graphops.store.access import book_lock
from graphops.store.book.directory import read_entities, with_nodes
from graphops.store.columnar import BATCH_ROWS, as_parameters, batches
from graphops.store.connection import Store
from graphops.store.errors import MissingRowsError
from graphops.store.lease import Lease
from graphops.store.plans.pull import Snapshot

_SCENARIO = ["number", "currency"]

_IS_PUBLISHED = "MATCH (:Book {name: $book})-[:STRESSED]->(t:StressTest {id: $id}) RETURN t.id"
_BEGIN = "CREATE (t:StressTest {book: $book, status: 'writing'}) SET t += $test"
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
_PUBLISH = """
MATCH (b:Book {name: $book}), (t:StressTest {book: $book, id: $id})
OPTIONAL MATCH (b)-[last:STRESSED]->(superseded)
SET superseded.status = 'pruning'
DELETE last
CREATE (b)-[:STRESSED]->(t)
SET t.status = 'published', t.published_at = datetime({timezone: 'Z'})
"""
_HIDDEN = "MATCH (t:StressTest {book: $book}) WHERE t.status <> 'published'"
_DISCARD = [
    f"{_HIDDEN} {found} LIMIT $limit {delete} x RETURN count(*) AS deleted"
    for found, delete in (
        ("MATCH (t)-[:TRIED]->()<-[x:DEFAULTS_IN]-() WITH x", "DELETE"),
        ("MATCH (t)-[:TRIED]->(x) WITH x", "DETACH DELETE"),
        ("WITH t AS x", "DETACH DELETE"),
    )
]


def publish_stress_test(store: Store, test: StressTest, snapshot: Snapshot, test_id: str) -> None:
    """Store the results once under `test_id`. The ledger, its version and its runs stay as is."""
    with book_lock(store, snapshot.book) as lease:
        _discard_hidden(lease)
        if store.read(_IS_PUBLISHED, book=snapshot.book, id=test_id):
            return
        properties = {
            "id": test_id,
            "book_version": snapshot.version,
            "policy": test.policy.model_dump_json(),
            "shocks": test.shocks.model_dump_json(),
        }
        lease.write(_BEGIN, test=properties)
        _write_defaults(lease, test.defaults, _write_scenarios(lease, test, test_id))
        lease.write(_PUBLISH, id=test_id)
        _discard_hidden(lease)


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


def _discard_hidden(lease: Lease) -> None:
    """Delete the tests that were replaced, or left unpublished by a writer that died."""
    for statement in _DISCARD:
        while lease.write(statement, limit=BATCH_ROWS)[0]["deleted"]:
            pass
