"""Reading a book without waiting for it, and without reading the same thing twice.

What is read is kept in this process, until an event touches the tables that it came from. While a
change is being written, readers get what was there before it.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

from flows.service.access import Right, own_parties, require
from flows.service.caller import Caller
from graphops.bookkeeping.records import Event, ExceptionRecord
from graphops.errors import NotFoundError
from graphops.store import Store, book_decimals, book_lock
from graphops.store.book.changes import Stamp, book_stamp, ids_changed
from graphops.store.book.directory import read_entities
from graphops.store.book.overview import exceptions
from graphops.store.book.reading import read_events
from graphops.store.errors import BookBusyError

_Part = TypeVar("_Part")
EXCEPTIONS, CURRENCIES = ("BookException",), "currencies"
_MOST_PARTS = 500


@dataclass
class _Kept:
    lock: threading.Lock = field(default_factory=threading.Lock)
    stamp: Stamp | None = None
    value: Any = None


_parts: OrderedDict[Hashable, _Kept] = OrderedDict()
_parts_lock = threading.Lock()


@dataclass
class View:
    """One book for one caller, who may see only `parties`, unless that is None."""

    store: Store
    name: str
    parties: frozenset[str] | None
    stamp: Stamp
    # Whether it has handed out a part of another moment, from which nothing may be kept.
    _is_mixed: bool = False

    def part(
        self,
        name: Hashable,
        read: Callable[[], _Part],
        tables: Collection[str] | None = None,
        patch: Callable[[_Part, Stamp], _Part | None] = lambda old, since: None,
    ) -> _Part:
        """What `read` gives, which must depend only on `name` and these `tables`, or on any.

        `patch` may make it from what it was at an earlier stamp, and leaves that as it is.
        """
        kept = _slot((self.store.uri, self.store.database, self.name, name))
        with kept.lock:
            then, old, value = kept.stamp, cast(_Part, kept.value), None
            touched = self.stamp.touched_since(then) if then else None
            if touched is not None and not (touched if tables is None else touched & {*tables}):
                value = old
            elif then and (self.stamp.is_changing or _is_later(then, self.stamp)):
                self._is_mixed = True
                return old
            elif then and touched is not None:
                value = patch(old, then)
            value = read() if value is None else value
            # A change that began during the read leaves a later mark, and so is found next time.
            if not (self._is_mixed or self.stamp.is_changing):
                kept.stamp, kept.value = self.stamp, value
            return value

    def ids_changed(self, since: Stamp, tables: Collection[str]) -> set[str] | None:
        return ids_changed(self.store, self.name, since, tables)

    @property
    def decimals(self) -> Mapping[str, int]:
        return self.part("decimals", lambda: book_decimals(self.store, self.name), [CURRENCIES])

    @property
    def party_names(self) -> Sequence[str]:
        """Of those that the caller may see."""

        def read() -> list[str]:
            return sorted(read_entities(self.store, self.name)["name"].tolist())

        return sorted(self.parties) if self.parties else self.part("parties", read, ["entities"])

    @property
    def events(self) -> Mapping[int, Event]:
        return self.part("events", lambda: read_events(self.store, self.name))

    @property
    def exceptions(self) -> Sequence[ExceptionRecord]:
        """Also those that have ended, whoever they concern."""

        def patch(old: list[ExceptionRecord], since: Stamp) -> list[ExceptionRecord] | None:
            if (ids := self.ids_changed(since, EXCEPTIONS)) is None:
                return None
            return [x for x in old if x.id not in ids] + exceptions(self.store, self.name, ids)

        return self.part("exceptions", lambda: exceptions(self.store, self.name), EXCEPTIONS, patch)

    def shows(self, *parties: str) -> bool:
        """Whether the caller may see what concerns these parties."""
        return self.parties is None or not self.parties.isdisjoint(parties)


def view_of(caller: Caller, book: str, right: Right = Right.READ_OWN) -> View:
    require(caller, book, right)
    stamp = book_stamp(caller.store, book)
    if stamp and stamp.is_changing:
        # The lock can be had only if its writer has died, and taking it puts the book right.
        with suppress(BookBusyError), book_lock(caller.store, book, wait=0):
            stamp = book_stamp(caller.store, book)
    if not stamp:
        raise NotFoundError(f"There is no book {book!r}.")
    return View(caller.store, book, own_parties(caller), stamp)


def _is_later(kept: Stamp, own: Stamp) -> bool:
    """Whether a reader who began after this one got there first. A restore looks the same."""
    return kept.version > own.version and kept.touched_since(own) is not None


def _slot(name: Hashable) -> _Kept:
    with _parts_lock:
        kept = _parts.setdefault(name, _Kept())
        _parts.move_to_end(name)
        if len(_parts) > _MOST_PARTS:
            _parts.popitem(last=False)
        return kept
