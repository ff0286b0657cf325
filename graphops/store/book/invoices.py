"""Reading invoices: the open ones always, and of the closed ones only what an event asks for.

Most of an old book is closed. The server passes over such an invoice in a tenth of the time that
reading it takes.
"""

from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import pandas as pd
import pyarrow as pa

from graphops.accounting import number_keys
from graphops.bookkeeping.book import Search
from graphops.bookkeeping.records import Invoice, Pair
from graphops.store.book import tables
from graphops.store.book.tables import Table
from graphops.store.columnar import read_lists
from graphops.store.connection import Store

_Part = TypeVar("_Part")

# An event that asks for pairs more often than this gets all closed invoices at once.
_MOST_PAIR_SEARCHES = 50
_SETTLED = "x.open_minor = 0 AND x.amount_minor <> 0"
_CLOSED = ((tables.INVOICES, _SETTLED), (tables.WITHDRAWN_INVOICES, "true"))
_OF_PAIRS = """
UNWIND $pairs AS pair
MATCH (s:Entity {{book: $book, id: pair[0]}})-[x:{}]->(c) USING INDEX SEEK s:Entity(book, id)
WHERE c.id = pair[1] AND {}
"""
_NAMED = """(
    split(x.id, '#')[0] IN $names OR x.number IN $names OR x.other_number IN $names
    OR x.as_of > $after
)"""


def in_halves(entities: pd.DataFrame, edge: str, read: Callable[..., _Part]) -> list[_Part]:
    """Call `read(match, **parameters)` for each half of these edges, side by side.

    Neo4j Community gives a query one thread.
    """
    middle = entities["name"].sort_values().iloc[len(entities) // 2] if len(entities) else ""
    match = "MATCH (s:Entity {book: $book}) WHERE (s.id < $middle) = $is_lower "
    match += f"MATCH (s)-[x:{edge}]->()"
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(lambda low: read(match, middle=middle, is_lower=low), (True, False)))


class InvoiceReader:
    """The invoices of one book, which must not change meanwhile."""

    def __init__(self, store: Store, book: str, entities: pd.DataFrame) -> None:
        self._store, self._book, self._entities = store, book, entities
        self._pairs_read: set[tuple[str, str]] = set()
        self._pair_searches, self._has_read_all = 0, False

    def everything(self) -> list[Invoice]:
        return [each for table, _ in _CLOSED for each in self._where(table, "true")]

    def open_or_among(self, ids: Collection[str]) -> list[Invoice]:
        if not ids:
            return self._where(tables.INVOICES, f"NOT coalesce({_SETTLED}, false)")
        return [
            each
            for table, closed in _CLOSED
            for each in self._where(
                table, f"NOT coalesce({closed}, false) OR x.id IN $ids", ids=list(ids)
            )
        ]

    def closed(self, search: Search) -> list[Invoice]:
        """At least the closed invoices that match, unless an earlier call has returned them."""
        if self._has_read_all:
            return []
        found = self._of_pairs(search.pairs)
        if search.names or search.after:
            names = {*search.names, *(self._spelt_like(search.names) if search.loosely else ())}
            names.update([name.partition("#")[0] for name in names if "#" in name])
            for table, closed in _CLOSED:
                wanted = f"{closed} AND {_NAMED}"
                found += self._where(table, wanted, names=list(names), after=search.after)
        return found

    def _of_pairs(self, pairs: Collection[Pair]) -> list[Invoice]:
        new = {pair[:2] for pair in pairs} - self._pairs_read
        if not new:
            return []
        self._pairs_read |= new
        self._pair_searches += 1
        if self._pair_searches > _MOST_PAIR_SEARCHES:
            self._has_read_all = True
            return [each for table, closed in _CLOSED for each in self._where(table, closed)]
        return [
            each
            for table, closed in _CLOSED
            for each in self._read(table, _OF_PAIRS.format(table.name, closed), pairs=list(new))
        ]

    def _spelt_like(self, names: Collection[str]) -> list[str]:
        """The numbers of closed invoices that are one of these in another spelling."""

        def numbers_in(match: str, **half: object) -> list[str]:
            with self._store.session() as session:
                column = {"number": "coalesce(x.number, x.id)"}
                return read_lists(session, match, column, book=self._book, **half)["number"]

        numbers = [
            number
            for table, closed in _CLOSED
            for part in self._in_halves(table, closed, numbers_in)
            for number in part
        ]
        stored, wanted = (
            number_keys(pa.chunked_array([list(each)], pa.string())).to_pylist()
            for each in (numbers, names)
        )
        keys = set(wanted) - {""}
        return [number for number, key in zip(numbers, stored, strict=True) if key in keys]

    def _where(self, table: Table, condition: str, **parameters: Any) -> list[Invoice]:
        def read(match: str, **half: object) -> list[Invoice]:
            return self._read(table, match, **half, **parameters)

        return [each for part in self._in_halves(table, condition, read) for each in part]

    def _in_halves(self, table: Table, condition: str, read: Callable[..., _Part]) -> list[_Part]:
        def read_half(match: str, **half: object) -> _Part:
            return read(f"{match} WHERE {condition}", **half)

        return in_halves(self._entities, table.name, read_half)

    def _read(self, table: Table, match: str, **parameters: Any) -> list[Invoice]:
        with self._store.session() as session:
            return table.read(session, match, book=self._book, **parameters)
