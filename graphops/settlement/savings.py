"""What netting saves: the same debts settled pair by pair, bilaterally, and by the plan."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from graphops.arrays import Flags, Floats, Ints, positions_in, sum_by
from graphops.plan import Plan
from graphops.settlement.purses import Purses


class Effort(NamedTuple):
    """The transfers that one way of settling takes, their value, and the value exchanged."""

    transfers: int
    moved_minor: int
    exchanged_minor: int


@dataclass(frozen=True, eq=False)
class Savings:
    """The debts that a plan settles, valued in `currency`.

    `before` and `after` have the money that moves without netting and with it, as `debtor`,
    `creditor` and `amount_minor`. Parties are positions in `names`, whose last is the centre.
    """

    currency: str
    gross: Effort
    bilateral: Effort
    planned: Effort
    names: "pd.Index[str]"
    before: pd.DataFrame
    after: pd.DataFrame


def savings_of(plan: Plan, purses: Purses) -> Iterator[Savings]:
    """One comparison in the base, or without rates one for each currency.

    `purses` are those of the plan's statement.
    """
    netting, transfers = purses.netting, plan.transfers
    assert transfers is not None
    names = purses.parties.append(pd.Index([plan.policy.settlement.centre], dtype="str"))
    payer, payee = (positions_in(names, transfers[side]) for side in ("payer", "payee"))
    moved_in = positions_in(purses.currencies, transfers["currency"])
    amount, is_net = transfers["amount_minor"].to_numpy(), ~transfers["direct"].to_numpy()
    settled = (plan.statement["set_off_minor"] + plan.statement["paid_minor"]).to_numpy()
    for currency in [netting.rates.base] if netting.rates else plan.currencies:
        worth = purses.worth_in(currency)
        counted = worth[moved_in] > 0
        value = amount * worth[moved_in]
        # The centre exchanges what it pays out in a currency beyond what it takes in.
        paid_out = np.where(payer == len(names) - 1, value, -value) * is_net
        by_currency = pd.Series(paid_out).groupby([transfers["period"].to_numpy(), moved_in]).sum()
        sides = by_currency.clip(lower=0).sum(), -by_currency.clip(upper=0).sum()
        debts = purses.of_debts(np.flatnonzero(settled * (worth[purses.currency] > 0)))
        gross, bilateral, before = _pair_by_pair(
            debts, settled[(settled > 0) & (worth[purses.currency] > 0)], worth
        )
        planned = Effort(
            int(counted.sum()), round(value.sum()), round(min(sides)) if purses.converts else 0
        )
        known = counted & (payer >= 0) & (payee >= 0)
        after = _flows(payer[known], payee[known], value[known], len(names))
        yield Savings(currency, gross, bilateral, planned, names, before, after)


def _pair_by_pair(
    debts: Purses, amount: Ints, worth: Floats
) -> tuple[Effort, Effort, pd.DataFrame]:
    """Each pair pays its debt in each currency; or two parties first net theirs in it."""
    debtor, creditor, size = debts.owner[debts.payer], debts.owner[debts.payee], len(debts.parties)
    # A party exchanges a payment that is not in the currency in which it settles.
    exchanges = sum(debts.held_in[side] != debts.currency for side in (debts.payer, debts.payee))
    is_forward: Flags = debtor < creditor
    two = np.minimum(debtor, creditor) * size + np.maximum(debtor, creditor)
    group, keys = pd.factorize(two * len(worth) + debts.currency)
    forward, back = (sum_by(group, amount * way, len(keys)) for way in (is_forward, ~is_forward))
    value, times = worth[keys % len(worth)], np.zeros(len(keys))
    times[group] = exchanges

    def effort(*payments: Ints) -> Effort:
        moved = sum(payments) * value
        count = sum(int(np.count_nonzero(each)) for each in payments)
        return Effort(count, round(moved.sum()), round(moved @ times))

    before = _flows(debtor, creditor, amount * worth[debts.currency], size)
    return effort(forward, back), effort(np.abs(forward - back)), before


def _flows(payer: Ints, payee: Ints, value: Floats, size: int) -> pd.DataFrame:
    pair, keys = pd.factorize(payer * size + payee)
    amount = np.rint(np.bincount(pair, value, len(keys))).astype(np.int64)
    return pd.DataFrame({"debtor": keys // size, "creditor": keys % size, "amount_minor": amount})
