"""A table in memory that is searched, sorted and cut into pages."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from flows.outcomes.lists import ListRequest, Page
from graphops.arrays import Ints
from graphops.errors import InputError
from graphops.messages import quoted

Mask = NDArray[np.bool_]
_Item = TypeVar("_Item")

MOST_ON_A_PAGE = 1000
_MOST_PARTIES_OFFERED = 300
_FEW_HITS = 2000
_END_OF_ROW = "\0"


@dataclass(eq=False)
class Searchable:
    """Rows with an `id`, a `debtor` and a `creditor`.

    A search looks in the parties' names and in the columns `texts`. `sorts` gives the columns of
    each order, and `statuses` the rows that each status selects.
    """

    table: pa.Table
    texts: Sequence[str]
    sorts: Mapping[str, Sequence[str]]
    statuses: Mapping[str, Mask]
    decimals: Mapping[str, int]
    _orders: dict[str, Ints] = field(default_factory=dict, init=False)
    _of_parties: dict[frozenset[str], "Searchable"] = field(default_factory=dict, init=False)

    def page(self, request: ListRequest, item: Callable[[dict[str, Any]], _Item]) -> Page[_Item]:
        """`request` must name a status and an order."""
        _require_one_of("status", request.status, self.statuses)
        _require_one_of("order", request.sort.removeprefix("-"), self.sorts)
        if not re.fullmatch(r"[0-9]{0,12}", request.cursor):
            raise InputError("That cursor is not from this list.")
        if request.limit is not None and not 1 <= request.limit <= MOST_ON_A_PAGE:
            raise InputError(f"A page has 1 to {MOST_ON_A_PAGE:,} items.")
        start = int(request.cursor or 0)
        end = None if request.limit is None else start + request.limit
        total, rows = self.select(request, start, end)
        offered = sorted(self.names) if len(self.names) <= _MOST_PARTIES_OFFERED else []
        return Page(
            request, list(map(item, rows.to_pylist())), start, total, self.decimals, offered
        )

    def select(
        self, request: ListRequest, start: int, end: int | None, without: Collection[str] = ()
    ) -> tuple[int, pa.Table]:
        """How many rows the request chooses, and those from `start` to `end`."""
        chosen = self.statuses[request.status].copy()
        chosen[self._places_of(without)] = False
        if request.party:
            chosen &= self.concerning([request.party])
        if words := request.q.strip():
            chosen &= self._matching(words)
        total = int(np.count_nonzero(chosen))
        end = total if end is None else min(end, total)
        return total, self.table.take(self._first(chosen, request.sort, end)[start:end])

    def rows_with(self, ids: Collection[str]) -> list[dict[str, Any]]:
        places = self._places_of(ids)
        rows: list[dict[str, Any]] = self.table.take(pa.array(places, pa.int64())).to_pylist()
        return rows

    def concerning(self, parties: Collection[str]) -> Mask:
        is_named = np.array([name in parties for name in self._names], dtype=bool)
        debtors, creditors = self._parties[1]
        if not is_named.any():
            return np.zeros(len(self.table), dtype=bool)
        if is_named.sum() == 1:
            code = debtors.dtype.type(is_named.argmax())
            return np.asarray((debtors == code) | (creditors == code))
        return np.asarray(is_named[debtors] | is_named[creditors])

    def only(self, parties: frozenset[str], texts: Sequence[str]) -> "Searchable":
        """The rows of these parties, to be searched in no other `texts`."""
        if parties not in self._of_parties:
            chosen = self.concerning(parties)
            statuses = {name: mask[chosen] for name, mask in self.statuses.items()}
            own = self.table.filter(pa.array(chosen))
            self._of_parties[parties] = Searchable(own, texts, self.sorts, statuses, self.decimals)
        return self._of_parties[parties]

    @property
    def names(self) -> Collection[str]:
        return self._names

    def order_of(self, table: pa.Table, sort: str) -> Ints:
        first, *others = self.sorts[sort.removeprefix("-")]
        keys = [(first, "descending" if sort.startswith("-") else "ascending")]
        keys += [(name, "ascending") for name in (*others, "id")]
        return np.asarray(pc.sort_indices(table, keys).to_numpy(), dtype=np.int64)

    def _places_of(self, ids: Collection[str]) -> list[int]:
        return [self._places[name] for name in ids if name in self._places]

    def _first(self, chosen: Mask, sort: str, count: int) -> Ints:
        """At least the first `count` chosen rows in that order. Most pages need only its start."""
        if np.count_nonzero(chosen) <= _FEW_HITS:
            places = np.flatnonzero(chosen)
            return places[self.order_of(self.table.take(places), sort)]
        if sort not in self._orders:
            self._orders[sort] = self.order_of(self.table, sort)
        start = self._orders[sort][: 100 * count]
        found = start[chosen[start]]
        return found if len(found) >= count else self._orders[sort][chosen[self._orders[sort]]]

    def _matching(self, words: str) -> Mask:
        wanted = _folded(pa.array([words.encode(errors="replace").decode()]))[0].as_py()
        names = zip(self._names, self._folded_names, strict=True)
        found = self.concerning({name for name, folded in names if wanted in folded})
        column, content, ends = self._text
        hits, needle = list[int](), wanted.encode()
        place = content.find(needle)
        while place >= 0 and len(hits) < _FEW_HITS:
            hits.append(place)
            place = content.find(needle, place + len(needle))
        if place >= 0:
            return found | mask_of(pc.match_substring(column, wanted))
        found[np.searchsorted(ends, hits, side="right")] = True
        return found

    @cached_property
    def _text(self) -> tuple[pa.Array, bytes, Ints]:
        """Each row's text, and all of it as bytes, in which a rare word is found far faster."""
        parts = [_folded(self.table[name].combine_chunks()) for name in self.texts]
        column = pc.binary_join_element_wise(*parts, "", _END_OF_ROW)
        ends = np.cumsum(pc.binary_length(column).to_numpy(), dtype=np.int64)
        return column, "".join(column.to_pylist()).encode(), ends

    @cached_property
    def _parties(self) -> tuple[list[str], NDArray[np.int32]]:
        """The names, and each row's debtor and creditor as positions among them."""
        both = [self.table[side].combine_chunks() for side in ("debtor", "creditor")]
        coded = pa.concat_arrays(both).dictionary_encode()
        return coded.dictionary.to_pylist(), coded.indices.to_numpy().reshape(2, len(self.table))

    @property
    def _names(self) -> list[str]:
        return self._parties[0]

    @cached_property
    def _folded_names(self) -> list[str]:
        return list(_folded(pa.array(self._names, pa.string())).to_pylist())

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.table["id"].to_pylist())}


