"""What is counted, and what the final balances alone say about it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from graphops.arrays import Flags, Ints, sum_by
from optim.model.injections import most_payable
from optim.model.problem import Problem
from optim.model.shares import scale_down

_TIGHTENING_ROUNDS = 20


@dataclass(frozen=True, eq=False)
class OpenItems:
    """What is counted: debts, or their debtors. An item is open while it has a remainder."""

    problem: Problem
    per_entity: bool

    @cached_property
    def item(self) -> Ints:
        """Each edge's item."""
        network = self.problem.network
        return network.debtor if self.per_entity else np.arange(network.edge_count)

    @property
    def size(self) -> int:
        network = self.problem.network
        return network.entity_count if self.per_entity else network.edge_count

    def by_item(self, per_edge: Ints) -> Ints:
        return sum_by(self.item, per_edge, self.size)

    def left(self, paid: Ints) -> Ints:
        """Each edge's remainder after these cumulative payments."""
        return np.asarray(self.problem.owed[-1] - paid[-1])

    def open_items(self, paid: Ints) -> Flags:
        return self.by_item(self.left(paid)) > 0

    def rank(self, paid: Ints) -> tuple[int, int]:
        """The number of open items and the total remainder. A lower rank is better."""
        return int(self.open_items(paid).sum()), int(self.left(paid).sum())

    @cached_property
    def least_left(self) -> Ints:
        return self.left(most_payable(self.problem))

    @cached_property
    def most_left(self) -> Ints:
        return np.asarray(self.problem.owed[-1] - self.problem.least_paid.max(0, initial=0))

    @cached_property
    def shortfall(self) -> Ints:
        """What each party would lack if every debt were paid. Negative when it has cash spare."""
        problem = self.problem
        net_debt = -problem.network.net_receipts(problem.owed[-1])
        return np.asarray(net_debt + _least_closing_cash(problem) - problem.funds[-1])

    @cached_property
    def excess(self) -> Ints:
        """The shortfall when every debt is paid as far as the rules on its pair allow."""
        return self.shortfall + self.problem.network.net_receipts(self.least_left)

    @cached_property
    def most_needed(self) -> Ints:
        """A limit on each remainder when time is no object: no debtor withholds what it has."""
        network, least, most = self.problem.network, self.least_left, self.most_left
        if self.problem.pro_rata_tolerance is not None and least.any():
            return most
        lacking = self.shortfall - network.by_debtor(least)
        for _ in range(_TIGHTENING_ROUNDS):
            at_worst = np.maximum(lacking + network.by_creditor(most), 0)
            most, before = np.minimum(most, least + at_worst[network.debtor]), most
            if (most == before).all():
                break
        return most

    @cached_property
    def fewest_by_debtor(self) -> Ints:
        """How many of its items each debtor must leave open, even if it is paid all it can be."""
        network = self.problem.network
        lacking = self.shortfall + network.by_creditor(self.least_left)
        order = np.lexsort((-self.most_left, self.least_left == 0, network.debtor))
        debtor, room = network.debtor[order], self.most_left[order]
        before = np.cumsum(room) - room
        before -= before[np.searchsorted(debtor, debtor)]
        needed = (before < lacking[debtor]) | (self.least_left[order] > 0)
        count = np.bincount(debtor[needed], minlength=network.entity_count)
        return np.minimum(count, 1) if self.per_entity else count


def _least_closing_cash(problem: Problem) -> Ints:
    """What the cash minimum and fraction leave to a party that spends all it may."""
    cash = np.zeros(problem.network.entity_count, dtype=np.int64)
    for flow in np.diff(problem.funds, axis=0, prepend=0):
        cash = np.maximum(cash + flow, 0)
        cash -= scale_down(cash, *problem.cash_fraction.as_integer_ratio())
        cash = np.maximum(cash, problem.least_cash)
    return cash
