"""Changing a book whole or not at all.

A change that fits in the server's memory is one transaction. A larger one is first stored as a
journal, takes effect at one point, and is then applied batch by batch: whoever finds it unfinished
finishes it. Neo4j gives readers no snapshot, so in both cases the book is flagged as `changing`
from before the first write until after the last, and readers wait that out.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import groupby
from typing import Any, TypeVar

import pandas as pd
from neo4j import Record, Transaction

from graphops.bookkeeping.exceptions import LOST_ROWS
from graphops.store.book.directory import PARTY_COLUMNS, read_entities, with_nodes
from graphops.store.book.saving import Step
from graphops.store.columnar import BATCH_ROWS, as_parameters, batches, from_bytes, to_bytes
from graphops.store.errors import (
    BookBusyError,
    DeadlockError,
    MissingRowsError,
    TransactionTooLargeError,
)
from graphops.store.lease import Lease
from graphops.store.released_journal import RELEASED_STATEMENTS, with_elements
from graphops.store.write_queries import cypher_of, located, may_overlap

_Item = TypeVar("_Item")

# Neo4j gives a transaction one thread. The lease lets one commit at a time, so a second writer
# prepares its batch while the first commits, and a third would only wait.
_WRITERS = 2
# Nobody sees a new book before it is whole, so past this size it is written in faster batches.
_NEW_BOOK_ROWS = 5 * BATCH_ROWS
_MOST_DEADLOCKS = 10

_ANY_PARTY = "MATCH (e:Entity {book: $book}) RETURN 1 LIMIT 1"
_FLAG = "MATCH (w:BookWriter {book: $book}) SET w.changing = $changing"
_IS_CHANGING = "MATCH (w:BookWriter {book: $book}) WHERE w.changing RETURN w.book"
_RECORD = """
CREATE (:JournalEntry {book: $book, position: $position, statement: $statement, rows: $rows})
"""
_ENTRIES = """
MATCH (j:JournalEntry {book: $book})
RETURN j.position AS position, j.statement AS statement ORDER BY position
"""
_ENTRY = "MATCH (j:JournalEntry {book: $book, position: $position})"
_READ_ENTRY = f"{_ENTRY} RETURN j.rows AS rows, coalesce(j.done, 0) AS done"
_ADVANCE_ENTRY = f"{_ENTRY} SET j.done = $done"
_DELETE_ENTRY = f"{_ENTRY} DELETE j"
_RECORD_LOSS = """
CREATE (:BookException {book: $book, id: 'X' + left(randomUUID(), 8), kind: $kind,
    subject: randomUUID(), detail: $detail, status: 'open'})
