"""Reading a book's records from the graph. Hold its lock, or go through `read_unchanged`."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.history import (
    NO_HISTORY,
    SHORT_ID,
    History,
    runs_sharing_evidence,
    short_id,
)
from graphops.bookkeeping.records import Entry, Event, Modes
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
_BOOK = "MATCH (x:Book {name: $book})"
_RUNS_CONCERNED = f"""
MATCH (:Entity {{book: $book}})-[x:INSTRUCTS|PAID]->()
WHERE $everything OR x.date >= $since OR x.book_version > $after_version OR x.reference IN $names
    OR any(id IN [x.id, x.batch_id, x.message_id] WHERE toUpper(left(id, {SHORT_ID})) IN $short_ids)
RETURN DISTINCT x.run_id AS run
"""
_ENTRIES = """
MATCH (x:BookEntries {book: $book})
RETURN x.of AS of, x.kind, x.subject, x.currency, x.amount_minor, x.reference
ORDER BY x.event, x.position
"""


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

    book.modes, book.parties = read_modes(store, name), set(entities["name"].tolist())
    book.other_payments = {each.id: each for each in read(tables.OTHER_PAYMENTS)}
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
    book.events = read_events(store, name)
    book.users = {user.name: user for user in read(tables.USERS)}
    still_open = "" if history.everything else " WHERE x.status = 'requested'"
    book.requests = {x.id: x for x in read(tables.REQUESTS, tables.REQUESTS.match + still_open)}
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
    runs: list[str] = []
    unread = _runs_concerned(store, name, history)
    while unread := (unread | runs_sharing_evidence(instructions)).difference(runs):
        instructions += read(tables.INSTRUCTIONS, _OF_RUNS.format("INSTRUCTS"), runs=list(unread))
        runs += unread
    book.claims = {each[:2]: each for each in read(tables.CLAIMS)}
    book.rounds = {each.key: each for each in read(tables.ROUNDS, _ROUNDS, runs=runs)}
    if runs:
        payments = read(tables.PAYMENTS, _OF_RUNS.format("PAID"), runs=runs)
        in_order = sorted(payments, key=lambda each: (each.event, len(each.id), each.id))
        book.payments = {each.id: each for each in in_order}
    book.instructions = {each.id: each for each in sorted(instructions, key=lambda x: x.id)}
    return book


def read_modes(store: Store, book: str) -> Modes:
    with store.session() as session:
        return next(iter(tables.MODES.read(session, _BOOK, book=book)), Modes())


def read_events(store: Store, book: str) -> dict[int, Event]:
    with store.session() as session:
        events = tables.EVENTS.read(session, tables.EVENTS.match, book=book)
    return {event.number: event for event in events}


def read_entries(store: Store, book: str) -> Iterator[Entry]:
    """Every entry of the book, oldest first."""
    with store.session() as session:
        for of, *columns in session.run(_ENTRIES, book=book):
            yield from (Entry(of, *values) for values in zip(*columns, strict=True))


def _runs_concerned(store: Store, book: str, history: History) -> set[str]:
    if history == History(runs=history.runs, all_invoices=history.all_invoices):
        return set(history.runs)
    names = list(history.names)
    wanted = vars(history) | {"names": names, "short_ids": list(map(short_id, names)), "runs": None}
    found = store.read(_RUNS_CONCERNED, book=book, **wanted)
    return {*history.runs, *(row["run"] for row in found)}
