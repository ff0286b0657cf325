"""The one door through which every use case changes a book."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from flows.service import release_log
from flows.service.access import Right, require
from flows.service.caller import Caller
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.controls.requests import void_held
from graphops.bookkeeping.release_log import LogEntry
from graphops.store import book_lock
from graphops.store.changing import changing
from graphops.store.requests import read_content


@contextmanager
def new_event(
    caller: Caller,
    name: str,
    kind: str,
    what: str = "",
    *,
    dry_run: bool = False,
    right: Right = Right.CHANGE,
) -> Iterator[Book]:
    """Yield the locked book, and store what the block does to it as the caller's event.

    When the block's `with` ends, the event is in the release log too, if it belongs there.
    """
    store, by = caller.store, caller.name

    def log(entry: LogEntry) -> None:
        release_log.append(caller, release_log.log_of(caller, name), entry)

    require(caller, name, right)
    with book_lock(store, name):
        release_log.catch_up(caller, name)
        # The user may have been disabled during the wait, or in an event that was taken back.
        require(caller, name, right)
        with changing(store, name, kind, by, what, dry_run=dry_run, log=log) as book:
            is_checked = caller.login is not None
            book.event = book.event._replace(is_checked=is_checked, pending=caller.pending)
            yield book
            void_held(book, partial(read_content, store, name))
