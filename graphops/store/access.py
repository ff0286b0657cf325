"""Getting at a book: as its one writer, or as a reader between two changes."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from graphops.errors import ClearingError
from graphops.store.connection import Store
from graphops.store.errors import BookBusyError, BookChangedError, StoreError
from graphops.store.lease import Lease, hold_lease
from graphops.store.migration import migrate
from graphops.store.schema import SCHEMA_VERSION
from graphops.store.transactions import recover

WAIT_SECONDS = 600
_POLL_SECONDS = 0.2
_READ_ATTEMPTS = 20
_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")

# A book is unsettled while it changes, and until it has been migrated.
_STATES = f"""
MATCH (w:BookWriter) WHERE $book IS NULL OR w.book = $book
OPTIONAL MATCH (b:Book {{name: w.book}}) WHERE b.version IS NOT NULL
WITH w.book AS book, b.version AS version, coalesce(w.changing, false)
    OR (b IS NOT NULL AND coalesce(b.schema, 1) < {SCHEMA_VERSION}) AS is_unsettled
WHERE is_unsettled OR version IS NOT NULL
RETURN book, is_unsettled, version ORDER BY book
"""


@contextmanager
def book_lock(store: Store, book: str, wait: float = WAIT_SECONDS) -> Iterator[Lease]:
    """Become the book's only writer, and finish or discard what the last one left."""
    with hold_lease(store, book, wait) as lease:
        recover(lease)
        migrate(lease)
        yield lease


def read_unchanged(store: Store, book: str | None, read: Callable[[], _Result]) -> _Result:
    """Repeat `read` until the book (with None, every book) stood still all the while."""
    for _ in range(_READ_ATTEMPTS):
        before = _wait_until_still(store, book)
        try:
            result = read()
        # Records that are read across a change may name others that are not there.
        except (ClearingError, KeyError):
            if store.read(_STATES, book=book) == before:
                raise
        else:
            if store.read(_STATES, book=book) == before:
                return result
    raise BookChangedError("The book kept changing while it was read. Try again.")


def _wait_until_still(store: Store, book: str | None) -> list[dict[str, Any]]:
    deadline, broken = time.monotonic() + WAIT_SECONDS, set[str]()
    while True:
        states = store.read(_STATES, book=book)
        unsettled = {each["book"] for each in states if each["is_unsettled"]} - broken
        if not unsettled:
            return states
        name = min(unsettled)
        try:
            # The lock can be had only if no writer lives, and taking it puts the book right.
            with book_lock(store, name, wait=0):
                pass
        except BookBusyError:
            if time.monotonic() > deadline:
                raise
            time.sleep(_POLL_SECONDS)
        except StoreError as error:
            if book is not None:
                raise
            _log.warning("warning: the book %r may be incomplete: %s", name, error)
            broken.add(name)
