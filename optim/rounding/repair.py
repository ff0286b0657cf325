"""Cover shortfalls of cash by shifting payments in all periods at once, as a maximum flow.

Party i in period t is a node, and an edge's cumulative payment in t is an arc from its debtor in t
to its creditor in t + 1, or in t if that nets. That is exact for the rule on opening cash. A cash
minimum adds a second node per period, which an arc uses where that rule is the tighter one. The
flow ignores the looser rule and any cash fraction, so it can leave smaller shortfalls, which
further rounds cover.
"""

import math

import numpy as np

from graphops.arrays import Ints
from optim.model.payment_bounds import Limits
from optim.model.problem import UNLIMITED
from optim.rounding.max_flow import route

# Give up after this many rounds that leave no less lacking.
_PATIENCE = 10
# The turns, out of every five, in which earlier payments may be undone, or later ones begun.
_FALL, _RISE = 2, 4


def repair(limits: Limits, paid: Ints, rounds: int = 40) -> bool:
    """Move cash from where it is idle to where it is short, in place. True if none is short."""
    lacking: list[float] = []
    for turn in range(rounds + 1):
        to_spend, to_keep = limits.slack(paid)
        slack = np.minimum(to_spend, to_keep)
        lacking.append(-np.minimum(slack, 0).sum(dtype=float))
        if not lacking[-1] or turn == rounds or np.argmin(lacking) + _PATIENCE < turn:
            break
        # Idle cash of earlier periods costs nothing; that of later ones delays payments.
        rows = np.flatnonzero((slack < 0).any(axis=1))[-1] + 1 if turn < 2 else limits.periods
        _shift(limits, paid, to_spend[:rows], to_keep[:rows], turn)
    return not lacking[-1]


def _shift(limits: Limits, paid: Ints, to_spend: Ints, to_keep: Ints, turn: int) -> None:
    network, rows = limits.network, len(to_spend)
    if limits.fraction < 1:
        # Only the fraction of a receipt can be spent, so more has to come than is lacking.
        to_spend = np.minimum(to_spend, to_spend * min(math.ceil(1 / limits.fraction), 4))
    excess = np.vstack([to_spend, np.full_like(to_spend[0], UNLIMITED if turn else 0)])
    arcs = [_movable(limits, paid, row, turn) for row in range(rows)]
    row, edge, low, high = map(np.concatenate, zip(*arcs, strict=True))
    tail = row * network.entity_count + network.debtor[edge]
    lag = 1 if network.nets is None else ~network.nets[network.creditor[edge]]
    head = (row + lag) * network.entity_count + network.creditor[edge]
    excess = excess.ravel()
    if limits.min_cash is not None:
        closes = len(excess)
        excess = np.concatenate([excess, to_keep.ravel()])
        tail, head = (
            np.where(excess[closing] <= excess[opening], closing, opening)
            for opening, closing in (
                (tail, tail + closes),
                (head, head + closes - lag * len(to_keep[0])),
            )
        )
    level = paid[row, edge]
    route(tail, head, low, level, high, excess)
    paid[row, edge] = level
    if turn % 5 == _FALL:
        np.minimum.accumulate(paid[::-1], out=paid[::-1])
    else:
        np.maximum.accumulate(paid, out=paid)


def _movable(limits: Limits, paid: Ints, row: int, turn: int) -> tuple[Ints, Ints, Ints, Ints]:
    """The period, edge and bounds of each cumulative payment in this row that can move.

    It stays between the rows around it, except in the turns that let it take one of them along.
    Two rows can both enlarge the payment between them, so each gets half of the room it has.
    """
    odd = (row + turn) % 2
    now, before = paid[row], paid[row - 1] if row else 0
    low, high = limits.floor[row], limits.ceiling[row]
    high = np.minimum(high, now + (limits.step - (now - before) + odd) // 2)
    if turn % 5 != _FALL:
        low = np.maximum(low, before)
    if row + 1 < len(paid):
        low = np.maximum(low, now - (limits.step - (paid[row + 1] - now) + odd) // 2)
        if turn % 5 != _RISE:
            high = np.minimum(high, paid[row + 1])
    edges = np.flatnonzero((low < high) & (low <= now) & (now <= high))
    return np.full(len(edges), row), edges, low[edges], high[edges]