@dataclass(eq=False)
class Patched(Searchable):
    """A few fresh rows in place of the `replaced` ones of `base`, which keeps its orders."""

    base: Searchable
    replaced: frozenset[str]

    @classmethod
    def of(cls, base: Searchable, fresh: Searchable, replaced: frozenset[str]) -> "Patched":
        own = fresh.table, fresh.texts, fresh.sorts, fresh.statuses, fresh.decimals
        return cls(*own, base, replaced)

    def select(
        self, request: ListRequest, start: int, end: int | None, without: Collection[str] = ()
    ) -> tuple[int, pa.Table]:
        count, fresh = super().select(request, 0, end, without)
        others, kept = self.base.select(request, 0, end, {*without, *self.replaced})
        both = pa.concat_tables([kept, fresh])
        return count + others, both.take(self.order_of(both, request.sort)[start:end])

    def rows_with(self, ids: Collection[str]) -> list[dict[str, Any]]:
        kept = self.base.rows_with([name for name in ids if name not in self.replaced])
        return kept + super().rows_with(ids)

    def only(self, parties: frozenset[str], texts: Sequence[str]) -> Searchable:
        own = self.base.only(parties, texts), super().only(parties, texts)
        return Patched.of(*own, self.replaced)

    @property
    def names(self) -> Collection[str]:
        many = len(self.base.names) > _MOST_PARTIES_OFFERED
        return self.base.names if many else {*self.base.names, *self._names}


def mask_of(flags: pa.Array | pa.ChunkedArray) -> Mask:
    return np.asarray(flags.to_numpy(zero_copy_only=False), dtype=bool)


def with_size(table: pa.Table, column: str, decimals: Mapping[str, int]) -> pa.Table:
    """With `size`, the amount in whole units, by which rows of several currencies are sorted."""
    units = pa.array([10.0**places for places in decimals.values()], pa.float64())
    unit = units.take(pc.index_in(table["currency"], pa.array(list(decimals), pa.string())))
    amounts = pc.abs(table[column].cast(pa.float64(), safe=False))
    return table.append_column("size", pc.divide(amounts, unit.fill_null(1.0)))


def _folded(texts: pa.Array) -> pa.Array:
    return pc.replace_substring(pc.utf8_lower(texts), _END_OF_ROW, " ")


def _require_one_of(what: str, given: str, known: Collection[str]) -> None:
    if given not in known:
        raise InputError(f"There is no {what} {quoted(given)}. Choose from {', '.join(known)}.")
