"""A plan's transfers, checked against its payments in exact fractions."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from graphops.arrays import Ints, positions_in
from graphops.ledger import Ledger
from graphops.money import MAX_TOTAL_MINOR, format_money
from graphops.netting_terms import Netting
from graphops.policy import Policy
from graphops.verify.numbering import add_up, forbid, require

_KEY = ["period", "payer", "payee", "currency"]


class NumberedPurses:
    """The purses, which are a party and a currency, that a ledger's invoices are settled from.

    A value is an exact fraction of the base currency, kept as its numerator over `scale`.
    """

    def __init__(self, ledger: Ledger, policy: Policy, netting: Netting) -> None:
        owed = ledger.liabilities
        self.netting, self.settlement = netting, policy.settlement
        self.codes = pd.Index(sorted(netting.decimals), dtype="str")
        ends = [owed["debtor"], owed["creditor"], ledger.cash["entity"]]
        party, names = pd.factorize(pd.concat(ends))
        self.names = pd.Index(names, dtype="str")
        rules = self.names.map(netting.rules)
        self.stays_out = self.names.isin(netting.outsiders)
        self.home = np.full(len(names), -1)
        if netting.rates:
            homes = self.names.map(netting.home_currency).astype("str").fillna(netting.rates.base)
            self.home = np.where(rules.isna(), self.codes.get_indexer(homes), -1)
        self.debtor, self.creditor = party[: 2 * len(owed)].reshape(2, -1)
        self.currency = self.numbers(owed["currency"])
        keys = self.keys_of(self.debtor, self.creditor, self.currency)
        self.converts = bool((keys % max(len(self.codes), 1) != self.currency).any())
        purse, self._keys = pd.factorize(keys.ravel())
        self.payer, self.payee = purse.reshape(2, -1)
        self._index = pd.Index(self._keys)
        self.owner, self.held_in = np.divmod(self._keys, max(len(self.codes), 1))
        self.is_direct = self.stays_out[self.debtor] | self.stays_out[self.creditor]
        rates = netting.rates.per_base if netting.rates else {}
        units = [
            Fraction(1, 10 ** netting.decimals[code]) / Fraction(rates.get(code, 1))
            for code in self.codes
        ]
        self.scale = math.lcm(*(unit.denominator for unit in units))
        self.unit = np.array([int(unit * self.scale) for unit in units], dtype=object)

    def __len__(self) -> int:
        return len(self._keys)

    def numbers(self, currencies: "pd.Series[str]") -> Ints:
        return positions_in(self.codes, currencies)

    def parties(self, names: "pd.Series[str]") -> Ints:
        return positions_in(self.names, names)

    def keys_of(self, debtor: Ints, creditor: Ints, currency: Ints) -> Ints:
        """The keys of the purses that pay these debts, and in a second row of those they reach."""
        ends = np.array([debtor, creditor])
        keeps = self.stays_out[ends].any(axis=0) | (self.home[ends] < 0)
        return np.asarray(ends * len(self.codes) + np.where(keeps, currency, self.home[ends]))

    def at(self, keys: Ints) -> Ints:
        return self._index.get_indexer(pd.Index(keys)).astype(np.int64)

    def find(self, names: "pd.Series[str]", currencies: "pd.Series[str]") -> Ints:
        """Each row's purse, or -1."""
        party, currency = self.parties(names), self.numbers(currencies)
        return np.where(
            (party < 0) | (currency < 0), -1, self.at(party * len(self.codes) + currency)
        )

    def totals(self, table: pd.DataFrame, column: str) -> Ints:
        """A column of a table of `entity` and `currency`, added up by purse."""
        purse = self.find(table["entity"], table["currency"])
        return add_up(purse[purse >= 0], table[column].to_numpy()[purse >= 0], len(self))

    def value(self, purse: Ints, currency: Ints, amount: Ints) -> Any:
        """The exact value of these amounts, added up by purse."""
        value = np.zeros(len(self), dtype=object)
        for number in np.flatnonzero(np.bincount(currency)):
            rows = np.flatnonzero(currency == number)
            sums = add_up(purse[rows], amount[rows], len(self))
            used = np.flatnonzero(sums)
            value[used] += sums[used].astype(object) * self.unit[number]
        return value

    def net_value(self, payer: Ints, payee: Ints, currency: Ints, amount: Ints) -> Any:
        return self.value(np.r_[payee, payer], np.r_[currency, currency], np.r_[amount, -amount])

    def rounded(self, value: Any) -> Ints:
        """Each purse's value in its own minor units, with halves away from zero."""
        unit = self.unit[self.held_in]
        whole = abs(value) // unit
        whole += 2 * (abs(value) - whole * unit) >= unit
        require(whole.sum() <= 4 * MAX_TOTAL_MINOR, "The nets add up to more than is possible.")
        return np.asarray(np.where(value < 0, -whole, whole), dtype=np.int64)

    def require_rounded(self, stated: Ints, value: Any, fault: str) -> None:
        """Require whole units that are the exact values rounded. `fault` takes both as money."""
        nearest = self.rounded(value)
        is_wrong = stated != nearest
        if self.settlement.mode == "settle-up" and self.netting.rates:
            # With no centre to take the remainder, just as many are rounded the other way.
            unit = self.unit[self.held_in]
            if not stated.sum() and np.abs(stated - nearest).sum() == abs(nearest.sum()):
                is_wrong = (abs(stated.astype(object) * unit - value) >= unit).astype(bool)
            require(bool(is_wrong.any()) or not stated.sum(), "The nets do not add up to zero.")
        forbid(
            is_wrong,
            lambda at: self.blame(
                at, fault.format(self.money(at, stated[at]), self.money(at, nearest[at]))
            ),
        )

    def money(self, purse: int, amount_minor: int) -> str:
        return format_money(
            amount_minor, self.codes[int(self.held_in[purse])], self.netting.decimals
        )

    def blame(self, purse: int, fault: str) -> str:
        return f"{self.names[int(self.owner[purse])]!r} {fault}"


