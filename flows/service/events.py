"""The one door through which every use case changes a book."""

from collections.abc import Iterator
from contextlib import contextmanager

from flows.service.caller import Caller
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.history import NO_HISTORY, History
from graphops.store.changing import changing


@contextmanager
def new_event(
    caller: Caller,
    name: str,
    kind: str,
    what: str = "",
    history: History = NO_HISTORY,
    *,
    dry_run: bool = False,
    with_invoices: bool = True,
) -> Iterator[Book]:
    """Yield the locked book, and store what the block does to it as the caller's event."""
    store, by = caller.store, caller.name
    with changing(
        store, name, kind, by, what, history, dry_run=dry_run, with_invoices=with_invoices
    ) as book:
        yield book
