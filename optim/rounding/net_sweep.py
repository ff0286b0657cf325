"""Follow a target schedule forward in time where parties settle their nets at once.

A period is then a flow on the debts themselves: a party's cash limits what it pays less what it
is paid. Periods depend on each other only in that a payment cannot be taken back.
"""

import numpy as np

from graphops.arrays import Floats, Ints
from optim.compression.min_cost_flow import cheapest_flow, cost_limit
from optim.compression.weighted import whole_costs
from optim.model.payment_bounds import Limits
from optim.model.problem import UNLIMITED, Problem
from optim.options import SolveOptions
from optim.rounding.max_flow import route

# Stretches are solved exactly until their movable debts add up to this many.
_MOST_ARCS = 2_000_000


class NetSweep:
    """Rounds a schedule one stretch at a time. A floor is kept even where cash does not cover it.

    A stretch is a run of periods in which no cash comes and no debt opens. Whatever is paid in it
    can be paid in its first period, so it needs only one round of transfers.
    """

    def __init__(self, problem: Problem, limits: Limits) -> None:
        assert problem.network.nets is not None
        self.problem, self.limits, self.network = problem, limits, limits.network
        self.nets = problem.network.nets
        # A party that does not net pays from one node, and is paid into another.
        size = self.network.entity_count
        self.head = self.network.creditor + size * ~self.nets[self.network.creditor]
        self.stretches = self._stretches()

    def run(self, target: Ints, options: SolveOptions) -> Ints:
        limits, paid = self.limits, np.empty_like(target)
        before = np.zeros_like(paid[0])
        for rows in self.stretches:
            options.progress("rounding", None)
            low = np.maximum(before, limits.floor[rows[-1]])
            top = np.maximum(np.minimum(limits.ceiling[rows[0]], before + limits.step), low)
            now = np.clip(target[rows[-1]], low, top)
            excess = np.r_[self._spare(rows[-1], before, now), np.zeros(len(self.nets), np.int64)]
            # Debts that are paid in part move first, which costs nothing at the optimum.
            for movable in ((low < now) & (now < top), low < top):
                edges = np.flatnonzero(movable)
                level, tail = now[edges], self.network.debtor[edges]
                route(tail, self.head[edges], low[edges], level, top[edges], excess)
                now[edges] = level
                excess[len(self.nets) :] = UNLIMITED // 2
            paid[rows] = before = now
        return paid

    def improve(self, paid: Ints, options: SolveOptions) -> None:
        """Make each stretch of a schedule that holds the cheapest between its neighbours.

        A solver stops within its gap, and would leave a party with cash beside an unpaid debt.
        """
        limits, arcs = self.limits, 0
        if limits.fraction < 1:
            return
        for rows in reversed(self.stretches):
            first, last = rows[0], rows[-1]
            if (paid[rows] != paid[first]).any():
                continue
            before = paid[first - 1] if first else np.zeros_like(paid[0])
            low = np.maximum(before, limits.floor[last])
            high = np.minimum(limits.ceiling[first], before + limits.step)
            if last + 1 < len(paid):
                low = np.maximum(low, paid[last + 1] - limits.step)
                high = np.minimum(high, paid[last + 1])
            arcs += int(np.count_nonzero(low < high))
            if arcs > _MOST_ARCS or options.expired:
                return
            if (paid[first] < high).any():
                paid[rows] = self._cheapest(rows, before, low, paid[first], high, options)

    def _stretches(self) -> list[Ints]:
        problem, limits = self.problem, self.limits
        rows = np.arange(limits.periods)
        is_paced = limits.fraction < 1 or problem.limits_payments or not self.nets.all()
        if is_paced or problem.terms or problem.credit_price:
            return np.split(rows, rows[1:])
        starts = [
            row
            for row in rows[1:]
            if (limits.funds[row] > limits.funds[row - 1]).any()
            or (limits.ceiling[row] > limits.ceiling[row - 1]).any()
        ]
        return np.split(rows, starts)

    def _spare(self, row: int, before: Ints, now: Ints) -> Ints:
        """How much more each party could pay in a row."""
        limits, network = self.limits, self.network
        sent, received = network.by_debtor(now - before), network.by_creditor(now - before)
        opening = limits.funds[row] + network.net_receipts(before)
        closing = opening - sent + received - self.problem.least_cash
        to_spend = limits.spendable(opening) - sent + self.nets * received
        return np.asarray(np.minimum(to_spend, closing))

    def _cheapest(
        self, rows: Ints, before: Ints, low: Ints, now: Ints, high: Ints, options: SolveOptions
    ) -> Ints:
        """The best payments of a stretch, as the cheapest flow of what stays unpaid."""
        problem, network, size = self.problem, self.network, len(self.nets)
        spare = self._spare(rows[-1], before, now)
        if problem.credit_price:
            undrawn = (
                self.limits.funds[rows[-1]] - problem.funds[rows[-1]] + network.net_receipts(now)
            )
            spare = np.minimum(spare, np.maximum(problem.own_funds[rows[-1]] + undrawn, 0))
        if not self.nets.all() and rows[-1] + 1 < problem.periods:
            # A party that does not net may need its spare cash for the minimum of a later close.
            spare = np.where(self.nets | (problem.least_cash == 0), spare, 0)
        supply = np.r_[network.by_debtor(high - now) - spare, np.zeros(size, np.int64)]
        np.subtract.at(supply, self.head, high - now)
        edge, room, price = self._tranches(rows, low, high)
        sinks, needed = np.flatnonzero(supply < 0), np.maximum(supply, 0)
        cost, _ = whole_costs(price, cost_limit(2 * size + 1))
        flow = cheapest_flow(
            np.r_[network.debtor[edge], sinks],
            np.r_[self.head[edge], np.full(len(sinks), 2 * size)],
            np.r_[room, -supply[sinks]],
            np.r_[cost, np.zeros(len(sinks), np.int64)],
            np.r_[needed, -needed.sum()],
            options.keep_going("rounding"),
        )
        if not flow.found:
            return now
        best = high.copy()
        np.subtract.at(best, edge, flow.amount[: len(edge)])
        return best

    def _tranches(self, rows: Ints, low: Ints, high: Ints) -> tuple[Ints, Ints, Floats]:
        """The parts of each debt that fall due in turn: the edge, amount and cost of each."""
        problem = self.problem
        weights = problem.period_weight[rows + 1]
        plain = problem.liability_weight * weights.sum()
        levels = [np.clip(problem.due[row], low, high) for row in rows if problem.lateness_weight]
        late = problem.lateness_weight * weights[::-1].cumsum()[::-1][: len(levels)]
        pieces, start = [], low
        for end, extra in zip([*levels, high], [*late, 0.0], strict=True):
            edges = np.flatnonzero(start < end)
            pieces.append((edges, (end - start)[edges], plain[edges] + extra))
            start = end
        edge, room, price = map(np.concatenate, zip(*pieces, strict=True))
        return edge, room, price
