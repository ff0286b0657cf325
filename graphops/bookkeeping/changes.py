"""What an event has changed in a book. Records are immutable, so identities are compared first."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.records import Modes

TABLES = (
    *("invoices", "credits", "accounts", "flows", "injections", "instructions", "payments"),
    *("claims", "rounds", "exceptions", "other_payments", "runs", "events"),
    *("users", "requests", "request_contents"),
)


@dataclass(frozen=True)
class Before:
    """A book's records as they were read."""

    records: Mapping[str, dict[Any, Any]]
    decimals: dict[str, int]
    modes: Modes

    @classmethod
    def of(cls, book: Book) -> Self:
        records = {table: dict(getattr(book, table)) for table in TABLES}
        return cls(records, dict(book.decimals), book.modes)

    def changes(self, book: Book, table: str) -> tuple[list[Any], list[Any]]:
        """The records that are no longer as they were, and the records that are new or changed."""
        before, after = self.records[table], getattr(book, table)
        if table == "invoices":
            before = before | book.recalled
        return _unlike(before, after), _unlike(after, before)


def _unlike(records: dict[Any, Any], others: dict[Any, Any]) -> list[Any]:
    return [
        record
        for key, record in records.items()
        if (other := others.get(key)) is not record and other != record
    ]
