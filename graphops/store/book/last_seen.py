"""What the holder of a book's lock last read or wrote, so that a night reads its bulk only once."""

from typing import NamedTuple

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.cash_records import CashAccount
from graphops.bookkeeping.records import Invoice
from graphops.store.connection import Store


class Seen(NamedTuple):
    """A book's accounts at one version, and at least its open invoices, if they were all read."""

    version: int
    accounts: list[CashAccount] | None
    invoices: list[Invoice] | None


def remember(store: Store, book: Book, version: int) -> None:
    """Keep what the book has, as stored, until the lock is released. With no lock, keep nothing."""
    if held := store.locks.get(book.name):
        accounts, invoices = book.accounts, book.invoices
        held.memo = Seen(
            version,
            accounts.all() if accounts.has_read("entity") else None,
            list(invoices.in_memory()) if invoices.has_read("is_open") else None,
        )


def take_invoices(store: Store, book: Book) -> list[Invoice] | None:
    """The remembered invoices, which are then forgotten, since planning needs the memory."""
    if not (seen := last_seen(store, book)):
        return None
    store.locks[book.name].memo = seen._replace(invoices=None)
    return seen.invoices


def last_seen(store: Store, book: Book) -> Seen | None:
    held = store.locks.get(book.name)
    seen = held.memo if held else None
    return seen if isinstance(seen, Seen) and seen.version == book.version else None
