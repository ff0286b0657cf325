"""A problem's rules as exact integer tables, and the test of a schedule against them."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from graphops.arrays import Flags, Floats, Ints
from graphops.network import Network
from optim.model.injections import injected_total, most_payable
from optim.model.problem import UNLIMITED, NoScheduleError, Problem, per_period
from optim.model.shares import scale_down


@dataclass(frozen=True, eq=False)
class Limits:
    """Bounds on cumulative payments, which never fall over time, and the cash to pay from.

    `step` is the most that an edge may pay in one period. The tables are read-only.
    """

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
        floor = problem.least_paid
        if problem.floor is not None:
            floor = np.maximum.accumulate(np.maximum(problem.floor, 0))
            for row in reversed(range(problem.periods - 1)):
                floor[row] = np.maximum(floor[row], floor[row + 1] - step)
        ceiling = problem.owed
        if problem.most_paid is not problem.owed:
            ceiling = np.minimum.accumulate(problem.most_paid[::-1])[::-1]
        min_cash = problem.min_cash
        if min_cash is not None and not min_cash.any():
            min_cash = None
        return cls(network, floor, ceiling, step, problem.funds, min_cash, problem.cash_fraction)

    @property
    def periods(self) -> int:
        return len(self.funds)

    def funded(self, injected: Ints | None) -> "Limits":
        return self if injected is None else replace(self, funds=self.funds + injected)

    def spendable(self, opening: Ints) -> Ints:
        """The permitted fraction of opening cash, rounded down without overflow."""
        if self.fraction == 1:
            return opening
        whole, part = np.divmod(opening, self.fraction.denominator)
        share = part * self.fraction.numerator // self.fraction.denominator
        return np.where(opening < 0, opening, whole * self.fraction.numerator + share)

    def totals(self, paid: Ints) -> tuple[Ints, Ints]:
        """What each party has paid and received so far, with a first row of zeros."""
        network = self.network
        sent = np.zeros((len(paid) + 1, network.entity_count), dtype=np.int64)
        received = np.zeros_like(sent)
        for row, moves in enumerate(moving_rows(paid)):
            sent[row + 1] = network.by_debtor(paid[row]) if moves else sent[row]
            received[row + 1] = network.by_creditor(paid[row]) if moves else received[row]
        return sent, received

    def slack(self, paid: Ints) -> tuple[Ints, Ints]:
        """How much more each party could pay in each period, by opening and by closing cash."""
        sent, received = self.totals(paid)
        to_spend = self.spendable(self.funds - sent[:-1] + received[:-1]) - np.diff(sent, axis=0)
        if self.network.nets is not None:
            to_spend += self.network.nets * np.diff(received, axis=0)
        if self.min_cash is None:
            return to_spend, to_spend
        return to_spend, self.funds - sent[1:] + received[1:] - self.min_cash

    def admit(self, paid: Ints) -> bool:
        """Whether these cumulative payments are within the limits."""
        before = np.zeros_like(self.step)
        for now, floor, ceiling in zip(paid, self.floor, self.ceiling, strict=True):
            payment = now - before
            if ((now < floor) | (now > ceiling) | (payment < 0) | (payment > self.step)).any():
                return False
            before = now
        return all(slack.min(initial=0) >= 0 for slack in self.slack(paid))


def meets_rules(problem: Problem, paid: Ints, injected: Ints | None) -> bool:
    """Whether cumulative tables meet every rule of the problem exactly, its `terms` aside."""
    network = problem.network
    if network.set_off_caps is not None:
        set_off = paid[0]
        return bool(
            ((set_off >= 0) & (set_off <= problem.most_paid[0])).all()
            and not network.net_receipts(set_off).any()
            and (network.by_debtor(set_off) <= network.set_off_caps).all()
            and (injected is None or not injected[0].any())
            and meets_rules(
                problem.after(set_off),
                paid[1:] - set_off,
                None if injected is None else injected[1:],
            )
        )
    if injected is not None and per_period(injected).min(initial=0) < 0:
        return False
    return (
        injected_total(injected) <= problem.bailout_budget
        and Limits.of(problem).funded(injected).admit(paid)
        and (problem.pro_rata_tolerance is None or not off_pro_rata(problem, paid[-1]).any())
    )


def checked_limits(problem: Problem) -> Limits:
    """The limits, with no ceiling or step higher than an edge could reach.

    Raises NoScheduleError if an edge or a party cannot meet its own rules.
    """
    limits, network = Limits.of(problem), problem.network
    floor, ceiling = limits.floor, limits.ceiling
    limits = replace(limits, step=np.minimum(limits.step, ceiling[-1]))
    if problem.limits_payments:
        ceiling = most_payable(replace(problem, ceiling=ceiling))
        limits = replace(limits, ceiling=ceiling)
    if (ceiling[0] < 0).any() or (problem.floor is not None and (floor > ceiling).any()):
        raise NoScheduleError("A debt cannot be paid as early as the rules demand.")
    # In integers this catches a shortfall of one minor unit, which floats would take for noise.
    if has_hard_rules(problem):
        short = np.zeros_like(network.cash)
        received = network.by_creditor(ceiling[0]) if network.is_joint else short
        for row in range(problem.first_row, problem.periods):
            needed = network.by_debtor(floor[row]) - problem.funds[row]
            if network.nets is not None:
                received = np.where(network.nets, network.by_creditor(ceiling[row]), received)
            short = np.maximum(short, needed - received)
            received = network.by_creditor(ceiling[row])
            short = np.maximum(short, needed - received + problem.least_cash)
        if sum(short[short > 0].tolist()) > problem.bailout_budget:
            raise NoScheduleError("A party cannot fund what the rules demand of it.")
    return limits


def has_hard_rules(problem: Problem) -> bool:
    """Whether a plan could break a rule although it pays only what is owed, within cash."""
    network = problem.network
    if problem.floor is not None or problem.pro_rata_tolerance is not None:
        return True
    return bool(
        problem.least_cash.any() or network.overdrawn.any() or (network.cash_flows.amount < 0).any()
    )


def share_errors(problem: Problem, last_paid: Ints) -> tuple[Ints, Floats]:
    """How far each remainder is above its pro-rata share, as a whole part and a fraction."""
    network, owed = problem.network, problem.owed[-1]
    debts = np.maximum(network.by_debtor(owed), 1)[network.debtor]
    unpaid = network.by_debtor(owed - last_paid)[network.debtor]
    whole = scale_down(unpaid, owed, debts)
    # Both products may wrap around, but their difference is small and so comes out right.
    return owed - last_paid - whole, (whole * debts - unpaid * owed) / debts


def off_pro_rata(problem: Problem, last_paid: Ints) -> Flags:
    """The edges whose remainder is further from its share than the tolerance allows."""
    tolerance = problem.pro_rata_tolerance or 0
    whole, rest = share_errors(problem, last_paid)
    return np.asarray((whole > tolerance) | (whole - (rest < 0) < -tolerance))


def moving_rows(table: Ints) -> Flags:
    """Which rows differ from the one before, or from zeros for the first."""
    if table.strides[0] == 0:  # One row, broadcast.
        return np.array([table[0].any()] + [False] * (len(table) - 1))
    return np.array([table[0].any(), *map(np.any, map(np.not_equal, table[1:], table))])
