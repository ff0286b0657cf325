"""One of a book's large tables, whose records are read when a rule asks for them."""

from collections import Counter
from collections.abc import (
    Callable,
    Collection,
    Hashable,
    ItemsView,
    Iterable,
    Iterator,
    Mapping,
    MutableMapping,
    ValuesView,
)
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeVar

_Key = TypeVar("_Key", bound=Hashable)
_Record = TypeVar("_Record")
# A counter's name, and what it counts by, such as a currency.
Counts = Counter[tuple[Any, ...]]


class PartlyReadError(RuntimeError):
    """A rule has gone through a table of which it would have seen only a part."""


class ReadBy(NamedTuple):
    """Another index, and the `value` in it that finds at least the same records."""

    name: str
    value: Callable[[Any], Hashable]


class Index(NamedTuple):
    """The `values` under which a record is found. It need not have any."""

    values: Callable[[Any], Iterable[Hashable]]
    read_by: ReadBy | None = None


@dataclass(frozen=True)
class Layout:
    """How a table's records are found, ordered and counted. Each attribute is an index too."""

    key: Callable[[Any], Any]
    key_read_by: ReadBy
    indexes: Mapping[str, Index] = field(default_factory=dict)
    count: Callable[[Collection[Any]], Counts] = lambda records: Counter()
    order: Callable[[Any], Any] | None = None

    def empty(self) -> "BookTable[Any, Any]":
        return BookTable(self)

    def index(self, name: str) -> Index:
        return self.indexes.get(name) or Index(lambda record: (getattr(record, name),))


class Source(Protocol):
    """The stored records, which must not change while the table is in use."""

    def has_given(self, index: str) -> bool:
        """Whether it has returned all that any value of this index would find."""

    def read(self, index: str, values: Collection[Any]) -> Iterable[Any]:
        """At least the records under these values, unless it has returned them before."""

    def read_all(self) -> Iterable[Any]: ...


