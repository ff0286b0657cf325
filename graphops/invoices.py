"""One currency's invoices as arrays, and the network of debts that they add up to."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from graphops.arrays import Flags, Floats, Ints, Names, positions_in, sum_by
from graphops.calendar import NEVER, Timetable
from graphops.ledger import Ledger
from graphops.network import Events, Network
from graphops.tranches import tranche_starts


@dataclass(frozen=True, eq=False)
class Invoices:
    """One currency's invoices, in the order in which they are settled.

    That is by pair, and within a pair by `opening_period`, `pay_first`, falling weight, due date
    and id, so it does not depend on the ledger's row order. An invoice opens when it has arrived
    and is near enough to its due date. `row` points into `ledger.liabilities`; `pair` numbers the
    pairs from 0. The invoices of a pair that is `averaged` are one edge, whatever their weights.
    """

    currency: str
    decimals: int
    entities: Names
    row: Ints
    pair: Ints
    debtor: Ints
    creditor: Ints
    amount: Ints
    weight: Floats
    seniority: Ints
    hold: Flags
    pay_first: Flags
    arrival_period: Ints
    opening_period: Ints
    due_period: Ints
    due_day: Ints
    cash: Ints
    min_cash: Ints
    credit_line: Ints
    is_gross: Flags
    cash_flows: Events
    averaged: Flags

    @property
    def weights_differ(self) -> bool:
        """Whether some pair has invoices of different weights."""
        return bool(((np.diff(self.pair) == 0) & (np.diff(self.weight) != 0)).any())

    def with_mean_weights(self) -> "Invoices":
        return replace(self, averaged=np.ones_like(self.averaged))

    @property
    def compressible(self) -> Ints:
        """The amounts that set-off may touch: open already, and not on hold."""
        return np.where(self.hold | (self.opening_period > 0), 0, self.amount)

    def payable(self, set_off: Ints) -> Ints:
        return np.where(self.hold, 0, self.amount - set_off)

    def edges(self, set_off: Ints) -> Ints:
        """Each invoice's edge in `network(set_off)`.

        One with nothing to pay has the edge of the invoice before it, or -1.
        """
        payable, starts = self.payable(set_off), np.zeros(len(self.pair), dtype=bool)
        live = np.flatnonzero(payable)
        weight = np.where(self.averaged, 0.0, self.weight)
        starts[live] = tranche_starts(self.pair[live], weight[live], payable[live])
        return np.asarray(np.cumsum(starts) - 1)

    def network(self, set_off: Ints) -> Network:
        """What is left to pay after `set_off`. An edge's weight is the mean of its invoices'."""
        payable = self.payable(set_off)
        live = np.flatnonzero(payable)
        edge, amount, arrival = self.edges(set_off)[live], payable[live], self.arrival_period[live]
        first = live[np.flatnonzero(np.diff(edge, prepend=-1))]
        size, future, opening = len(first), arrival > 0, self.opening_period[live]
        pair, follows = self.pair[live], np.diff(self.pair[first], prepend=-1) == 0
        return Network(
            self.currency,
            self.decimals,
            self.entities,
            self.debtor[first],
            self.creditor[first],
            sum_by(edge[~future], amount[~future], size),
            np.bincount(edge, self.weight[live] * amount, size) / np.bincount(edge, amount, size),
            self.cash,
            self.min_cash,
            arrivals=Events(arrival[future], edge[future], amount[future]),
            cash_flows=self.cash_flows,
            due=_due(pair, edge, amount, np.maximum(self.due_period[live], arrival)),
            due_days=_due(pair, edge, amount, self.due_day[live]),
            openings=Events(opening, edge, amount) if (opening > arrival).any() else Events(),
            credit_line=self.credit_line if self.credit_line.any() else None,
            follows=follows if follows.any() else None,
        )

    def by_seniority(self, set_off: Ints) -> Network:
        """The same debts for a default cascade, with an edge for each pair and class."""
        payable = self.payable(set_off)
        live = np.flatnonzero(payable)
        live = live[np.lexsort((self.seniority[live], self.pair[live]))]
        same_pair = np.diff(self.pair[live], prepend=-1) == 0
        starts = ~same_pair | (np.diff(self.seniority[live], prepend=0) != 0)
        edge, first = np.cumsum(starts) - 1, live[starts]
        arising = Events(self.arrival_period[live], edge, payable[live])
        present = arising.select(arising.period == 0)
        return Network(
            self.currency,
            self.decimals,
            self.entities,
            self.debtor[first],
            self.creditor[first],
            sum_by(present.index, present.amount, len(first)),
            np.ones(len(first)),
            self.cash,
            self.min_cash,
            arrivals=arising.select(arising.period > 0),
            cash_flows=self.cash_flows,
            credit_line=self.credit_line if self.credit_line.any() else None,
            follows=same_pair[starts],
            seniority=self.seniority[first],
        )


def invoices_of(
    ledger: Ledger, currency: str, timetable: Timetable, max_days_early: int | None = None
) -> Invoices:
    """Number one currency's parties and pairs, and sort its invoices for settlement."""
    row = np.flatnonzero(ledger.liabilities["currency"] == currency)
    owed = ledger.liabilities.iloc[row]
    codes, names = pd.factorize(pd.concat([owed["debtor"], owed["creditor"]]), sort=True)
    parties: pd.Index[Any] = pd.Index(names)
    debtor, creditor = np.split(codes.astype(np.int64), 2)
    pair_key = debtor * len(parties) + creditor
    arrival = timetable.arrival_periods(owed["arrival_date"], owed["arrival_period"])
    opening = np.maximum(arrival, timetable.earliest_periods(owed["due_date"], max_days_early))
    order = _settlement_order(pair_key, opening, owed)
    due_day = np.where(
        owed["due_date"].isna(), NEVER, owed["due_date"].to_numpy("datetime64[D]").view(np.int64)
    )
    amount, hold = owed["amount_minor"].to_numpy(), owed["hold"].to_numpy()

    balances, holder = _of_parties(ledger.cash, currency, parties)
    cash = sum_by(holder, balances["cash_minor"].to_numpy(), len(parties))
    if ledger.cash_assumed:
        present = np.where(hold | (arrival > 0), 0, amount)
        net_debt = sum_by(debtor, present, len(parties)) - sum_by(creditor, present, len(parties))
        cash = np.maximum(net_debt, 0)
    flows, receiver = _of_parties(ledger.cash_flows, currency, parties)
    flow_period = timetable.arrival_periods(flows["date"], flows["period"])
    # A flow dated before the first period is in the cash balance already.
    ahead = flow_period > 0
    return Invoices(
        currency,
        ledger.decimals[currency],
        parties.to_numpy(dtype=object),
        row[order],
        np.cumsum(np.diff(pair_key[order], prepend=-1) != 0) - 1,
        debtor[order],
        creditor[order],
        amount[order],
        owed["weight"].to_numpy()[order],
        owed["seniority"].to_numpy()[order],
        hold[order],
        owed["pay_first"].to_numpy()[order],
        arrival[order],
        opening[order],
        timetable.due_periods(owed["due_date"])[order],
        due_day[order],
        cash,
        sum_by(holder, balances["min_cash_minor"].to_numpy(), len(parties)),
        sum_by(holder, balances["credit_line_minor"].to_numpy(), len(parties)),
        parties.isin(ledger.netting.gross),
        Events(flow_period[ahead], receiver[ahead], flows["amount_minor"].to_numpy()[ahead]),
        np.zeros(len(row), dtype=bool),
    )


