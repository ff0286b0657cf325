"""Changing a book whole or not at all, and reading it between changes.

A change that fits in the server's heap is one transaction. A larger one is first stored as a
journal, takes effect at one point, and is then applied batch by batch: whoever finds it unfinished
finishes it. Neo4j gives readers no snapshot, so in both cases the book is flagged as `changing`
from before the first write until after the last, and readers wait that out.
"""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, TypeVar

import pandas as pd
from neo4j import Record, Transaction

from graphops.errors import ClearingError
from graphops.store.book.tables import BookTables, read_entities, with_nodes
from graphops.store.columnar import BATCH_ROWS, as_parameters, batches, from_bytes, to_bytes
from graphops.store.connection import Store
from graphops.store.errors import (
    BookBusyError,
    BookChangedError,
    MissingRowsError,
    TransactionTooLargeError,
)
from graphops.store.lease import Lease, hold_lease
from graphops.store.write_queries import STATEMENTS

WAIT_SECONDS = 600
_POLL_SECONDS = 0.2
_READ_ATTEMPTS = 20
# A journal must be applied whatever else the server is doing, so its entries are kept small.
_ENTRIES_PER_HEAP = 8
_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")

_FLAG = "MATCH (w:BookWriter {book: $book}) SET w.changing = $changing"
_WRITERS = """
MATCH (w:BookWriter) WHERE $book IS NULL OR w.book = $book
OPTIONAL MATCH (b:Book {name: w.book})
WITH w.book AS book, coalesce(w.changing, false) AS changing, b.version AS version
WHERE changing OR version IS NOT NULL
RETURN book, changing, version ORDER BY book
"""
_JOURNAL = "MATCH (j:JournalEntry {book: $book}) RETURN elementId(j) AS entry ORDER BY j.position"
_RECORD = """
CREATE (:JournalEntry {book: $book, position: $position, statement: $statement, rows: $rows})
"""
_TAKE_ENTRY = """
MATCH (j:JournalEntry) WHERE elementId(j) = $entry
WITH j, j.statement AS statement, j.rows AS rows DELETE j RETURN statement, rows
"""


class Step(NamedTuple):
    """Rows for one of the named statements, with the parties by name."""

    statement: str
    rows: pd.DataFrame


@contextmanager
def book_lock(store: Store, book: str, wait: float = WAIT_SECONDS) -> Iterator[Lease]:
    """Become the book's only writer, and finish or discard what the last one left."""
    with hold_lease(store, book, wait) as lease:
        _recover(lease)
        yield lease


def commit_change(lease: Lease, before: BookTables, steps: Sequence[Step], period: int) -> None:
    """Apply the steps as the book's next version."""
    advance = pd.DataFrame({"version": [before.version + 1], "period": [period]})
    steps = [*(step for step in steps if len(step.rows)), Step("advance_book", advance)]
    if sum(len(step.rows) for step in steps) <= lease.store.transaction_rows:
        with suppress(TransactionTooLargeError):
            return _commit_at_once(lease, before.entities, steps)
    if before.entities.empty:
        steps = _on_unlisted_nodes(steps, lease.store.transaction_rows)
    size = max(BATCH_ROWS, lease.store.transaction_rows // _ENTRIES_PER_HEAP)
    parts = (Step(step.statement, rows) for step in steps for rows in batches(step.rows, size))
    for position, (statement, rows) in enumerate(parts):
        lease.write(_RECORD, position=position, statement=statement, rows=to_bytes(rows))
    lease.write(_FLAG, changing=True)
    return _recover(lease)


def write_rows(
    tx: Transaction, book: str, statement: str, rows: pd.DataFrame, **parameters: Any
) -> list[Record]:
    """Run a named statement on rows that have their parties as node numbers."""
    # No result is read until all are sent, so each batch is encoded while the one before runs.
    results = [
        tx.run(STATEMENTS[statement], as_parameters(batch) | parameters, book=book)
        for batch in batches(rows)
    ]
    records = [result.single(strict=True) for result in results]
    written = sum(record["written"] for record in records)
    if written != len(rows):
        raise MissingRowsError(
            f"Only {written} of {len(rows)} rows found their place in the book {book!r} "
            f"({statement}). Something else has deleted part of it."
        )
    return records


def read_unchanged(store: Store, book: str | None, read: Callable[[], _Result]) -> _Result:
    """Repeat `read` until the book (with None, every book) stood still all the while."""
    for _ in range(_READ_ATTEMPTS):
        before = _wait_until_still(store, book)
        try:
            result = read()
        except ClearingError:
            if store.read(_WRITERS, book=book) == before:
                raise
        else:
            if store.read(_WRITERS, book=book) == before:
                return result
    raise BookChangedError("The book kept changing while it was read. Try again.")


def _commit_at_once(lease: Lease, entities: pd.DataFrame, steps: Sequence[Step]) -> None:
    lease.write(_FLAG, changing=True)
    try:
        with lease.transaction() as tx:
            for statement, rows in steps:
                records = write_rows(tx, lease.book, statement, with_nodes(rows, entities))
                if statement == "add_entities":
                    nodes = [node for record in records for node in record["nodes"]]
                    entities = pd.concat([entities, rows.assign(node=nodes)])
    except TransactionTooLargeError:
        lease.write(_FLAG, changing=False)
        raise
    lease.write(_FLAG, changing=False)


def _on_unlisted_nodes(steps: Sequence[Step], limit: int) -> list[Step]:
    """Build a new book on nodes that get the label Entity only at the end, all in one go."""
    if any(statement == "add_entities" and len(rows) > limit for statement, rows in steps):
        return list(steps)
    *build, advance = (
        Step("add_unlisted_entities", step.rows) if step.statement == "add_entities" else step
        for step in steps
    )
    return [*build, Step("list_entities", advance.rows), advance]


def _recover(lease: Lease) -> None:
    """Apply the journal if its change has taken effect, and discard it if not."""
    store, book = lease.store, lease.book
    changing = any(writer["changing"] for writer in store.read(_WRITERS, book=book))
    entities = None
    for entry in store.read(_JOURNAL, book=book):
        with lease.transaction() as tx:
            statement, content = tx.run(_TAKE_ENTRY, entry).values()[0]
            if not changing:
                continue
            rows = from_bytes(content)
            # New currencies and entities come first in a change.
            if not statement.endswith(("currencies", "entities")):
                entities = read_entities(store, book) if entities is None else entities
                rows = with_nodes(rows, entities)
            try:
                write_rows(tx, book, statement, rows)
            except MissingRowsError as error:
                # The change cannot be undone by now, and stopping would block the book for good.
                _log.warning("%s", error)
    if changing:
        lease.write(_FLAG, changing=False)


def _wait_until_still(store: Store, book: str | None) -> list[dict[str, Any]]:
    deadline = time.monotonic() + WAIT_SECONDS
    while True:
        writers = store.read(_WRITERS, book=book)
        changing = [writer["book"] for writer in writers if writer["changing"]]
        if not changing:
            return writers
        try:
            # The lock can be had only if the writer died, and taking it puts the book right.
            with book_lock(store, changing[0], wait=0):
                pass
        except BookBusyError:
            if time.monotonic() > deadline:
                raise
            time.sleep(_POLL_SECONDS)
