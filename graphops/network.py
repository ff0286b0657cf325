"""One currency of a ledger as integer arrays, with one edge per debtor-creditor pair."""

from dataclasses import dataclass, field

import numpy as np

from graphops.arrays import Flags, Floats, Ints, Names, sum_by


def _no_ints() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Events:
    """Amounts that fall on an edge or a party in a period from 1, whatever the horizon."""

    period: Ints = field(default_factory=_no_ints)
    index: Ints = field(default_factory=_no_ints)
    amount: Ints = field(default_factory=_no_ints)

    def __len__(self) -> int:
        return len(self.period)

    @classmethod
    def from_table(cls, table: Ints) -> "Events":
        """The amounts that are not zero in a table whose row 0 is period 1."""
        row, index = np.nonzero(table)
        return cls(row + 1, index, table[row, index])

    def table(self, periods: int, size: int) -> Ints:
        """The amounts by period and index, without those past the horizon."""
        table = np.zeros((periods, size), dtype=np.int64)
        within = self.period <= periods
        np.add.at(table, (self.period[within] - 1, self.index[within]), self.amount[within])
        return table

    def so_far(self, periods: int, size: int) -> Ints:
        """The running totals of `table`."""
        return self.table(periods, size).cumsum(0)

    def select(self, chosen: Flags | Ints) -> "Events":
        return Events(self.period[chosen], self.index[chosen], self.amount[chosen])


@dataclass(frozen=True, eq=False)
class Network:
    """What is left to pay, in minor units. Liabilities on hold are not part of it.

    Parties are sorted by name, and edges by debtor and then creditor. An edge whose liabilities
    have all yet to arrive has the amount 0. `arrivals` and `cash_flows` count from the opening of
    their period. `due` adds up to what an edge must have paid by a period's close to be on time.
    """

    currency: str
    decimals: int
    entities: Names
    debtor: Ints
    creditor: Ints
    amount: Ints
    weight: Floats
    cash: Ints
    min_cash: Ints
    arrivals: Events = field(default_factory=Events)
    cash_flows: Events = field(default_factory=Events)
    due: Events = field(default_factory=Events)

    @property
    def entity_count(self) -> int:
        return len(self.entities)

    @property
    def edge_count(self) -> int:
        return len(self.amount)

    @property
    def unit(self) -> int:
        """Minor units per major unit."""
        return int(10**self.decimals)

    def by_debtor(self, per_edge: Ints) -> Ints:
        return sum_by(self.debtor, per_edge, self.entity_count)

    def by_creditor(self, per_edge: Ints) -> Ints:
        return sum_by(self.creditor, per_edge, self.entity_count)

    def net_receipts(self, paid: Ints) -> Ints:
        return self.by_creditor(paid) - self.by_debtor(paid)

    @property
    def first_edge(self) -> Ints:
        """Party i's debts are the edges from `first_edge[i]` up to `first_edge[i + 1]`."""
        return np.searchsorted(self.debtor, np.arange(self.entity_count + 1))

    @property
    def net_worth(self) -> Ints:
        """Cash plus claims less debts, before any outside input (§3)."""
        return self.cash + self.net_receipts(self.amount)
