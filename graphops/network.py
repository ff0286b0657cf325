"""One currency of a ledger as integer arrays, with an edge for each debtor-creditor pair."""

from dataclasses import dataclass, field, replace

import numpy as np

from graphops.arrays import Flags, Floats, Ints, Names, sum_by


def fill_in_order(group: Ints, room: Ints, totals: Ints) -> Ints:
    """Share out each group's total over its members, first come first served.

    A group's members stand next to each other, and each takes at most its `room`.
    """
    before = np.cumsum(room) - room
    starts = np.diff(group, prepend=group[:1] - 1) != 0
    before -= before[starts][np.cumsum(starts) - 1]
    return np.clip(totals[group] - before, 0, room)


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

    def less(self, totals: Ints) -> "Events":
        """Take each index's total off its first amounts. An index's events stand together."""
        return replace(self, amount=self.amount - fill_in_order(self.index, self.amount, totals))

    def select(self, chosen: Flags | Ints) -> "Events":
        return Events(self.period[chosen], self.index[chosen], self.amount[chosen])


@dataclass(frozen=True, eq=False)
class Mix:
    """The currencies of a network that merges several. Its parties are purses, so names recur.

    `unit` is the worth of each currency's minor unit in the network's own units. `source` is each
    edge's position among the edges of the merged networks, laid end to end.
    """

    codes: tuple[str, ...]
    decimals: tuple[int, ...]
    unit: Floats
    of_entity: Ints
    of_edge: Ints
    source: Ints


@dataclass(frozen=True, eq=False)
class Network:
    """What is left to pay, in minor units. Invoices on hold are not part of it.

    Parties are sorted by name, and edges by debtor and then creditor. An edge whose invoices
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
    # The same amounts in the order of settlement, with day numbers for periods.
    due_days: Events = field(default_factory=Events)
    # When amounts may first be settled, with 0 for set-off. Empty if that is when they arrive.
    openings: Events = field(default_factory=Events)
    credit_line: Ints | None = None
    # The most of each party's debts that may be set off. None once set-off has been chosen.
    set_off_caps: Ints | None = None
    # Until then, and where pairs have caps: the most that may be set off on each edge.
    most_set_off: Ints | None = None
    # For parties that open below their credit line: the first period in which each may pay, and
    # cash that is imagined so that no rule fails before it is back.
    pays_from: Ints | None = None
    excused: Events = field(default_factory=Events)
    # Under net settlement: the parties that can spend what they receive in the same period.
    nets: Flags | None = None
    mix: Mix | None = None
    # Where a pair has an edge for each of its tranches: those that are not the pair's first.
    follows: Flags | None = None
    # Only for default cascades, where a pair has an edge for each of its classes: 1 is paid first.
    seniority: Ints | None = None

    @property
    def is_joint(self) -> bool:
        """Whether set-off is still to be chosen, together with the payments."""
        return self.set_off_caps is not None

    @property
    def line(self) -> Ints:
        """Each party's credit line."""
        return np.zeros_like(self.cash) if self.credit_line is None else self.credit_line

    @property
    def overdrawn(self) -> Flags:
        """The parties that open below their credit line."""
        return self.cash + self.line < 0

    def after(self, set_off: Ints) -> "Network":
        """The same edges and weights, once these amounts are set off on their first invoices."""
        return replace(
            self,
            amount=self.amount - set_off,
            due=self.due.less(set_off),
            due_days=self.due_days.less(set_off),
            openings=self.openings.less(set_off),
            set_off_caps=None,
            most_set_off=None,
        )

    @property
    def pair(self) -> Ints:
        """Each edge's pair, numbered from 0."""
        return np.arange(self.edge_count) if self.follows is None else np.cumsum(~self.follows) - 1

    @property
    def total(self) -> Ints:
        """All that each edge ever comes to owe."""
        return self.amount + sum_by(self.arrivals.index, self.arrivals.amount, self.edge_count)

    def by_pair(self, per_edge: Ints) -> Ints:
        """Add up each pair's edges, along the last axis."""
        if self.follows is None:
            return per_edge
        return np.add.reduceat(per_edge, np.flatnonzero(~self.follows), axis=-1)

    def in_turn(self, per_pair: Ints) -> Ints:
        """Share out each row of cumulative amounts over the pairs' edges, first come first served.

        For a schedule, `in_turn(by_pair(paid))` meets the same rules and costs no more.
        """
        if self.follows is None:
            return per_pair
        pair, total = self.pair, self.total
        return np.array([fill_in_order(pair, total, row) for row in per_pair])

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
