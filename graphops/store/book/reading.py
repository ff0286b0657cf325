"""Reading a book's records from the graph. Hold its lock, or go through `read_unchanged`."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from graphops.bookkeeping.book import Book, ExportDates
from graphops.bookkeeping.indexes import ACCOUNTS, LAYOUTS
from graphops.bookkeeping.records import Entry, Event, Modes
from graphops.bookkeeping.table import BookTable
from graphops.store.book import searches, tables
from graphops.store.book.counters import counts_in, read_head
from graphops.store.book.directory import book_decimals, book_version
from graphops.store.book.last_seen import last_seen
from graphops.store.book.stored import StoredParties, StoredRecords
from graphops.store.book.tables import Table
from graphops.store.connection import Store

_BOOK = "MATCH (x:Book {name: $book})"
# Few parties have a claim, so the search starts from the edges.
_CLAIMS = "MATCH (s)-[x:AT_CENTRE]->() USING SCAN x:AT_CENTRE WHERE s.book = $book"
_ENTRIES = """
MATCH (x:BookEntries {book: $book})
RETURN x.of AS of, x.kind, x.subject, x.currency, x.amount_minor, x.reference
ORDER BY x.event, x.position
"""


def read_book(store: Store, name: str) -> Book:
    """The book with its small tables. The large ones are read later, so it must stand still."""
    book = Book(name, book_version(store, name), book_decimals(store, name))
    if not book.version:
        book.export_dates.latest = dt.date.min
        return book

    def read(table: Table, match: str = "", **parameters: Any) -> list[Any]:
        with store.session() as session:
            return table.read(session, match or table.match, book=name, **parameters)

    book.modes, book.parties = read_modes(store, name), StoredParties(store, name)
    _attach_large_tables(store, book)
    book.other_payments = {each.id: each for each in read(tables.OTHER_PAYMENTS)}
    book.exceptions = {each.id: each for each in read(tables.EXCEPTIONS)}
    book.events = read_events(store, name)
    book.users = {user.name: user for user in read(tables.USERS)}
    book.requests = {request.id: request for request in read(tables.REQUESTS)}
    book.injections = {each.key: each for each in read(tables.INJECTIONS)}
    shown = tables.RUNS.match + " WHERE x.status <> 'writing' AND NOT x.what_if"
    book.runs = {each.id: each for each in read(tables.RUNS, shown)}
    book.claims = {each[:2]: each for each in read(tables.CLAIMS, _CLAIMS)}
    return book


def _attach_large_tables(store: Store, book: Book) -> None:
    head = read_head(store, book.name)
    counts = counts_in(head, book.version)
    latest = head.latest_as_of if counts else None
    book.export_dates = dates = ExportDates(head.exported_on, latest or dt.date.max)
    places: dict[str, tuple[Callable[[], Sequence[Table]], searches.Searches]] = {
        "invoices": (lambda: tables.invoice_tables(dates.complete), searches.INVOICES),
        "credits": (lambda: [tables.CREDITS], searches.CREDITS),
        "accounts": (lambda: [tables.ACCOUNTS], searches.ACCOUNTS),
        "flows": (lambda: [tables.FLOWS], searches.FLOWS),
        "instructions": (lambda: [tables.INSTRUCTIONS], searches.INSTRUCTIONS),
        "sent_accounts": (lambda: [tables.SENT_ACCOUNTS], searches.SENT_ACCOUNTS),
        "payments": (lambda: [tables.PAYMENTS], searches.PAYMENTS),
        "rounds": (lambda: [tables.ROUNDS], searches.ROUNDS),
        "deals": (lambda: [tables.DEALS], searches.DEALS),
        "postings": (lambda: [tables.POSTINGS], searches.POSTINGS),
    }
    for name, layout in LAYOUTS.items():
        size = counts[name][("records",)] if name in counts else 0
        source = StoredRecords(store, book.name, *places[name], size)
        setattr(book, name, BookTable(layout, source=source, counts=counts.get(name)))
    if (seen := last_seen(store, book)) and seen.accounts is not None:
        book.accounts = BookTable(ACCOUNTS, {ACCOUNTS.key(x): x for x in seen.accounts})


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
