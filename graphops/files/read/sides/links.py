"""Which rows of the payables and the receivables are the same debt."""

from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from graphops.accounting import number_keys
from graphops.arrays import Flags, Ints
from graphops.files.read.formats.arrow_text import cast_to_text
from graphops.files.read.tables.directions import PAYABLES

# What links a row to the other side.
UNLINKED, BY_NUMBER, BY_REFERENCE, BY_AMOUNT, AMBIGUOUS = range(5)

_DATES = ("invoice_date", "due_date")
_COLUMNS = ["side", "number", "reference", "currency", "amount_minor", "whole", "fraction", *_DATES]
# Pairs are independent. Linking this many rows at a time keeps the hash tables in the cache.
_BLOCK_ROWS = 50_000


@dataclass(frozen=True)
class Links:
    """Rows with one `group` are one debt. A group's number is the position of one of its rows."""

    group: Ints
    basis: NDArray[np.int8]


def link_rows(rows: pd.DataFrame, pair: Ints, *, only_equal: bool = False) -> Links:
    """Link rows of one `pair` by their numbers, and then by amount and date.

    With `only_equal`, rows must have the same number and amount, and no dates that differ.
    """
    links = Links(np.arange(len(rows)), np.zeros(len(rows), dtype=np.int8))
    block = (pair % min(len(rows) // _BLOCK_ROWS + 1, 2**15)).astype(np.int16)
    order = np.argsort(block, kind="stable")
    # Arrow joins a column's chunks anew for every `take`, so there is only one.
    by_block, starts = rows[_COLUMNS].take(order), np.flatnonzero(np.diff(block[order])) + 1
    for start, end in pairwise([0, *starts, len(rows)]):
        at = order[start:end]
        linker = _Linker(by_block.iloc[start:end], pair[at])
        if only_equal:
            linker.link_equal_rows()
        else:
            linker.link_by_number()
            linker.link_by_amount()
        links.group[at], links.basis[at] = at[linker.group], linker.basis
    return links


def _codes(*columns: NDArray[Any]) -> Ints:
    """A number from 0 for each different combination of values."""
    codes = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        values, different = pd.factorize(column)
        codes = pd.factorize(codes * len(different) + values)[0].astype(np.int64)
    return codes


def _counts(codes: Ints, among: Flags) -> Ints:
    """For each row, how many of those `among` have its code."""
    return np.bincount(codes[among], minlength=len(codes))[codes]


class _Linker:
    def __init__(self, rows: pd.DataFrame, pair: Ints) -> None:
        self.group, self.basis = np.arange(len(rows)), np.zeros(len(rows), dtype=np.int8)
        self._pair, self._is_payable = pair, rows["side"].to_numpy() == PAYABLES
        self._currency = pd.factorize(rows["currency"])[0]
        self._amount = rows["amount_minor"].to_numpy()
        self._full = rows["whole"].to_numpy(), rows["fraction"].to_numpy()
        is_closed_credit = (self._amount == 0) & ((self._full[0] < 0) | (self._full[1] < 0))
        self._is_credit = (self._amount < 0) | is_closed_credit
        self._dates = [rows[name].to_numpy("datetime64[s]") for name in _DATES]
        self._keys = self._number_codes(rows)

    def _number_codes(self, rows: pd.DataFrame) -> list[tuple[Ints, int]]:
        """Each way to compare numbers, with 0 for none. A buyer's reference goes first."""
        cells = pd.concat([pd.Series([""]), rows["number"], rows["reference"]])
        index, different = pd.factorize(cells)
        keys = number_keys(cast_to_text(pa.array(different))).combine_chunks().dictionary_encode()
        number, reference = np.split(keys.indices.to_numpy().astype(np.int64)[index[1:]], 2)
        is_payable = self._is_payable
        return [
            (
                np.where(is_payable, buyers, sellers),
                BY_REFERENCE if buyers is reference and sellers is number else BY_NUMBER,
            )
            for sellers, buyers in product((number, reference), (reference, number))
            if buyers[is_payable].any() and sellers[~is_payable].any()
        ]

    def link_equal_rows(self) -> None:
        for key, basis in self._keys:
            self._pair_off(key > 0, [key, self._currency, self._amount], basis, same_dates=True)

    def link_by_number(self) -> None:
        for key, basis in self._keys:
            equal = [key, self._currency, self._amount]
            self._pair_off(key > 0, equal, basis, only_unique=True)
            self._pair_off(key > 0, [*equal, self._dates[1].view(np.int64)], basis)
            self._pair_off(key > 0, equal, basis)
        for key, basis in self._keys:
            self._gather(key, basis)

    def link_by_amount(self) -> None:
        """First by what is open. The full amount then finds rows that one side has settled."""
        has_amount = (self._full[0] | self._full[1]) != 0
        for basis, among, amount in (
            (BY_AMOUNT, self._amount != 0, [self._amount]),
            (AMBIGUOUS, self._amount != 0, [self._amount]),
            (BY_AMOUNT, has_amount, [*self._full]),
        ):
            for dates in (self._dates, self._dates[:1], self._dates[1:], []):
                self._pair_off(
                    np.logical_and.reduce([among, *(~np.isnat(date) for date in dates)]),
                    [self._currency, *amount, *(date.view(np.int64) for date in dates)],
                    basis,
                    only_unique=basis == BY_AMOUNT,
                    same_dates=not dates,
                )

    def _free(self, among: Flags) -> Ints:
        return np.flatnonzero(among & (self.basis == UNLINKED))

    def _pair_off(
        self,
        among: Flags,
        columns: list[NDArray[Any]],
        basis: int,
        *,
        only_unique: bool = False,
        same_dates: bool = False,
    ) -> None:
        """Link free rows one to one that agree in these columns."""
        at = self._free(among)
        is_payable = self._is_payable[at]
        if is_payable.all() or not is_payable.any():
            return
        codes = _codes(self._pair[at], *(column[at] for column in columns))
        counts = _counts(codes, is_payable), _counts(codes, ~is_payable)
        fits = counts[0] * counts[1] == 1 if only_unique else counts[0] * counts[1] > 0
        at, codes, is_payable = at[fits], codes[fits], is_payable[fits]
        slot = codes
        if not only_unique:
            sides = pd.Series(2 * codes + is_payable)
            slot = _codes(codes, sides.groupby(sides).cumcount().to_numpy())
        receivable_in = np.full(len(self.group), -1)
        receivable_in[slot[~is_payable]] = at[~is_payable]
        payable, receivable = at[is_payable], receivable_in[slot[is_payable]]
        is_linked = receivable >= 0
        for date in self._dates if same_dates else ():
            ours, theirs = date[payable], date[receivable]
            is_linked &= (ours == theirs) | np.isnat(ours) | np.isnat(theirs)
        self.group[receivable[is_linked]] = payable[is_linked]
        self.basis[payable[is_linked]] = self.basis[receivable[is_linked]] = basis
        if basis == AMBIGUOUS:
            self.basis[at[np.isin(codes, codes[is_payable][is_linked])]] = basis

    def _gather(self, key: Ints, basis: int) -> None:
        """Link all the free rows of a number: instalments, payments, and amounts that differ."""
        at = self._free(key > 0)
        is_payable, is_credit = self._is_payable[at], self._is_credit[at]
        # A credit is part of the invoice with its number. Without one, it has a series of its own.
        has_invoice = _counts(_codes(self._pair[at], key[at], is_payable), ~is_credit) > 0
        codes = _codes(self._pair[at], key[at], has_invoice)
        fits = _counts(codes, is_payable) * _counts(codes, ~is_payable) > 0
        member = np.zeros(len(at), dtype=np.int64)
        member[codes] = at
        self.group[at[fits]], self.basis[at[fits]] = member[codes[fits]], basis
