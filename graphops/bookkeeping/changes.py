"""What an event has changed in a book. A large table notes that, and a small one is compared."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.indexes import LAYOUTS
from graphops.bookkeeping.records import Modes

TABLES = (
    *("invoices", "credits", "accounts", "flows", "injections", "instructions", "payments"),
    *("sent_accounts", "deals", "postings"),
    *("claims", "rounds", "exceptions", "other_payments", "runs", "events"),
    *("users", "requests", "request_contents"),
)


@dataclass(frozen=True)
class Before:
    """A book as it was read. `records` has the small tables."""

    records: Mapping[str, dict[Any, Any]]
    decimals: dict[str, int]
    modes: Modes
    exported_on: dt.date | None

    @classmethod
    def of(cls, book: Book) -> Self:
        records = {table: dict(getattr(book, table)) for table in TABLES if table not in LAYOUTS}
        return cls(records, dict(book.decimals), book.modes, book.export_dates.complete)

    def changes(self, book: Book, table: str) -> tuple[list[Any], list[Any]]:
        """The records that are no longer as they were, and the records that are new or changed."""
        if table in LAYOUTS:
            noted: tuple[list[Any], list[Any]] = getattr(book, table).changes()
            return noted
        before, after = self.records[table], getattr(book, table)
        return ([], []) if before == after else (_unlike(before, after), _unlike(after, before))


def _unlike(records: dict[Any, Any], others: dict[Any, Any]) -> list[Any]:
    return [
        record
        for key, record in records.items()
        if (other := others.get(key)) is not record and other != record
    ]
