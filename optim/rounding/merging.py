"""Merge a schedule's payments into fewer, at no higher cost.

A first-order solver spreads a debt over every period that is as good as another. A *level* is what
an edge has paid in all between two of its payments. Raising it takes cash from the debtor, and
gives it to the creditor, for that span of periods. So levels are arcs between (party, span) nodes,
and money can be pushed around each cycle of them until one payment is gone.
"""

import numpy as np
from numba import njit

from graphops.arrays import Ints
from optim.model.payment_bounds import Limits, moving_rows
from optim.model.problem import UNLIMITED, Problem
from optim.options import SolveOptions
from optim.rounding.merging_kernels import cash_rows, push_around_cycles, span_nodes

_MOST_ROUNDS = 12
# On plans with more payments than this, stop once a round removes under 2% of them.
_FEW_PAYMENTS = 4000
_WORTHWHILE = 0.02


def merge_payments(problem: Problem, limits: Limits, paid: Ints, options: SolveOptions) -> None:
    """Rewrite `paid`, which meets the limits, so that it still does with fewer payments."""
    rows = np.flatnonzero(moving_rows(paid))
    edge, position = np.nonzero(np.diff(paid[rows], axis=0, prepend=0).T)
    # A column per payment, by edge and then period: edge, period, and all paid by then.
    payments = np.array([edge, rows[position], paid[rows[position], edge]])
    merger = _Merger(problem, limits)
    counts = [len(edge)]
    for turn in range(_MOST_ROUNDS):
        options.progress("merging payments", None)
        payments = merger.merge(payments, turn)
        counts.append(int(np.count_nonzero(np.diff(payments[2]) | np.diff(payments[0]))) + 1)
        removed = (counts[max(turn - 1, 0)] - counts[-1]) / 2  # The mean of the last two rounds.
        too_few = _WORTHWHILE * counts[-1] if counts[-1] > _FEW_PAYMENTS else 0
        if (turn > 2 and removed <= too_few) or options.expired:
            break
    edge, row, level = payments
    paid[:] = 0
    paid[row, edge] = level
    for later in range(1, len(paid)):
        np.maximum(paid[later - 1], paid[later], out=paid[later])


class _Merger:
    def __init__(self, problem: Problem, limits: Limits) -> None:
        self.problem, self.limits = problem, limits
        self.funds = limits.funds.T.copy()
        self.strict = np.full(len(self.funds), limits.fraction < 1)
        if limits.min_cash is not None:
            self.strict |= limits.min_cash > 0
        if problem.credit_price:
            self.strict |= (problem.network.line > 0) | problem.network.overdrawn
        if (caps := problem.network.set_off_caps) is not None:
            self.strict |= caps < problem.network.by_debtor(limits.ceiling[0])
        self.weight_before = np.concatenate([[0], np.cumsum(problem.period_weight[1:])])

    def merge(self, payments: Ints, turn: int) -> Ints:
        network = self.limits.network
        table = _relisted(payments, self.limits.periods, turn)
        edge, row, level, before, _, end, fills = table
        debtor, creditor = network.debtor[edge], network.creditor[edge]
        low, high = self._room(table)
        arcs = _movable(edge, low, level, high, fills, turn)
        rank, idle = cash_rows(debtor, creditor, row, level - before, self.funds, network.is_joint)
        start, end = row[arcs], end[arcs]
        (tail, head), spare = span_nodes(
            debtor[arcs], creditor[arcs], start, end, rank, idle, self.strict, network.is_joint
        )
        gain = self.weight_before[end] - self.weight_before[start]
        gain *= self.problem.liability_weight[edge[arcs]]
        # Idle cash flows to node 0, which stands for all that no rule limits.
        holders = np.flatnonzero(spare)
        nothing = np.zeros_like(holders)
        moved = np.concatenate([spare[holders], level[arcs]])
        push_around_cycles(
            np.concatenate([holders, tail]),
            np.concatenate([nothing, head]),
            np.concatenate([nothing, low[arcs]]),
            moved,
            np.concatenate([nothing + UNLIMITED, high[arcs]]),
            np.concatenate([nothing, gain]),
            len(spare),
        )
        level[arcs] = moved[len(holders) :]
        return table[:3]

    def _room(self, table: Ints) -> tuple[Ints, Ints]:
        """The lowest and highest value of each level that keeps the rules on its edge."""
        problem, limits = self.problem, self.limits
        edge, row, level, low, high, end, _ = table
        if problem.max_payment is not None:
            step = limits.step[edge]
            least = np.where(end < limits.periods, high - step, 0)
            low, high = np.maximum(low, least), np.minimum(high, low + step)
        if problem.floor is not None:
            low = np.maximum(low, limits.floor[end - 1, edge])
        if problem.lateness_weight:
            low = np.maximum(low, np.minimum(problem.due[end - 1, edge], level))
        if problem.pro_rata_tolerance is not None:
            high = np.where(end < limits.periods, high, level)
        return low, np.minimum(high, limits.ceiling[row, edge])


@njit(cache=True, nogil=True)
def _relisted(payments: Ints, periods: int, turn: int) -> Ints:
    """List the payments that are not empty, with a column for each.

    The rows are: edge, period, level, level before, level after, next period, and "is a filler".
    Levels that span several periods seldom share a node. So from the third turn, two payments that
    lie periods apart get an empty one between them, and the filler is the level that can fill it.
    """
    edges, rows, levels = payments[0], payments[1], payments[2]
    listed = np.empty((2 * len(edges), 7), np.int64)
    size = 0
    for index in range(len(edges)):
        before = listed[size - 1, 2] if size and listed[size - 1, 0] == edges[index] else 0
        if levels[index] == before:
            continue
        if before:
            if turn >= 2 and rows[index] > listed[size - 1, 1] + 1:
                late = turn % 4 < 2
                stop = rows[index] - 1 if late else listed[size - 1, 1] + 1
                listed[size - 1, 4], listed[size - 1, 5] = before, stop
                listed[size - 1, 6] = not late
                _put(listed[size], edges[index], stop, before, before, periods)
                listed[size, 6] = late
                size += 1
            listed[size - 1, 4], listed[size - 1, 5] = levels[index], rows[index]
        _put(listed[size], edges[index], rows[index], levels[index], before, periods)
        size += 1
    return listed[:size].T.copy()


@njit(cache=True, nogil=True, inline="always")
def _put(entry: Ints, edge: int, row: int, level: int, before: int, periods: int) -> None:
    entry[0], entry[1], entry[2], entry[3] = edge, row, level, before
    entry[4], entry[5], entry[6] = UNLIMITED, periods, 0


@njit(cache=True, nogil=True)
def _movable(edge: Ints, low: Ints, level: Ints, high: Ints, fills: Ints, turn: int) -> Ints:
    """The levels to move, fillers last. Two levels that share a payment move in turns."""
    taken = np.zeros(len(edge), np.bool_)
    last = -2
    for step in range(len(edge)):
        index = len(edge) - 1 - step if turn % 2 else step
        free = low[index] < high[index] if fills[index] else low[index] < level[index] < high[index]
        if free and not (abs(index - last) == 1 and edge[index] == edge[last]):
            taken[index], last = True, index
    arcs = np.empty(len(edge), np.int64)
    size = 0
    for filler in range(2):
        for index in range(len(edge)):
            if taken[index] and fills[index] == filler:
                arcs[size] = index
                size += 1
    return arcs[:size]
