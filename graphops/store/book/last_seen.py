"""What the holder of a book's lock last read or wrote, so that a night reads its bulk only once."""

from typing import NamedTuple

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.records import CashAccount, Holder, Invoice
from graphops.store.connection import Store


class Seen(NamedTuple):
    """A book's accounts at one version, and at least its open invoices if they were read."""

    version: int
    accounts: dict[Holder, CashAccount]
    invoices: dict[str, Invoice] | None


def remember(store: Store, book: str, seen: Seen) -> None:
    """Keep it until the lock is released. Without the lock, nothing is kept."""
    if held := store.locks.get(book):
        held.memo = seen


def last_seen(store: Store, book: Book) -> Seen | None:
    held = store.locks.get(book.name)
    seen = held.memo if held else None
    return seen if isinstance(seen, Seen) and seen.version == book.version else None
