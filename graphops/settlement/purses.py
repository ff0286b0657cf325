"""Purses: a party's cash in one currency, and the debts that are settled from it or into it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from graphops.arrays import Flags, Floats, Ints, positions_in, sum_by
from graphops.errors import InputError
from graphops.money import MAX_TOTAL_MINOR
from graphops.netting_terms import Netting

# Python's integers, which do not overflow.
Exact = NDArray[np.object_]
# More than a sum of several hundred currencies can be off in floats, as a share of its terms.
_FLOAT_ERROR = 1e-13


def rounded(numerator: Any, denominator: Any) -> Any:
    """The nearest whole numbers to exact quotients, with halves away from zero."""
    size = (2 * abs(numerator) + denominator) // (2 * denominator)
    return size - 2 * size * (numerator < 0)


@dataclass(frozen=True, eq=False)
class Purses:
    """The purses that a list of debts touches, sorted by party and then by currency.

    Debt e is in `currencies[currency[e]]`, and is paid from the purse `payer[e]` into `payee[e]`.
    It is `direct` if one of its parties stays with pairs. Purse p holds the cash of
    `parties[owner[p]]` in `currencies[held_in[p]]`. Without a centre, the nets must `balance`.
    """

    netting: Netting
    balance: bool
    parties: "pd.Index[str]"
    currencies: "pd.Index[str]"
    currency: Ints
    direct: Flags
    payer: Ints
    payee: Ints
    owner: Ints
    held_in: Ints

    @classmethod
    def of(cls, debts: pd.DataFrame, netting: Netting, mode: str) -> Self:
        """`debts` has a `debtor`, a `creditor` and a `currency`."""
        party, names = pd.factorize(pd.concat([debts["debtor"], debts["creditor"]]), sort=True)
        parties: pd.Index[str] = pd.Index(names, dtype="str")
        currencies: pd.Index[str] = pd.Index(sorted(netting.decimals), dtype="str")
        currency = positions_in(currencies, debts["currency"])
        direct = np.logical_or(*parties.isin(netting.outsiders)[party].reshape(2, -1))
        settled_in = np.tile(currency, 2)
        if netting.rates:
            homes = [
                netting.home_currency.get(name, netting.rates.base) for name in parties.tolist()
            ]
            home = positions_in(currencies, homes)[party]
            keeps = np.tile(direct, 2) | parties.isin(list(netting.rules))[party]
            settled_in = np.where(keeps, settled_in, home)
        purse, keys = pd.factorize(party * len(currencies) + settled_in, sort=True)
        payer, payee = purse.astype(np.int64).reshape(2, -1)
        owner, held_in = np.divmod(keys, max(len(currencies), 1))
        balance = mode == "settle-up" and netting.rates is not None
        return cls(
            netting, balance, parties, currencies, currency, direct, payer, payee, owner, held_in
        )

    def __len__(self) -> int:
        return len(self.owner)

    def of_debts(self, debts: Ints) -> Self:
        """The same purses, with only these debts."""
        return replace(
            self,
            currency=self.currency[debts],
            direct=self.direct[debts],
            payer=self.payer[debts],
            payee=self.payee[debts],
        )

    @cached_property
    def converts(self) -> bool:
        """Whether some debt is settled in another currency than its own."""
        return any((self.held_in[side] != self.currency).any() for side in (self.payer, self.payee))

    @property
    def keys(self) -> pd.DataFrame:
        """Each purse's `entity` and `currency`."""
        return pd.DataFrame(
            {"entity": self.parties[self.owner], "currency": self.currencies[self.held_in]}
        )

    def find(self, table: pd.DataFrame) -> Ints:
        """The purse of each row's `entity` and `currency`, or -1."""
        owner = positions_in(self.parties, table["entity"])
        held_in = positions_in(self.currencies, table["currency"])
        known = pd.Index(self.owner * len(self.currencies) + self.held_in)
        found = known.get_indexer(pd.Index(owner * len(self.currencies) + held_in))
        return np.where((owner < 0) | (held_in < 0), -1, found)

    def net_receipts(self, paid: Ints) -> Ints:
        """What each purse gets by net transfers once the debts are paid this far.

        Its exact net is converted once, through the base.
        """
        netted = np.where(self.direct, 0, paid)
        if not self.converts:
            return sum_by(self.payee, netted, len(self)) - sum_by(self.payer, netted, len(self))
        _, purse, currency = self._slots
        totals, estimate, size = self._running_sums.at(netted)
        if np.abs(estimate).sum() > 2 * MAX_TOTAL_MINOR:
            raise InputError(
                f"At these rates the nets pass the limit of {MAX_TOTAL_MINOR:,} minor units. "
                "Check the rates."
            )
        net, lost = np.rint(estimate).astype(np.int64), (estimate - np.rint(estimate)).astype(float)
        # Floats decide a net only where it is further from a half than they can be wrong.
        doubtful = 0.5 - np.abs(lost) <= _FLOAT_ERROR * size
        if self.balance:
            doubtful |= (np.abs(lost) <= _FLOAT_ERROR * size) & (size > 0)
        if doubtful.any():
            value, slots = np.zeros(len(self), dtype=object), np.flatnonzero(doubtful[purse])
            worth = totals[slots].astype(object) * self._worth[currency[slots]]
            np.add.at(value, purse[slots], worth)
            value, unit = value[doubtful], self._worth[self.held_in[doubtful]]
            net[doubtful] = whole = rounded(value, unit)
            lost[doubtful] = (value - whole * unit) / unit
        return _balanced(net, lost) if self.balance else net

    def receipts(self, paid: Ints) -> Ints:
        """`net_receipts`, with the debts that are paid directly."""
        direct = np.where(self.direct, paid, 0)
        into, out = (sum_by(side, direct, len(self)) for side in (self.payee, self.payer))
        return self.net_receipts(paid) + into - out

    def converted(self, amounts: Ints, source: Ints, target: Ints) -> Ints:
        """Single amounts in other currencies, each rounded as a net is."""
        if not self.converts:
            return amounts
        estimate = amounts * self._ratios[source, target]
        whole: Ints = np.rint(estimate).astype(np.int64)
        at = np.flatnonzero(0.5 - np.abs(estimate - whole) <= _FLOAT_ERROR * estimate)
        exact = amounts[at].astype(object) * self._worth[source[at]]
        whole[at] = rounded(exact, self._worth[target[at]])
        return whole

    def worth_in(self, currency: str) -> Floats:
        """Each currency's minor unit in those of this one. Without rates, the others have none."""
        rates, unit = self.netting.rates, self.netting.unit_value
        known = rates.per_base if rates else [currency]
        return np.array(
            [
                float(unit(code) / unit(currency)) if code in known else 0.0
                for code in self.currencies
            ]
        )

    def cost_of(self, debts: Ints) -> Ints:
        """What it takes from each purse to pay these amounts, rounded up."""
        used = np.flatnonzero(debts)
        value = np.zeros(len(self), dtype=object)
        np.add.at(
            value, self.payer[used], debts[used].astype(object) * self._worth[self.currency[used]]
        )
        return np.asarray(-(-value // self._worth[self.held_in]), dtype=np.int64)

    @cached_property
    def _slots(self) -> tuple[Ints, Ints, Ints]:
        """A slot for each purse and invoice currency: each leg's, then each slot's two keys."""
        count = len(self.currencies)
        ends = np.array([self.payer, self.payee]) * count + self.currency
        slot, keys = pd.factorize(ends.ravel(), sort=True)
        purse, currency = np.divmod(keys, count)
        return slot.astype(np.int64).reshape(2, -1), purse, currency

    @cached_property
    def _running_sums(self) -> "_SlotSums":
        legs, purse, currency = self._slots
        return _SlotSums(legs, purse, self._ratios[currency, self.held_in[purse]], len(self))

    @cached_property
    def _ratios(self) -> Floats:
        return np.asarray(self._worth[:, None] / self._worth, dtype=float)

    @cached_property
    def _worth(self) -> Exact:
        """The worth of each currency's minor unit, as whole numbers on one scale."""
        used = np.flatnonzero(np.bincount(np.r_[self.currency, self.held_in]))
        values = [self.netting.unit_value(code) for code in self.currencies[used]]
        scale = math.lcm(*(value.denominator for value in values))
        worth = np.full(len(self.currencies), scale, dtype=object)
        worth[used] = [int(value * scale) for value in values]
        return worth


class _SlotSums:
    """Each slot's net, kept from one call to the next: rounding changes only a few debts a step.

    `rates` has each slot's minor unit in those of its purse.
    """

    def __init__(self, legs: Ints, purse: Ints, rates: Floats, purses: int) -> None:
        self._legs, self._purse, self._rates = legs, purse, rates
        self._paid, self._totals = np.zeros_like(legs[0]), np.zeros_like(purse)
        self._estimate, self._size = np.zeros((2, purses))

    def at(self, paid: Ints) -> tuple[Ints, Floats, Floats]:
        """The slots' nets; and by purse their value in floats, with their signs and without."""
        debts = np.flatnonzero(paid != self._paid)
        (payer, payee), change = self._legs[:, debts], paid[debts] - self._paid[debts]
        np.add.at(self._totals, payee, change)
        np.subtract.at(self._totals, payer, change)
        self._paid[debts] = paid[debts]
        touched = np.zeros(len(self._size), dtype=bool)
        touched[self._purse[payer]] = touched[self._purse[payee]] = True
        slots = np.flatnonzero(touched[self._purse])
        terms = self._totals[slots] * self._rates[slots]
        for sums, each in ((self._estimate, terms), (self._size, np.abs(terms))):
            sums[touched] = np.bincount(self._purse[slots], each, len(sums))[touched]
        return self._totals, self._estimate, self._size


def _balanced(net: Ints, lost: Floats) -> Ints:
    """Round the other way, for as many parties as it takes to add up to zero.

    Those are the ones whom rounding moved furthest. Where money is lacking, receivers go first,
    since a payer may have no more cash.
    """
    remainder = int(net.sum())
    if not remainder:
        return net
    sign = 1 if remainder > 0 else -1
    moved = np.flatnonzero(sign * lost < 0)
    order = moved[np.lexsort((sign * lost[moved], (sign > 0) & (net[moved] <= 0)))]
    net[order[: abs(remainder)]] -= sign
    return net
