"""Reading a book without waiting for it, and without reading the same thing twice.

What is read is kept in this process until the book's next event. While a large change is being
written, readers get what was there before it.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

from flows.service.access import Right, own_parties, require
from flows.service.caller import Caller
from graphops.bookkeeping.records import Event, ExceptionRecord
from graphops.errors import NotFoundError
from graphops.store import Store, book_decimals, book_lock
from graphops.store.book.directory import read_entities
from graphops.store.book.overview import Stamp, book_stamp, exceptions
from graphops.store.book.reading import read_events
from graphops.store.errors import BookBusyError

_Part = TypeVar("_Part")
_MOST_PARTS = 500


@dataclass
class _Kept:
    lock: threading.Lock = field(default_factory=threading.Lock)
    key: list[Any] | None = None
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

    def part(self, name: Hashable, read: Callable[[], _Part]) -> _Part:
        """What `read` gives, which must depend only on the book and on `name`."""
        kept = _slot((self.store.uri, self.store.database, self.name, name))
        with kept.lock:
            if kept.key == self.stamp.key:
                return cast(_Part, kept.value)
            if self.stamp.is_changing and kept.key:
                self._is_mixed = True
                return cast(_Part, kept.value)
            value = read()
            self._is_mixed |= book_stamp(self.store, self.name) != (False, self.stamp.key)
            if not (self._is_mixed or self.stamp.is_changing):
                kept.key, kept.value = self.stamp.key, value
            return value

    @property
    def decimals(self) -> Mapping[str, int]:
        return self.part("decimals", lambda: book_decimals(self.store, self.name))

    @property
    def party_names(self) -> Sequence[str]:
        """Of those that the caller may see."""
        store, name = self.store, self.name
        names = self.part("parties", lambda: sorted(read_entities(store, name)["name"].tolist()))
        return names if self.parties is None else sorted(self.parties)

    @property
    def events(self) -> Mapping[int, Event]:
        return self.part("events", lambda: read_events(self.store, self.name))

    @property
    def exceptions(self) -> Sequence[ExceptionRecord]:
        """Also those that have ended, whoever they concern."""
        return self.part("exceptions", lambda: exceptions(self.store, self.name))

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


def _slot(name: Hashable) -> _Kept:
    with _parts_lock:
        kept = _parts.setdefault(name, _Kept())
        _parts.move_to_end(name)
        if len(_parts) > _MOST_PARTS:
            _parts.popitem(last=False)
        return kept
