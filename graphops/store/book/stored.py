"""A book's stored records and parties, which are read as its rules ask for them."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from collections.abc import Set as AbstractSet
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, TypeVar

from graphops.store.book.directory import read_entities
from graphops.store.book.searches import Query, Searches
from graphops.store.book.tables import Table
from graphops.store.connection import Store

_Part = TypeVar("_Part")
# Below these numbers of values and of queries, reading more than is asked for never pays.
FEW_VALUES = 1000
FEW_QUERIES = 100
_RECORDS_PER_QUERY = 1000
_MOST_NAMES_SEARCHED = 50_000


def in_halves(match: str, read: Callable[..., _Part]) -> list[_Part]:
    """Call `read(match, **parameters)` for each half of the parties `s`, side by side.

    Neo4j Community gives a query one thread. `match` ends in a WHERE.
    """
    half = f"{match} AND (right(elementId(s), 1) < '5') = $is_lower"
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(lambda is_lower: read(half, is_lower=is_lower), (True, False)))


class StoredRecords:
    """The source of one `BookTable`. `size` is about how many records it has.

    An event that asks for much, at once or bit by bit, gets the table's core, and then the rest.
    So a rule that does not read ahead takes a bounded multiple of the time of reading everything.
    """

    def __init__(
        self,
        store: Store,
        book: str,
        tables: Callable[[], Sequence[Table]],
        searches: Searches,
        size: int,
    ) -> None:
        self._store, self._book, self._tables = store, book, tables
        self._searches, self._size = searches, size
        self._queries: Counter[str] = Counter()
        self._has_core = self._has_all = False

    def has_given(self, index: str) -> bool:
        return self._has_all or (self._has_core and index in self._searches.within_core)

    def read(self, index: str, values: Collection[Any]) -> list[Any]:
        searches, found = self._searches, []
        self._queries[index] += 1
        is_often = self._queries[index] > max(FEW_QUERIES, self._size / _RECORDS_PER_QUERY)
        is_much = len(values) > max(FEW_VALUES, self._size / 4)
        if searches.core and not self._has_core and (is_often or is_much or index == searches.core):
            found = self._search(searches.core, [True])
            self._has_core, self._queries[index] = True, 0
        elif is_often or (is_much and not searches.core):
            return self.read_all()
        if self.has_given(index):
            return found
        return found + (
            self._search(index, values) if index in searches.by_index else self.read_all()
        )

    def read_all(self) -> list[Any]:
        unread = () if self._has_all else self._tables()
        found = [self._run(table, Query(f"{table.match} WHERE true", {})) for table in unread]
        self._has_all = True
        return [record for part in found for record in part]

    def _search(self, index: str, values: Collection[Any]) -> list[Any]:
        search, tables = self._searches.by_index[index], self._tables()
        are_many = len(values) > max(FEW_VALUES, self._size / 8)
        return [
            record
            # The core is in the first table.
            for table in (tables[:1] if index in self._searches.within_core else tables)
            for record in self._run(table, search(table, values, are_many=are_many))
        ]

    def _run(self, table: Table, query: Query) -> list[Any]:
        def read(match: str, **half: object) -> list[Any]:
            parameters = {"book": self._book, "has_core": self._has_core, **query.parameters}
            with self._store.session() as session:
                return table.read(session, match, **parameters, **half)

        match = query.match
        if self._searches.core:
            match += f" AND NOT ($has_core AND coalesce({self._searches.is_core}, false))"
        if table.start and match.startswith(table.match) and self._size > FEW_VALUES:
            return [record for half in in_halves(match, read) for record in half]
        return read(match)


class StoredParties(AbstractSet[str]):
    """The names of a book's parties."""

    def __init__(self, store: Store, book: str) -> None:
        self._store, self._book = store, book
        self._answers: dict[object, bool] = {}
        self._queries = 0

    @classmethod
    def _from_iterable(cls, names: Iterable[Any]) -> set[Any]:
        return set(names)

    def __contains__(self, name: object) -> bool:
        return bool(self & {name})

    def __and__(self, names: AbstractSet[Any]) -> set[str]:
        """Many names are asked for in one go."""
        if unknown := [name for name in names if name not in self._answers]:
            self._queries += 1
            if self._queries > FEW_QUERIES or len(unknown) > _MOST_NAMES_SEARCHED:
                return self._all.intersection(names)
            found = set(read_entities(self._store, self._book, unknown)["name"].tolist())
            self._answers |= {name: name in found for name in unknown}
        return {name for name in names if self._answers[name]}

    __rand__ = __and__

    def __iter__(self) -> Iterator[str]:
        return iter(self._all)

    def __len__(self) -> int:
        return len(self._all)

    @cached_property
    def _all(self) -> set[str]:
        return set(read_entities(self._store, self._book)["name"].tolist())
