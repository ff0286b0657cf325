"""One event on a book: lock it, read it, change it in memory, and write the difference."""

import gc
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.changes import Before
from graphops.bookkeeping.release_log import LogEntry, entry_of, must_be_logged
from graphops.bookkeeping.review import review
from graphops.store.access import book_lock
from graphops.store.book.last_seen import remember
from graphops.store.book.lookups import net_runs
from graphops.store.book.reading import read_book
from graphops.store.book.saving import closing_step, steps_since
from graphops.store.connection import Store
from graphops.store.transactions import commit_change

# Drafts and a plan's stranded remainders change no amount, so that plan stays current.
DRAFT, REMAINDERS = "draft", "remainders"
_MANY_OBJECTS = 100_000


@contextmanager
def changing(
    store: Store,
    name: str,
    kind: str,
    by: str,
    what: str = "",
    *,
    dry_run: bool = False,
    log: Callable[[LogEntry], None] = lambda entry: None,
) -> Iterator[Book]:
    """Yield the book, and store what the block does to it, whole or not at all.

    A stored event that belongs in the release log is then handed to `log`.
    """
    with book_lock(store, name) as lease, _without_garbage_collection():
        book = read_book(store, name)
        before = Before.of(book)
        book.begin(kind, by, what)
        if not book.version:
            book.modes = book.modes._replace(book_id=uuid.uuid4().hex)
        yield book
        review(book)
        if dry_run:
            return
        if must_be_logged(before, book):
            book.event = book.event._replace(is_logged=True)
        has_payments = any(book.payments.changes())
        if not (steps := steps_since(before, book, net_runs(store, name) if has_payments else ())):
            remember(store, book, book.version)
            return
        version = book.version if kind in (DRAFT, REMAINDERS) else book.version + 1
        commit_change(lease, [*steps, closing_step(book, version, book.confirmed_period)])
        book.events[book.event.number] = book.event
        remember(store, book, version)
        if book.event.is_logged:
            log(entry_of(before, book))


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """A book is millions of tuples with no cycles, which the collector would walk over and over.

    The switch is the whole process's, so only the thread that finds it on turns it off and on.
    """
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        if gc.get_count()[0] > _MANY_OBJECTS:
            # This makes them old at once, where they would be walked in each generation.
            gc.freeze()
            gc.unfreeze()
        gc.enable()
