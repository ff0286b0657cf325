"""Reading a book's records from the graph. Hold its lock, or go through `read_unchanged`."""

import datetime as dt
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.records import Entry
from graphops.store.book import tables
from graphops.store.book.directory import book_decimals, book_version
from graphops.store.book.invoices import InvoiceReader
from graphops.store.book.last_seen import Seen, last_seen, remember
from graphops.store.book.tables import Table
from graphops.store.connection import Store

_OF_RUNS = "UNWIND $runs AS run MATCH ()-[x:{} {{run_id: run}}]->()"
_LIVE = """
MATCH (d)-[x:INSTRUCTS]->() USING INDEX x:INSTRUCTS(status)
WHERE x.status IN ['draft', 'released'] AND d.book = $book
"""
_ROUNDS = """
MATCH (x:NettingRound {book: $book}) WHERE x.status IN ['open', 'failing'] OR x.run_id IN $runs
"""
_RUNS_CONCERNED = """
MATCH (:Entity {book: $book})-[x:INSTRUCTS|PAID]->()
WHERE $everything OR x.date >= $since OR x.book_version > $after_version
    OR x.id IN $names OR x.reference IN $names OR x.batch_id IN $names OR x.message_id IN $names
RETURN DISTINCT x.run_id AS run
"""
_ENTRIES = """
MATCH (x:BookEntries {book: $book})
RETURN x.of AS of, x.kind, x.subject, x.currency, x.amount_minor, x.reference
ORDER BY x.event, x.position
"""


@dataclass(frozen=True, kw_only=True)
class History:
    """Which runs' payments and ended instructions to read, beside the instructions that are live.

    They are the `runs`, and those with a record that is dated `since` a day, was booked after a
    version, or has one of the `names` as its id, reference, batch or file. `all_invoices` reads the
    closed invoices at once, and not as they are asked for.
    """

    runs: Collection[str] = ()
    since: dt.date | None = None
    after_version: int | None = None
    names: Collection[str] = ()
    everything: bool = False
    all_invoices: bool = False


NO_HISTORY = History()


def read_book(
    store: Store,
    name: str,
    entities: pd.DataFrame,
    history: History = NO_HISTORY,
    *,
    with_invoices: bool = True,
) -> Book:
    book = Book(name, book_version(store, name), book_decimals(store, name))
    if not book.version:
        return book

    def read(table: Table, match: str = "", **parameters: Any) -> list[Any]:
        with store.session() as session:
            return table.read(session, match or table.match, book=name, **parameters)

    book.parties = set(entities["name"].tolist())
    book.exceptions = {each.id: each for each in read(tables.EXCEPTIONS)}
    if with_invoices:
        reader = InvoiceReader(store, name, entities)
        if history.all_invoices:
            invoices = reader.everything()
        else:
            invoices = reader.open_or_among(book.invoices_in_question())
            book.find_closed = reader.closed
        book.invoices = {each.id: each for each in invoices}
        book.credits = {(each.pair, each.id): each for each in read(tables.CREDITS)}
    book.events = {each.number: each for each in read(tables.EVENTS)}
    if last := last_seen(store, book):
        book.accounts = dict(last.accounts)
    else:
        book.accounts = {(each.entity, each.currency): each for each in read(tables.ACCOUNTS)}
    if with_invoices or not last:
        remember(store, name, Seen(book.version, dict(book.accounts), None))
    book.flows = {each.key: each for each in read(tables.FLOWS)}
    book.injections = {each.key: each for each in read(tables.INJECTIONS)}
    shown = tables.RUNS.match + " WHERE x.status <> 'writing' AND NOT x.what_if"
    book.runs = {each.id: each for each in read(tables.RUNS, shown)}
    instructions = read(tables.INSTRUCTIONS, _LIVE)
    runs = _runs_concerned(store, name, history)
    book.claims = {each[:2]: each for each in read(tables.CLAIMS)}
    book.rounds = {each.key: each for each in read(tables.ROUNDS, _ROUNDS, runs=runs)}
    if runs:
        instructions += read(tables.INSTRUCTIONS, _OF_RUNS.format("INSTRUCTS"), runs=runs)
        payments = read(tables.PAYMENTS, _OF_RUNS.format("PAID"), runs=runs)
        in_order = sorted(payments, key=lambda each: (each.event, len(each.id), each.id))
        book.payments = {each.id: each for each in in_order}
    book.instructions = {each.id: each for each in sorted(instructions, key=lambda x: x.id)}
    return book


def read_entries(store: Store, book: str) -> Iterator[Entry]:
    """Every entry of the book, oldest first."""
    with store.session() as session:
        for of, *columns in session.run(_ENTRIES, book=book):
            yield from (Entry(of, *values) for values in zip(*columns, strict=True))


def _runs_concerned(store: Store, book: str, history: History) -> list[str]:
    if history == History(runs=history.runs, all_invoices=history.all_invoices):
        return sorted(history.runs)
    wanted = vars(history) | {"names": list(history.names), "runs": None}
    return sorted(
        {*history.runs, *(row["run"] for row in store.read(_RUNS_CONCERNED, book=book, **wanted))}
    )
