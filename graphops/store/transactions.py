"""Changing a book whole or not at all.

A change that fits in the server's memory is one transaction. A larger one is first stored as a
journal, takes effect at one point, and is then applied batch by batch: whoever finds it unfinished
finishes it. Neo4j gives readers no snapshot, so in both cases the book is flagged as `changing`
from before the first write until after the last, and readers wait that out.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import pandas as pd
from neo4j import Record, Transaction

from graphops.bookkeeping.exceptions import LOST_ROWS
from graphops.store.book.directory import read_entities, with_nodes
from graphops.store.columnar import BATCH_ROWS, as_parameters, batches, from_bytes, to_bytes
from graphops.store.errors import MissingRowsError, TransactionTooLargeError
from graphops.store.lease import Lease
from graphops.store.released_journal import RELEASED_STATEMENTS, with_elements
from graphops.store.write_queries import STATEMENTS, located

# A journal must be applied whatever else the server is doing, so its entries are kept small.
_ENTRIES_PER_HEAP = 8

_FLAG = "MATCH (w:BookWriter {book: $book}) SET w.changing = $changing"
_IS_CHANGING = "MATCH (w:BookWriter {book: $book}) WHERE w.changing RETURN w.book"
_RECORD = """
CREATE (:JournalEntry {book: $book, position: $position, statement: $statement, rows: $rows})
"""
_FIRST_ENTRY = "MATCH (j:JournalEntry {book: $book}) WITH j ORDER BY j.position LIMIT 1"
_READ_ENTRY = f"{_FIRST_ENTRY} RETURN j.statement AS statement, j.rows AS rows, j.done AS done"
_ADVANCE_ENTRY = f"{_FIRST_ENTRY} SET j.done = $done"
_DELETE_ENTRY = f"{_FIRST_ENTRY} DELETE j RETURN count(*) AS deleted"
_RECORD_LOSS = """
CREATE (:BookException {book: $book, id: 'X' + left(randomUUID(), 8), kind: $kind,
    subject: randomUUID(), detail: $detail, status: 'open'})
"""


class Step(NamedTuple):
    """Rows for one of the named statements, with the parties by name."""

    statement: str
    rows: pd.DataFrame


def commit_change(lease: Lease, entities: pd.DataFrame, steps: Sequence[Step]) -> None:
    """Apply the steps, of which the last must advance the book. `entities` are its parties now."""
    steps = [step for step in steps if len(step.rows)]
    if sum(len(step.rows) for step in steps) <= lease.store.transaction_rows:
        with suppress(TransactionTooLargeError):
            return _commit_at_once(lease, entities, steps)
    if entities.empty:
        steps = _on_unlisted_nodes(steps)
    size = max(BATCH_ROWS, lease.store.transaction_rows // _ENTRIES_PER_HEAP)
    parts = (
        Step(statement, part)
        for statement, rows in steps
        for part in batches(rows, len(rows) if statement == "list unlisted" else size)
    )
    for position, (statement, rows) in enumerate(parts):
        lease.write(_RECORD, position=position, statement=statement, rows=to_bytes(rows))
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
    cypher = STATEMENTS.get(statement) or RELEASED_STATEMENTS[statement]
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
    """Write rows that nobody sees yet, in transactions as large as the server takes."""
    done, size = 0, BATCH_ROWS
    while done < len(step.rows):
        part = Step(step.statement, step.rows.iloc[done : done + size])
        try:
            with lease.transaction() as tx:
                write_rows(tx, lease.book, part, entities, **parameters)
            done += size
        except TransactionTooLargeError as error:
            size = _halved(len(part.rows), error)


def recover(lease: Lease) -> None:
    """Apply the journal if its change has taken effect, and discard it if not."""
    store, book = lease.store, lease.book
    if not store.read(_IS_CHANGING, book=book):
        while store.read(_FIRST_ENTRY + " RETURN 1", book=book):
            lease.write(_DELETE_ENTRY)
        return
    entities, losses, size = read_entities(store, book), [], None
    for entry in iter(lambda: store.read(_READ_ENTRY, book=book), []):
        statement, content, done = entry[0].values()
        rows = from_bytes(content).iloc[done or 0 :]
        part = Step(statement, rows.iloc[:size])
        try:
            with lease.transaction() as tx:
                losses += _apply(tx, book, part, entities)
                is_last = len(part.rows) == len(rows)
                cypher = _DELETE_ENTRY if is_last else _ADVANCE_ENTRY
                tx.run(cypher, book=book, done=(done or 0) + len(part.rows))
        except TransactionTooLargeError as error:
            size = _halved(len(part.rows), error)
        if statement.endswith("entities"):
            entities = read_entities(store, book)
    lease.write(_FLAG, changing=False)
    if losses:
        raise MissingRowsError(
            f"{losses[0]} The rest of that change is applied. Check the book with `clearing audit`."
        )


def _apply(tx: Transaction, book: str, step: Step, entities: pd.DataFrame) -> list[str]:
    """The change cannot be undone by now, so a loss is recorded and the journal goes on."""
    try:
        write_rows(tx, book, step, entities)
    except MissingRowsError as error:
        tx.run(_RECORD_LOSS, book=book, kind=LOST_ROWS, detail=str(error))
        return [str(error)]
    return []


def _halved(rows: int, error: TransactionTooLargeError) -> int:
    if rows == 1:
        raise error
    return rows // 2


def _commit_at_once(lease: Lease, entities: pd.DataFrame, steps: Sequence[Step]) -> None:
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
