"""A book in memory that knows no more than it has asked for, as one from the store does."""

import datetime as dt
from dataclasses import replace
from operator import attrgetter

from graphops.bookkeeping.book import ExportDates
from graphops.bookkeeping.changes import TABLES
from graphops.bookkeeping.indexes import LAYOUTS
from graphops.bookkeeping.table import BookTable, Index


class Stored:
    """The source of a table. It gives exactly what is asked for."""

    def __init__(self, whole):
        self._whole = whole

    def has_given(self, index):
        return False

    def read(self, index, values):
        return self._whole.among(index, values)

    def read_all(self):
        return self._whole.all()


class Kept(BookTable):
    """A whole table that takes in each event's changes, so that its indexes are built only once."""

    def __init__(self, layout, records):
        by_invoice = Index(lambda record: [name for name, _ in record.shares])
        indexes = {**layout.indexes, "invoice_ids": by_invoice}
        super().__init__(replace(layout, indexes=indexes), records)

    def counts(self):
        if self._counts is None:
            self._counts = super().counts()
        return self._counts

    def store(self, part):
        (old, new), key = part.changes(), self.layout.key
        if old or new:
            self._counts = part.counts()
            for name in set(map(key, old)) - set(map(key, new)):
                del self[name]
            self.update({key(record): record for record in new})
            self._as_read.clear()


def copy_of(book):
    tables = {name: dict(getattr(book, name).items()) for name in TABLES}
    tables |= {name: Kept(layout, tables[name]) for name, layout in LAYOUTS.items()}
    return replace(book, **tables, export_dates=ExportDates())


def as_read(whole):
    """A copy of the book, with what `read_book` would give."""
    tables = {name: dict(getattr(whole, name)) for name in TABLES if name not in LAYOUTS}
    for name, layout in LAYOUTS.items():
        stored = getattr(whole, name)
        tables[name] = BookTable(layout, source=Stored(stored), counts=stored.counts())
    days = filter(None, map(attrgetter("as_of"), whole.invoices.values()))
    return replace(whole, **tables, export_dates=ExportDates(latest=max(days, default=dt.date.min)))


def as_stored(whole, book):
    """The whole book, once an event has changed the part that it read. `whole` is used up."""
    tables = {name: getattr(whole, name) for name in LAYOUTS}
    for name, table in tables.items():
        table.store(getattr(book, name))
    return replace(book, **tables, export_dates=ExportDates())
