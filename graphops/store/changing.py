"""One event on a book: lock it, read it, change it in memory, and write the difference."""

import gc
import uuid
from collections.abc import Iterator
from contextlib import contextmanager

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.changes import Before
from graphops.bookkeeping.history import NO_HISTORY, History
from graphops.bookkeeping.release_log import must_be_logged
from graphops.bookkeeping.review import review
from graphops.store.access import book_lock
from graphops.store.book.directory import read_entities
from graphops.store.book.last_seen import Seen, remember
from graphops.store.book.reading import read_book
from graphops.store.book.saving import advance_step, steps_since
from graphops.store.connection import Store
from graphops.store.transactions import commit_change

# Writing drafts changes no amount, so a plan made from the book's version stays current.
DRAFT = "draft"


@contextmanager
def changing(
    store: Store,
    name: str,
    kind: str,
    by: str,
    what: str = "",
    history: History = NO_HISTORY,
    *,
    dry_run: bool = False,
    with_invoices: bool = True,
) -> Iterator[Book]:
    """Yield the book, and store what the block does to it, whole or not at all.

    An event that touches no invoice saves most of its time without `with_invoices`.
    """
    with book_lock(store, name) as lease, _without_garbage_collection():
        entities = read_entities(store, name)
        book = read_book(store, name, entities, history, with_invoices=with_invoices)
        before = Before.of(book)
        book.begin(kind, by, what)
        if not book.version:
            book.modes = book.modes._replace(book_id=uuid.uuid4().hex)
        yield book
        if with_invoices:
            review(book)
        if not dry_run and must_be_logged(before, book):
            book.event = book.event._replace(is_logged=True)
        steps = [] if dry_run else steps_since(before, book)
        version = book.version
        if steps:
            version = book.version if kind == DRAFT else book.version + 1
            commit_change(lease, entities, [*steps, advance_step(version, book.confirmed_period)])
            book.events[book.event.number] = book.event
        if not dry_run:
            invoices = book.invoices if with_invoices else None
            remember(store, name, Seen(version, dict(book.accounts), invoices))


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
        gc.enable()
