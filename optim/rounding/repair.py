"""Cover shortfalls by shifting payments in all periods at once."""

import numpy as np

from graphops.arrays import Ints
from optim.problem import UNLIMITED
from optim.rounding.limits import Limits
from optim.rounding.routing import route


def repair(limits: Limits, paid: Ints, rounds: int = 8) -> bool:
    """Move cash from where it lies idle to where it is short, in place. Return whether it sufficed.

    Entity i in period t is a node, and an edge's cumulative payment in t an arc from its debtor
    in t to its creditor in t + 1. That is exact for the cash rule. A cash fraction or minimum
    moves with the payments, so further rounds take up what the last one disturbed.
    """
    slack = limits.slack(paid)
    for turn in range(rounds):
        short_rows = np.flatnonzero((slack < 0).any(axis=1))
        if not len(short_rows):
            break
        # Idle cash of earlier periods costs nothing; that of later ones delays payments.
        rows = min(short_rows[-1] + 1, limits.periods) if turn < 2 else limits.periods
        excess = np.vstack([slack[:rows], np.full_like(slack[0], UNLIMITED if turn else 0)])
        _shift(limits, paid, rows, excess.ravel(), turn)
        slack = limits.slack(paid)
    return bool(slack.min() >= 0)


def _shift(limits: Limits, paid: Ints, rows: int, excess: Ints, turn: int) -> None:
    network = limits.network
    arcs = [_movable(limits, paid, row, turn) for row in range(rows)]
    row, edge, low, high = map(np.concatenate, zip(*arcs, strict=True))
    tail = row * network.entity_count + network.debtor[edge]
    head = (row + 1) * network.entity_count + network.creditor[edge]
    level = paid[row, edge]
    route(tail, head, low, level, high, excess)
    paid[row, edge] = level


def _movable(limits: Limits, paid: Ints, row: int, turn: int) -> tuple[Ints, Ints, Ints, Ints]:
    """A payment lies between two rows, so each may take half of it, and in turns the odd unit."""
    odd = (row + turn) % 2
    now = paid[row]
    if row == 0:
        down, up = now, limits.step - now
    else:
        payment = now - paid[row - 1]
        down, up = (payment + odd) // 2, (limits.step - payment + odd) // 2
    if row + 1 < len(paid):
        payment = paid[row + 1] - now
        down = np.minimum(down, (limits.step - payment + odd) // 2)
        up = np.minimum(up, (payment + odd) // 2)
    low = np.maximum(now - down, limits.floor[row])
    high = np.minimum(now + up, limits.ceiling[row])
    edges = np.flatnonzero((low < high) & (low <= now) & (now <= high))
    return np.full(len(edges), row), edges, low[edges], high[edges]
