"""Follow a target schedule forward in time, spending only cash that is really there."""

import numpy as np
from numba import njit

from graphops.arrays import Floats, Ints
from optim.model.payment_bounds import Limits, moving_rows
from optim.model.problem import UNLIMITED
from optim.options import Effort
from optim.rounding.max_flow import route


def snapped(paid: Floats, limits: Limits, noise: Ints) -> Ints:
    """Round to whole units, and merge payments within an edge's `noise` into their neighbours."""
    target = np.empty(paid.shape, dtype=np.int64)
    later = limits.ceiling[-1]
    for row in reversed(range(len(paid))):
        top = np.minimum(later, limits.ceiling[row])
        _snap(
            np.ascontiguousarray(paid[row], float), limits.floor[row] + 0, top, noise, target[row]
        )
        later = target[row]
    return target


@njit(cache=True, nogil=True)
def _snap(paid: Floats, floor: Ints, top: Ints, noise: Ints, target: Ints) -> None:
    for edge in range(len(paid)):
        level = np.int64(min(paid[edge] + 0.5, UNLIMITED))
        if level >= top[edge] - noise[edge]:
            level = top[edge]
        elif level <= floor[edge] + noise[edge]:
            level = floor[edge]
        target[edge] = level


class Sweep:
    """Each period is a transportation problem between the target and its next row.

    Debtors stay within their cash, and creditors get first what their own next payments need.
    When `eager`, spare cash goes to later debts. A floor is kept even where cash does not cover
    it, so the result is to be checked.
    """

    def __init__(self, limits: Limits, target: Ints, noise: Ints, *, eager: bool) -> None:
        self.limits, self.target, self.noise, self.eager = limits, target, noise, eager
        self.network = network = limits.network
        self.planned, self.expected = limits.totals(target)
        self.first_edge = np.searchsorted(network.debtor, np.arange(network.entity_count + 1))
        self.allowance = self._allowance()

    def run(self, effort: Effort) -> Ints:
        limits = self.limits
        tables = (self.target, limits.floor, limits.ceiling, limits.funds)
        last_change = max(np.flatnonzero(moving_rows(table)).max(initial=0) for table in tables)
        paid = np.empty_like(self.target)
        before = np.zeros_like(paid[0])
        for row in range(limits.periods):
            effort.progress("rounding", None)
            paid[row] = self._period(row, before)
            if row >= last_change and np.array_equal(paid[row], before):
                paid[row:] = before
                break
            before = paid[row]
        return paid

    def _allowance(self) -> Ints:
        """The most an entity may have paid by each period and still meet later outflows."""
        limits = self.limits
        if limits.min_cash is None and (np.diff(limits.funds, axis=0) >= 0).all():
            return np.broadcast_to(np.int64(UNLIMITED), limits.funds.shape)
        most = np.full(limits.funds.shape, UNLIMITED)
        most[:-1] = (limits.funds + self.expected[:-1])[1:]
        if limits.min_cash is not None:
            most = np.minimum(most, limits.funds + self.expected[1:] - limits.min_cash)
        return np.minimum.accumulate(most[::-1])[::-1]

    def _period(self, row: int, before: Ints) -> Ints:
        limits, network = self.limits, self.network
        sent = network.by_debtor(before)
        opening = limits.funds[row] - sent + network.by_creditor(before)
        budget = np.minimum(sent + limits.spendable(opening), self.allowance[row])
        low = np.maximum(before, limits.floor[row])
        top = np.maximum(np.minimum(limits.ceiling[row], before + limits.step), low)
        now: Ints = np.clip(self.target[row], low, top)
        following = self.target[min(row + 1, limits.periods - 1)]
        high = np.clip(following, now, top)
        spare = budget - network.by_debtor(now)
        if self.eager:
            surplus = network.by_creditor(now) - self._need(row, budget)
            least = np.clip(following - limits.step, low, now)
            self._meet_needs(least, now, high, spare, surplus)
        ahead = self.target[row:] if self.eager else self.target[:0]
        _balance(self.first_edge, spare, low, now, high, top, ahead, self.noise)
        if limits.min_cash is not None:
            closing = limits.funds[row] - network.by_debtor(now) + network.by_creditor(now)
            route(network.debtor, network.creditor, low, now, now.copy(), closing - limits.min_cash)
        return now

    def _need(self, row: int, budget: Ints) -> Ints:
        """The receipts so far that let each entity go on as planned."""
        limits = self.limits
        sent = np.minimum(self.planned[row + 1], budget)
        need: Ints = np.zeros_like(sent)
        if row + 1 < limits.periods:
            to_pay = self.planned[row + 2] - sent
            if limits.fraction < 1:
                to_pay = np.ceil(np.minimum(to_pay / float(limits.fraction), UNLIMITED))
            need = sent + to_pay.astype(np.int64) - limits.funds[row + 1]
        if limits.min_cash is not None:
            need = np.maximum(need, sent + limits.min_cash - limits.funds[row])
        return np.maximum(need, 0)

    def _meet_needs(self, low: Ints, now: Ints, high: Ints, spare: Ints, surplus: Ints) -> None:
        """Use spare cash, then others' surplus, and open no new payment where an old one serves."""
        network, size = self.network, len(spare)
        excess = np.concatenate([spare, np.minimum(surplus, 0)])
        split, movable = np.flatnonzero((low < now) & (now < high)), np.flatnonzero(low < high)
        for released in (0, np.maximum(surplus, 0)):
            excess[size:] += released
            for edges in (split, movable):
                level = now[edges]
                heads = network.creditor[edges] + size
                route(network.debtor[edges], heads, low[edges], level, high[edges], excess)
                now[edges] = level
        spare[:] = excess[:size]


@njit(cache=True, nogil=True)
def _balance(
    first_edge: Ints,
    spare: Ints,
    low: Ints,
    now: Ints,
    high: Ints,
    top: Ints,
    ahead: Ints,
    noise: Ints,
) -> None:
    """Cut what a debtor cannot pay, and spend what it has left in the order of `ahead`."""
    for debtor in range(len(spare)):
        left = spare[debtor]
        first, last = first_edge[debtor], first_edge[debtor + 1]
        # Best cut a debt that is paid again next period, and then one that stays open anyway.
        for choice in range(3 if left < 0 else 0):
            for edge in range(first, last):
                if choice == 2 or now[edge] < (high[edge] if choice == 0 else top[edge]):
                    cut = min(-left, now[edge] - low[edge])
                    now[edge] -= cut
                    left += cut
        room = 0
        for edge in range(first, last if left > 0 else first):
            room += top[edge] - now[edge]
        reserved = 0
        for row in range(len(ahead) + 1 if room and len(ahead) else 0):
            for may_open in (False, True):
                for edge in range(first, last):
                    goal = min(ahead[row, edge], top[edge]) if row < len(ahead) else top[edge]
                    more = min(left - reserved, goal - now[edge])
                    worthwhile = more > noise[edge] or now[edge] + more == top[edge]
                    if more > 0 and (now[edge] > low[edge] or (may_open and worthwhile)):
                        now[edge] += more
                        left -= more
            # What is planned but cannot be paid yet keeps its cash.
            reserved = 0
            for edge in range(first, last if row < len(ahead) else first):
                reserved += max(ahead[row, edge] - top[edge], 0)
            if left <= reserved:
                break
