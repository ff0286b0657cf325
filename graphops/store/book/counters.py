"""What the `Book` node keeps about its large tables, so that nobody has to read them to know it."""

import json
from collections import Counter

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.indexes import LAYOUTS
from graphops.bookkeeping.table import Counts
from graphops.store.book import tables
from graphops.store.connection import Store

_BOOK = "MATCH (x:Book {name: $book})"


def read_head(store: Store, book: str) -> tables.Head:
    with store.session() as session:
        return next(iter(tables.HEAD.read(session, _BOOK, book=book)), tables.Head())


def counts_in(head: tables.Head, version: int) -> dict[str, Counts]:
    """Each large table's counters. There are none if a writer that kept none has been at work."""
    stored = json.loads(head.counters) if head.counted_version == version else {}
    return {
        table: Counter({tuple(name): count for *name, count in rows})
        for table, rows in stored.items()
    }


def head_of(book: Book, version: int) -> tables.Head:
    """The head of the book once it is stored as this version."""
    counters = {
        table: sorted([*name, count] for name, count in getattr(book, table).counts().items())
        for table in LAYOUTS
    }
    dates = book.export_dates
    days = {invoice.as_of for invoice in book.invoices.changes()[1]} | {dates.complete}
    return tables.Head(
        json.dumps(counters), version, dates.complete, max(filter(None, {*days, dates.latest}))
    )
