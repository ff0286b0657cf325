"""Deleting old plans and the leftovers of dead runs. What was confirmed always stays."""

import datetime as dt

from graphops.store.access import book_lock
from graphops.store.columnar import BATCH_ROWS
from graphops.store.connection import Store
from graphops.store.lease import Lease
from graphops.store.runs import Run, list_runs

_UNFINISHED = """
MATCH (r:Run {book: $book}) WHERE r.status IN ['writing', 'pruning']
RETURN r.id AS id, r.set_off_confirmed AS confirmed,
    EXISTS { (r)-[:CONFIRMED]->() } OR EXISTS { ()-[:INSTRUCTS {run_id: r.id}]->() } AS has_record
"""
_LIVE = """
MATCH (r:Run {book: $book})
WHERE EXISTS { ()-[x:INSTRUCTS {run_id: r.id}]->() WHERE x.status IN ['draft', 'released'] }
    OR EXISTS { (n:NettingRound {book: $book, run_id: r.id}) WHERE n.status IN ['open', 'failing'] }
RETURN r.id AS id
"""
_HIDE = "MATCH (r:Run {id: $run_id}) SET r.status = 'pruning'"
_PAYMENTS = "MATCH ()-[x:PAYS {run_id: $run_id}]->() WHERE x.confirmed_minor IS NULL"
_TRANSFERS = "MATCH ()-[x:TRANSFERS {run_id: $run_id}]->() WHERE x.confirmed_minor IS NULL"
_SET_OFFS = "MATCH ()-[x:SETS_OFF {run_id: $run_id}]->()"
_POSITIONS = """
MATCH (:Run {id: $run_id})-[x:LEAVES_SHORT|INJECTS]->() WHERE NOT coalesce(x.booked, false)
"""
_DELETE_SOME = " WITH x LIMIT $limit DELETE x RETURN count(*) AS deleted"
_DELETE_ARCHIVE = """
MATCH (:Run {id: $run_id})-[:ARCHIVED]->(a) WITH a LIMIT 1 DETACH DELETE a
RETURN count(*) AS deleted
"""
_DELETE_CYCLES = """
MATCH (:Run {id: $run_id})-[:CANCELS]->(c:Cycle) WITH c LIMIT $limit DETACH DELETE c
RETURN count(*) AS deleted
"""
_KEEP_RECORD = "MATCH (r:Run {id: $run_id}) SET r.status = 'pruned'"
_DELETE_RUN = "MATCH (r:Run {id: $run_id}) DETACH DELETE r"


def prunable_runs(store: Store, book: str, keep: int, before: dt.date | None = None) -> list[Run]:
    """All but the latest plan, the `keep` newest, and those with payments in flight.

    With `before`, only those of earlier business dates.
    """
    whole = [run for run in list_runs(store, book) if run.status == "published"]
    live = {row["id"] for row in store.read(_LIVE, book=book)}
    return [
        run
        for run in whole[keep:]
        if not run.latest and run.id not in live and (before is None or run.business_date < before)
    ]


def prune_runs(store: Store, book: str, keep: int, before: dt.date | None = None) -> list[Run]:
    """Prune the `prunable_runs`, and return them as they were."""
    with book_lock(store, book) as lease:
        runs = prunable_runs(store, book, keep, before)
        for run in runs:
            lease.write(_HIDE, run_id=run.id)
        discard_unfinished(lease)
    return runs


def discard_unfinished(lease: Lease) -> None:
    """Delete half-written and half-pruned runs. We hold the book, so their writers are dead."""
    for run in lease.store.read(_UNFINISHED, book=lease.book):
        edges = [_PAYMENTS, _TRANSFERS, _POSITIONS, *([] if run["confirmed"] else [_SET_OFFS])]
        nodes = [_DELETE_ARCHIVE, *([] if run["confirmed"] else [_DELETE_CYCLES])]
        for statement in [*(match + _DELETE_SOME for match in edges), *nodes]:
            while lease.write(statement, run_id=run["id"], limit=BATCH_ROWS)[0]["deleted"]:
                pass
        lease.write(_KEEP_RECORD if run["has_record"] else _DELETE_RUN, run_id=run["id"])
