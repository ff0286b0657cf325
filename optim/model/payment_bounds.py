"""A problem's rules as exact integer tables, and the test of a schedule against them."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from graphops.arrays import Flags, Ints
from graphops.network import Network
from optim.model.problem import UNLIMITED, Problem


@dataclass(frozen=True, eq=False)
class Limits:
    """Bounds on cumulative payments that never fall over time, and the cash to pay from."""

    network: Network
    floor: Ints
    ceiling: Ints
    step: Ints
    funds: Ints
    min_cash: Ints | None
    fraction: Fraction

    @classmethod
    def of(cls, problem: Problem) -> "Limits":
        network = problem.network
        step = problem.max_payment
        if step is None:
            step = np.full(network.edge_count, UNLIMITED)
        floor = np.broadcast_to(np.int64(0), problem.owed.shape)
        if problem.floor is not None:
            floor = np.maximum.accumulate(np.maximum(problem.floor, 0))
            for row in reversed(range(problem.periods - 1)):
                floor[row] = np.maximum(floor[row], floor[row + 1] - step)
        ceiling = problem.owed
        if problem.ceiling is not None:
            ceiling = np.minimum.accumulate(problem.most_paid[::-1])[::-1]
        min_cash = problem.min_cash
        if min_cash is not None and not min_cash.any():
            min_cash = None
        return cls(network, floor, ceiling, step, problem.funds, min_cash, problem.cash_fraction)

    @property
    def periods(self) -> int:
        return len(self.funds)

    def spendable(self, opening: Ints) -> Ints:
        """The permitted fraction of opening cash, rounded down without overflow."""
        if self.fraction == 1:
            return opening
        whole, part = np.divmod(opening, self.fraction.denominator)
        share = part * self.fraction.numerator // self.fraction.denominator
        return np.where(opening < 0, opening, whole * self.fraction.numerator + share)

    def totals(self, paid: Ints) -> tuple[Ints, Ints]:
        """What each entity has paid and received so far, with a first row of zeros."""
        network = self.network
        sent = np.zeros((len(paid) + 1, network.entity_count), dtype=np.int64)
        received = np.zeros_like(sent)
        for row, moves in enumerate(moving_rows(paid)):
            sent[row + 1] = network.by_debtor(paid[row]) if moves else sent[row]
            received[row + 1] = network.by_creditor(paid[row]) if moves else received[row]
        return sent, received

    def slack(self, paid: Ints) -> tuple[Ints, Ints]:
        """How much more each entity could pay in each period, by opening and by closing cash."""
        sent, received = self.totals(paid)
        to_spend = self.spendable(self.funds - sent[:-1] + received[:-1]) - np.diff(sent, axis=0)
        if self.min_cash is None:
            return to_spend, to_spend
        return to_spend, self.funds - sent[1:] + received[1:] - self.min_cash

    def admit(self, paid: Ints) -> bool:
        before = np.zeros_like(self.step)
        for now, floor, ceiling in zip(paid, self.floor, self.ceiling, strict=True):
            payment = now - before
            if ((now < floor) | (now > ceiling) | (payment < 0) | (payment > self.step)).any():
                return False
            before = now
        return all(slack.min(initial=0) >= 0 for slack in self.slack(paid))


def moving_rows(table: Ints) -> Flags:
    """Which rows differ from the one before, or from zeros for the first."""
    if table.strides[0] == 0:
        return np.array([table[0].any()] + [False] * (len(table) - 1))
    return np.array([table[0].any(), *map(np.any, map(np.not_equal, table[1:], table))])