class BookTable(MutableMapping[_Key, _Record]):
    """Records by their keys. Every answer is that of the whole table, whatever has been read.

    Going through the table is refused until `all` has been called, since that takes as long as the
    book is large. `counts` are those of the stored records, if they are known.
    """

    def __init__(
        self,
        layout: Layout,
        records: Mapping[_Key, _Record] | None = None,
        source: Source | None = None,
        counts: Counts | None = None,
    ) -> None:
        self.layout, self._source, self._counts = layout, source, counts
        self._records: dict[_Key, _Record] = dict(records or {})
        self._as_read: dict[_Key, _Record | None] = {}
        self._asked: dict[str, set[Hashable]] = {}
        self._all_read: set[str] = set()
        self._indexes: dict[str, tuple[Index, dict[Hashable, set[_Key]]]] = {}
        self._sums: dict[Callable[[_Record], Iterable[tuple[Any, int]]], Counter[Any]] = {}

    def __getitem__(self, key: _Key) -> _Record:
        if (record := self._records.get(key) or self.get(key)) is None:
            raise KeyError(key)
        return record

    def get(self, key: _Key, default: Any = None) -> _Record | None:  # type: ignore[override]
        if self._source and key and key not in self._records and key not in self._as_read:
            self.read_keys((key,))
        return self._records.get(key, default)

    def __contains__(self, key: Any) -> bool:
        return self.get(key) is not None

    def __setitem__(self, key: _Key, record: _Record) -> None:
        old = self._records.get(key) or self.get(key)
        self._as_read.setdefault(key, old)
        self._records[key] = record
        if self._indexes or self._sums:
            self._reindex(key, old, record)

    def __delitem__(self, key: _Key) -> None:
        old = self[key]
        self._as_read.setdefault(key, old)
        del self._records[key]
        self._reindex(key, old, None)

    def __iter__(self) -> Iterator[_Key]:
        return iter(self._whole())

    def __len__(self) -> int:
        return len(self._whole())

    def values(self) -> ValuesView[_Record]:
        return self._whole().values()

    def items(self) -> ItemsView[_Key, _Record]:
        return self._whole().items()

    def _whole(self) -> dict[_Key, _Record]:
        if self._source:
            raise PartlyReadError("Only a part of this table is read. Ask `where`, or for `all`.")
        return self._records

    def all(self) -> list[_Record]:
        """Every record. From now on the table is whole, and can be gone through."""
        if self._source:
            self._take(self._source.read_all())
            # Counting afresh puts right what an edit of the graph has left wrong.
            self._source = self._counts = None
            self._records = {key: self._records[key] for key in self._in_order(self._records)}
        return list(self._records.values())

    def where(self, index: str, value: Hashable) -> list[_Record]:
        """The records with this value, in the table's order."""
        self.read(index, (value,))
        keys = self._keys_by(index).get(value, ())
        return [self._records[key] for key in self._in_order(keys)]

    def among(self, index: str, values: Iterable[Hashable]) -> list[_Record]:
        """The records with any of these values, in the table's order."""
        if not (wanted := set(values)):
            return []
        self.read(index, wanted)
        by_value = self._keys_by(index)
        keys = {key for value in wanted for key in by_value.get(value, ())}
        return [self._records[key] for key in self._in_order(keys)]

    def count_where(self, index: str, value: Hashable) -> int:
        self.read(index, (value,))
        return len(self._keys_by(index).get(value, ()))

    def in_use(self, index: str, values: Collection[Hashable], *, sample: str) -> set[Hashable]:
        """The values that find any record. For the index `sample`, a source may give just one."""
        self.read(sample, values)
        by_value = self._keys_by(index)
        self.read(index, [value for value in values if not by_value.get(value)])
        return {value for value in values if by_value.get(value)}

    def get_among(self, index: str, value: Hashable, key: _Key) -> _Record | None:
        """As `get`, for a key that only a record with this value can have.

        That saves a search for each of many new keys.
        """
        self.read(index, (value,))
        self._as_read.setdefault(key, self._records.get(key))
        return self._records.get(key)

    def read(self, index: str, values: Iterable[Hashable]) -> None:
        """Read ahead, in one go, what these values will be asked for."""
        if not self._source or index in self._all_read:
            return
        asked_for, known = index, self.layout.indexes.get(index)
        if known and known.read_by:
            index, values = known.read_by.name, map(known.read_by.value, values)
        if self._source.has_given(index):
            self._all_read.add(asked_for)
            return
        asked = self._asked.setdefault(index, set())
        if new := set(values) - asked:
            self._take(self._source.read(index, new))
            asked |= new

    def read_keys(self, keys: Iterable[_Key]) -> None:
        """Read ahead, in one go, the records with these keys."""
        index, value = self.layout.key_read_by
        self.read(index, (value(key) for key in keys if key and key not in self._records))

    def has_read(self, index: str) -> bool:
        """Whether this index can answer with no further reading."""
        return not self._source or self._source.has_given(index)

    def in_memory(self) -> Collection[_Record]:
        """What has been read or added so far. No rule may depend on that."""
        return self._records.values()

    def sums(self, amounts: Callable[[_Record], Iterable[tuple[Any, int]]]) -> Counter[Any]:
        """Running sums over the records in memory. `read` those that count before you look."""
        if amounts not in self._sums:
            self._sums[amounts] = sums = Counter[Any]()
            for record in self._records.values():
                for name, amount in amounts(record):
                    sums[name] += amount
        return self._sums[amounts]

    def changes(self) -> tuple[list[_Record], list[_Record]]:
        """The records that are no longer as they were read, and those that are new or changed."""
        old, new = [], []
        for key, was in self._as_read.items():
            if (record := self._records.get(key)) != was:
                if was:
                    old.append(was)
                if record:
                    new.append(record)
        return old, new

    def counts(self) -> Counts:
        """The layout's counters over the whole table, as it is now."""
        if self._counts is None:
            return self._counted(self.all())
        old, new = map(self._counted, self.changes())
        counts = self._counts.copy()
        counts.update(new)
        counts.subtract(old)
        return Counter({name: count for name, count in counts.items() if count})

    def _counted(self, records: Collection[_Record]) -> Counts:
        counts = {("records",): len(records), **self.layout.count(records)}
        return Counter({name: count for name, count in counts.items() if count})

    def _in_order(self, keys: Collection[Any]) -> Collection[_Key]:
        return sorted(keys, key=self.layout.order) if len(keys) > 1 else keys

    def _take(self, stored: Iterable[_Record]) -> None:
        key_of, is_indexed = self.layout.key, bool(self._indexes or self._sums)
        for record in stored:
            if (key := key_of(record)) not in self._records and key not in self._as_read:
                self._records[key] = record
                if is_indexed:
                    self._reindex(key, None, record)

    def _keys_by(self, name: str) -> dict[Hashable, set[_Key]]:
        """An index is dear on a large table, so it is kept only once something has needed it."""
        if name not in self._indexes:
            index, by_value = self.layout.index(name), dict[Hashable, set[_Key]]()
            for key, record in self._records.items():
                for value in index.values(record):
                    by_value.setdefault(value, set()).add(key)
            self._indexes[name] = index, by_value
        return self._indexes[name][1]

    def _reindex(self, key: _Key, old: _Record | None, new: _Record | None) -> None:
        for index, by_value in self._indexes.values():
            was, now = index.values(old) if old else (), index.values(new) if new else ()
            if was != now:
                for value in was:
                    by_value[value].discard(key)
                for value in now:
                    by_value.setdefault(value, set()).add(key)
        for amounts, sums in self._sums.items():
            for sign, record in ((-1, old), (1, new)):
                for name, amount in amounts(record) if record else ():
                    sums[name] += sign * amount
