"""A book in memory that knows no more than it has asked for, as one from the store does."""

import datetime as dt
from dataclasses import replace

from graphops.bookkeeping.book import ExportDates
from graphops.bookkeeping.changes import TABLES
from graphops.bookkeeping.indexes import LAYOUTS
from graphops.bookkeeping.table import BookTable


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


def copy_of(book):
    tables = {name: dict(getattr(book, name).items()) for name in TABLES}
    return replace(book, **tables, export_dates=ExportDates())


def as_read(whole):
    """A copy of the book, with what `read_book` would give."""
    tables = {name: dict(getattr(whole, name)) for name in TABLES if name not in LAYOUTS}
    for name, layout in LAYOUTS.items():
        stored = getattr(whole, name)
        tables[name] = BookTable(layout, source=Stored(stored), counts=stored.counts())
    days = (invoice.as_of for invoice in whole.invoices.values() if invoice.as_of)
    return replace(whole, **tables, export_dates=ExportDates(latest=max(days, default=dt.date.min)))


def as_stored(whole, book):
    """The whole book, once an event has changed the part that it read."""
    tables = {}
    for name, layout in LAYOUTS.items():
        old, new = getattr(book, name).changes()
        tables[name] = getattr(whole, name)
        if old or new:
            records = dict(tables[name].items()) | {layout.key(record): record for record in new}
            for key in set(map(layout.key, old)) - set(map(layout.key, new)):
                del records[key]
            tables[name] = BookTable(layout, records, counts=getattr(book, name).counts())
    return replace(book, **tables, export_dates=ExportDates())