def check_transfers(
    purses: NumberedPurses,
    ledger: Ledger,
    payments: pd.DataFrame,
    transfers: pd.DataFrame,
    periods: int,
) -> list[Ints]:
    """Require that the transfers carry out the payments, and return each period's net receipts.

    The receipts are by purse and so far, and start with period 1. Direct payments are not in them.
    """
    _check_rows(purses, transfers, periods)
    debtor, creditor = purses.parties(payments["debtor"]), purses.parties(payments["creditor"])
    is_direct = purses.stays_out[debtor] | purses.stays_out[creditor]
    _check_direct(payments[is_direct], transfers[transfers["direct"]])
    currency, period = purses.numbers(payments["currency"]), payments["period"].to_numpy()
    payer, payee = (purses.at(keys) for keys in purses.keys_of(debtor, creditor, currency))
    amount = payments["amount_minor"].to_numpy()
    value, stated = np.zeros(len(purses), dtype=object), np.zeros(len(purses), dtype=np.int64)
    so_far = []
    for now, moved in enumerate(_net_receipts(purses, ledger, transfers, periods), start=1):
        paid = np.flatnonzero((period == now) & ~is_direct)
        if len(paid) or moved.any():
            value += purses.net_value(payer[paid], payee[paid], currency[paid], amount[paid])
            stated = stated + moved
            purses.require_rounded(
                stated, value, f"gets {{}} by period {now}, but its net is {{}}."
            )
            _check_centre(purses, stated, value, now)
        so_far.append(stated)
    return so_far


