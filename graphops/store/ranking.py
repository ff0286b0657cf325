"""A book's last ranking of its parties."""

import uuid

from graphops.ranking import Ranking
from graphops.store.access import book_lock
from graphops.store.book.directory import read_entities
from graphops.store.book.saving import Step
from graphops.store.connection import Store
from graphops.store.last_result import LastResult
from graphops.store.plans.pull import Snapshot
from graphops.store.transactions import write_in_batches

_RANKING = LastResult("RANKED", "Ranking", ("(t)-[x:RANKS]->()",))


def publish_ranking(store: Store, ranking: Ranking, snapshot: Snapshot) -> None:
    """Store it in place of the last one. The ledger, its version and its runs stay as they are."""
    ranking_id = str(uuid.uuid4())
    properties = {"id": ranking_id, "book_version": snapshot.version} | ranking.options.model_dump()
    with book_lock(store, snapshot.book) as lease, _RANKING.replacing(lease, properties):
        entities = read_entities(store, snapshot.book)
        write_in_batches(lease, Step("add ranks", ranking.parties), entities, id=ranking_id)