def _settlement_order(pair_key: Ints, opening: Ints, owed: pd.DataFrame) -> Ints:
    order = np.argsort(pair_key, kind="stable")
    repeats = np.diff(pair_key[order]) == 0
    # Sorting ids is slow, so only the invoices that share a pair are ranked.
    shared = np.flatnonzero(np.r_[repeats, False] | np.r_[False, repeats])
    rows = order[shared]
    ranking = pd.DataFrame(
        {
            "pair": pair_key[rows],
            "opening": opening[rows],
            "waits": ~owed["pay_first"].to_numpy()[rows],
            "lightness": -owed["weight"].to_numpy()[rows],
            "due_date": owed["due_date"].array[rows],
            "id": owed["id"].array[rows],
        }
    )
    order[shared] = rows[ranking.sort_values(list(ranking.columns)).index]
    return order


def _of_parties(
    table: pd.DataFrame, currency: str, parties: "pd.Index[str]"
) -> tuple[pd.DataFrame, Ints]:
    table = table[table["currency"] == currency]
    index = positions_in(parties, table["entity"])
    return table[index >= 0], index[index >= 0]


def _due(pair: Ints, edge: Ints, amount: Ints, due_period: Ints) -> Events:
    """What falls due when. An invoice is due as soon as a later one in its pair's queue is."""
    if (due_period == NEVER).all():
        return Events()
    period = pd.Series(due_period[::-1]).groupby(pair[::-1]).cummin().to_numpy()[::-1]
    dated = period < NEVER
    return Events(period[dated], edge[dated], amount[dated])