def _check_rows(purses: NumberedPurses, transfers: pd.DataFrame, periods: int) -> None:
    types = [transfers[name].dtype for name in ("period", "amount_minor", "direct")]
    require(types == ["int64", "int64", "bool"], "The transfers are not in whole minor units.")
    payer, payee = transfers["payer"], transfers["payee"]
    faults = [
        (transfers["amount_minor"] <= 0, "is not positive"),
        (~transfers["period"].between(1, periods), "lies outside the horizon"),
        (~transfers["currency"].isin(purses.codes), "is in a currency that the plan does not use"),
        (payer == payee, "goes from a party to itself"),
        (transfers.duplicated(_KEY), "is made twice"),
    ]
    if purses.settlement.mode == "centre":
        by_centre = (payer == purses.settlement.centre) | (payee == purses.settlement.centre)
        faults.append((by_centre == transfers["direct"], "is neither direct nor with the centre"))
    for faulty, fault in faults:
        first = transfers[faulty].head(1).to_dict("records")
        require(not first, f"A transfer {fault}: {first}.")
    total = transfers["amount_minor"].astype(float).groupby(transfers["currency"]).sum()
    require(
        not (total > 4 * MAX_TOTAL_MINOR).any(), "The transfers add up to more than is possible."
    )


def _check_direct(payments: pd.DataFrame, transfers: pd.DataFrame) -> None:
    owed = payments.rename(columns={"debtor": "payer", "creditor": "payee"})
    columns = [*_KEY, "amount_minor"]
    odd = pd.concat([owed[columns], transfers[columns]]).drop_duplicates(keep=False)
    first = odd.head(1).to_dict("records")
    require(not first, f"A direct payment and its transfer differ: {first}.")


def _net_receipts(
    purses: NumberedPurses, ledger: Ledger, transfers: pd.DataFrame, periods: int
) -> Iterator[Ints]:
    """What each period's net transfers bring each purse, beyond what the centre held for it."""
    netted = transfers[~transfers["direct"]]
    columns = ["period", "currency", "amount_minor"]
    legs = pd.concat(
        [
            netted[columns].assign(entity=netted["payee"]),
            netted[columns].assign(entity=netted["payer"], amount_minor=-netted["amount_minor"]),
        ]
    )
    if purses.settlement.mode == "centre":
        legs = legs[legs["entity"] != purses.settlement.centre]
    keys = ["period", "entity", "currency"]
    sides = legs.assign(is_paid=legs["amount_minor"] > 0).drop_duplicates([*keys, "is_paid"])
    first = sides[sides.duplicated(keys)].head(1)[keys].to_dict("records")
    require(not first, f"A party both pays and is paid its net: {first}.")
    if purses.settlement.mode == "settle-up":
        count = netted.groupby(["period", "currency"]).size()
        needless = count.ge(sides.groupby(["period", "currency"]).size())
        require(not needless.any(), "Settling up takes as many transfers as there are parties.")
    held = ledger.cash[ledger.cash["at_centre_minor"] != 0]
    claims = held[["entity", "currency"]].assign(period=1, amount_minor=-held["at_centre_minor"])
    legs = pd.concat([legs, claims])
    strangers = legs[purses.find(legs["entity"], legs["currency"]) < 0]
    left = strangers.groupby(keys, as_index=False)["amount_minor"].sum().query("amount_minor != 0")
    first = left.head(1).to_dict("records")
    require(
        not first, f"The transfers leave a party with a balance that no debt explains: {first}."
    )
    for period in range(1, periods + 1):
        yield purses.totals(legs[legs["period"] == period], "amount_minor")


def _check_centre(purses: NumberedPurses, stated: Ints, value: Any, period: int) -> None:
    """Require that all that was paid in is paid out, but for the parties' own rounding."""
    paid_out = add_up(purses.held_in, stated, len(purses.codes))
    if not purses.converts:
        forbid(
            paid_out,
            lambda at: f"The {purses.codes[at]} transfers do not balance in period {period}.",
        )
        return
    remainder = (paid_out.astype(object) * purses.unit).sum()
    most = purses.unit[purses.held_in[value != 0]].sum()
    require(
        2 * abs(remainder) <= most, f"The centre's currencies do not balance in period {period}."
    )
