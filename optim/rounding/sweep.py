"""Follow a target schedule forward in time, spending only cash that is really there."""

import numpy as np
from numba import njit

from graphops.arrays import Floats, Ints
from optim.model.payment_bounds import Limits, moving_rows
from optim.model.problem import UNLIMITED, Problem
from optim.options import SolveOptions
from optim.rounding.max_flow import route

# The kinds of debt whose payments are cut when cash is short, in that order.
_PAID_AGAIN_NEXT, _STAYS_OPEN, _ANY = range(3)


def snapped(paid: Floats, limits: Limits, noise: Ints) -> Ints:
    """Round to whole units, and merge payments within an edge's `noise` into their neighbours."""
    target = np.empty(paid.shape, dtype=np.int64)
    later = limits.ceiling[-1]
    for row in reversed(range(len(paid))):
        top = np.minimum(later, limits.ceiling[row])
        floor = limits.floor[row].copy()  # Numba would compile again for a read-only array.
        _snap(np.ascontiguousarray(paid[row], float), floor, top, noise, target[row])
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
    """Rounds a schedule one period at a time, each as a flow from debtors to creditors.

    Debtors stay within their cash, and creditors get first what their own next payments need.
    Under linear costs, spare cash goes to later debts, but spare credit that has a price does not.
    A floor is kept even where cash does not cover it, so the result is to be checked.
    """

    def __init__(self, problem: Problem, limits: Limits, target: Ints, noise: Ints) -> None:
        self.limits, self.target, self.noise = limits, target, noise
        self.meets_needs, self.pays_ahead = not problem.own_terms, not problem.terms
        self.costly_credit = problem.network.line if problem.credit_price else None
        self.network, self.first_edge = limits.network, limits.network.first_edge
        self.planned, self.expected = limits.totals(target)
        self.allowance = self._allowance()

    def run(self, options: SolveOptions) -> Ints:
        limits = self.limits
        tables = (self.target, limits.floor, limits.ceiling, limits.funds)
        last_change = max(np.flatnonzero(moving_rows(table)).max(initial=0) for table in tables)
        paid = np.empty_like(self.target)
        before = np.zeros_like(paid[0])
        for row in range(limits.periods):
            options.progress("rounding", None)
            paid[row] = self._period(row, before)
            if row >= last_change and np.array_equal(paid[row], before):
                paid[row:] = before
                break
            before = paid[row]
        return paid

    def _allowance(self) -> Ints:
        """The most a party may have paid by each period and still meet later outflows."""
        limits = self.limits
        if limits.min_cash is None and (np.diff(limits.funds, axis=0) >= 0).all():
            return np.broadcast_to(np.int64(UNLIMITED), limits.funds.shape)
        most = np.full(limits.funds.shape, UNLIMITED)
        most[:-1] = (limits.funds + self.expected[:-1])[1:]
        if limits.min_cash is not None:
            most = np.minimum(most, limits.funds + self.expected[1:] - limits.min_cash)
        return np.minimum.accumulate(most[::-1])[::-1]

    def _period(self, row: int, before: Ints) -> Ints:
        """Cumulative payments `now`, from `low` to `top`. `high` is the next period's target."""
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
        if self.meets_needs:
            surplus = network.by_creditor(now) - self._need(row, budget)
            least = np.clip(following - limits.step, low, now)
            self._meet_needs(least, now, high, spare, surplus)
        _cut_to_cash(self.first_edge, spare, low, now, high, top)
        if self.costly_credit is not None:
            spare -= self.costly_credit
        if self.pays_ahead:
            _pay_ahead(self.first_edge, spare, low, now, top, self.target[row:], self.noise)
        if limits.min_cash is not None:
            closing = limits.funds[row] + network.net_receipts(now)
            route(network.debtor, network.creditor, low, now, now.copy(), closing - limits.min_cash)
        return now

    def _need(self, row: int, budget: Ints) -> Ints:
        """The receipts so far that let each party go on as planned."""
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
        """Pay needy creditors from spare cash, then from others' surplus, old payments first."""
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
def _cut_to_cash(
    first_edge: Ints, spare: Ints, low: Ints, now: Ints, high: Ints, top: Ints
) -> None:
    """Cut the payments of each debtor whose `spare` cash is negative, least harmful first."""
    for debtor in np.flatnonzero(spare < 0):
        for kind in (_PAID_AGAIN_NEXT, _STAYS_OPEN, _ANY):
            for edge in range(first_edge[debtor], first_edge[debtor + 1]):
                if kind == _ANY or now[edge] < (top if kind == _STAYS_OPEN else high)[edge]:
                    cut = min(-spare[debtor], now[edge] - low[edge])
                    now[edge] -= cut
                    spare[debtor] += cut


@njit(cache=True, nogil=True)
def _pay_ahead(
    first_edge: Ints, spare: Ints, low: Ints, now: Ints, top: Ints, ahead: Ints, noise: Ints
) -> None:
    """Spend each debtor's `spare` cash on the target's rows `ahead` in turn, then on any debt."""
    for debtor in np.flatnonzero(spare > 0):
        left, reserved = spare[debtor], 0
        first, last = first_edge[debtor], first_edge[debtor + 1]
        if now[first:last].sum() == top[first:last].sum():
            continue
        for row in range(len(ahead) + 1):
            goal = ahead[row] if row < len(ahead) else top
            # Adding to a payment is better than opening a new one.
            for may_open in (False, True):
                for edge in range(first, last):
                    more = min(left - reserved, min(goal[edge], top[edge]) - now[edge])
                    worthwhile = more > noise[edge] or now[edge] + more == top[edge]
                    if more > 0 and (now[edge] > low[edge] or (may_open and worthwhile)):
                        now[edge] += more
                        left -= more
            # What is planned but cannot be paid yet keeps its cash.
            reserved = 0
            for edge in range(first, last):
                reserved += max(goal[edge] - top[edge], 0)
            if left <= reserved:
                break