"""


def commit_change(lease: Lease, steps: Sequence[Step]) -> None:
    """Apply the steps, of which the last must advance the book."""
    steps = [step for step in steps if len(step.rows)]
    is_new = not lease.store.read(_ANY_PARTY, book=lease.book)
    most_at_once = min(lease.store.transaction_rows, _NEW_BOOK_ROWS if is_new else math.inf)
    if sum(len(step.rows) for step in steps) <= most_at_once:
        with suppress(TransactionTooLargeError):
            return _commit_at_once(lease, steps)
    if is_new:
        steps = _on_unlisted_nodes(steps)
    parts = [
        Step(statement, part)
        for statement, rows in steps
        for part in batches(rows, len(rows) if statement == "list unlisted" else BATCH_ROWS)
    ]

    def record(position: int) -> None:
        statement, rows = parts[position]
        lease.write(_RECORD, position=position, statement=statement, rows=to_bytes(rows))

    _for_each(record, range(len(parts)), overlap=len(parts) > len(steps))
    lease.write(_FLAG, changing=True)
    return recover(lease)


def write_rows(
    tx: Transaction, book: str, step: Step, entities: pd.DataFrame, **parameters: Any
) -> list[Record]:
    """Run a named statement on its rows. Raises MissingRowsError once it has written the rest."""
    statement, rows = step
    if "edge" in rows:
        rows = with_elements(tx, book, statement, rows)
    elif (found := located(tx, book, statement, rows)) is not None:
        rows = found
    elif "BookException" not in statement:
        rows = with_nodes(rows, entities)
    cypher = cypher_of(statement, rows.columns) or RELEASED_STATEMENTS[statement]
    rows = rows[[name for name in rows if f"${name}" in cypher]]
    # No result is read until all are sent, so each batch is encoded while the one before runs.
    results = [
        tx.run(cypher, as_parameters(batch) | parameters, book=book) for batch in batches(rows)
    ]
    records = [result.single(strict=True) for result in results]
    written = sum(record["written"] for record in records)
    if written != len(rows):
        raise MissingRowsError(
            f"Only {written} of {len(rows)} rows found their place in the book {book!r} "
            f"({statement}). Something else has deleted part of it."
        )
    return records


def write_in_batches(lease: Lease, step: Step, entities: pd.DataFrame, **parameters: Any) -> None:
    """Write rows that nobody sees yet."""

    def write(tx: Transaction, rows: pd.DataFrame, left: int) -> None:
        write_rows(tx, lease.book, Step(step.statement, rows), entities, **parameters)

    parts = list(batches(step.rows))
    _for_each(lambda rows: _in_parts(lease, rows, write), parts, may_overlap(step.statement))


def recover(lease: Lease) -> None:
    """Apply the journal if its change has taken effect, and discard it if not."""
    store, book = lease.store, lease.book
    entries = store.read(_ENTRIES, book=book)
    if not store.read(_IS_CHANGING, book=book):
        for entry in entries:
            lease.write(_DELETE_ENTRY, position=entry["position"])
        return
    entities, losses = read_entities(store, book), list[str]()

    def apply_entry(entry: dict[str, Any]) -> None:
        where = {"book": book, "position": entry["position"]}
        found = store.read(_READ_ENTRY, **where)
        if not found:
            raise BookBusyError(f"Another writer has taken over the book {book!r}.")
        rows, done = from_bytes(found[0]["rows"]), found[0]["done"]

        def write(tx: Transaction, part: pd.DataFrame, left: int) -> None:
            losses.extend(_apply(tx, book, Step(entry["statement"], part), entities))
            tx.run(_ADVANCE_ENTRY if left else _DELETE_ENTRY, where, done=len(rows) - left)

        _in_parts(lease, rows.iloc[done:], write)

    for statement, alike in groupby(entries, key=lambda entry: entry["statement"]):
        _for_each(apply_entry, list(alike), may_overlap(statement))
        if statement.endswith("entities"):
            entities = read_entities(store, book)
    lease.write(_FLAG, changing=False)
    if losses:
        raise MissingRowsError(f"{losses[0]} The rest of that change is applied.", "rows-lost")


def _apply(tx: Transaction, book: str, step: Step, entities: pd.DataFrame) -> list[str]:
    """The change cannot be undone by now, so a loss is recorded and the journal goes on."""
    try:
        write_rows(tx, book, step, entities)
    except MissingRowsError as error:
        tx.run(_RECORD_LOSS, book=book, kind=LOST_ROWS, detail=str(error))
        return [str(error)]
    return []


def _for_each(work: Callable[[_Item], None], items: Sequence[_Item], overlap: bool) -> None:
    if not overlap or len(items) < 2:
        for item in items:
            work(item)
        return
    with ThreadPoolExecutor(_WRITERS, "writer") as writers:
        list(writers.map(work, items))


def _in_parts(
    lease: Lease, rows: pd.DataFrame, write: Callable[[Transaction, pd.DataFrame, int], None]
) -> None:
    """Call `write(tx, part, rows left after it)`, in transactions as large as the server takes."""
    size, deadlocks = len(rows), 0
    while True:
        part, rest = rows.iloc[:size], rows.iloc[size:]
        try:
            with lease.transaction() as tx:
                write(tx, part, len(rest))
        except TransactionTooLargeError:
            if len(part) <= 1:
                raise
            size = len(part) // 2
        except DeadlockError:
            if (deadlocks := deadlocks + 1) > _MOST_DEADLOCKS:
                raise
        else:
            if not len(rows := rest):
                return


def _commit_at_once(lease: Lease, steps: Sequence[Step]) -> None:
    added = [rows for statement, rows in steps if statement.startswith("add")]
    columns = (rows[name] for rows in added for name in PARTY_COLUMNS if name in rows)
    names = {name for column in columns for name in column.dropna().unique().tolist()}
    entities = read_entities(lease.store, lease.book, names)
    lease.write(_FLAG, changing=True)
    try:
        with lease.transaction() as tx:
            for step in steps:
                records = write_rows(tx, lease.book, step, entities)
                if step.statement == "add entities":
                    nodes = [node for record in records for node in record["nodes"]]
                    entities = pd.concat([entities, step.rows.assign(node=nodes)])
    except (TransactionTooLargeError, MissingRowsError):
        lease.write(_FLAG, changing=False)
        raise
    lease.write(_FLAG, changing=False)


def _on_unlisted_nodes(steps: Sequence[Step]) -> list[Step]:
    """Build a new book on nodes that get the label Entity only at the end."""
    names = [step.rows for step in steps if step.statement == "add entities"]
    *build, advance = (
        Step("add unlisted entities", step.rows) if step.statement == "add entities" else step
        for step in steps
    )
    listing = [Step("list unlisted", rows.rename(columns={"name": "entity"})) for rows in names]
    return [*build, *listing, advance]
