"""Where a pair's queue of invoices is cut, so that each invoice's weight counts for itself.

A *tranche* is a run of a pair's invoices with one weight. While weights fall along the queue, the
cheapest plan pays the tranches in turn, so each can be planned as a debt of its own. A heavier
invoice that must wait for lighter ones shares a tranche, and its mean weight, with them.
"""

import numpy as np
from numba import njit

from graphops.arrays import Flags, Floats, Ints


def tranche_starts(pair: Ints, weight: Floats, amount: Ints) -> Flags:
    """Which of these invoices, in the order of settlement, are the first of a tranche."""
    is_first = np.diff(pair, prepend=-1) != 0
    change = np.diff(weight, prepend=0) * ~is_first
    starts = is_first | (change != 0)
    if (change > 0).any():
        runs = np.flatnonzero(starts)
        sizes = np.add.reduceat(amount, runs).astype(np.float64)
        starts[runs] = _pool(is_first[runs], weight[runs], sizes)
    return np.asarray(starts)


@njit(cache=True, nogil=True)
def _pool(is_first: Flags, weight: Floats, size: Floats) -> Flags:
    """Pool adjacent violators: join each run to those before it until the means fall."""
    starts, stack, depth = np.ones(len(size), np.bool_), np.empty(len(size), np.int64), 0
    for run in range(len(size)):
        while not is_first[run] and weight[run] > weight[stack[depth - 1]]:
            depth -= 1
            before, total = stack[depth], size[stack[depth]] + size[run]
            weight[before] += (weight[run] - weight[before]) * size[run] / total
            starts[run], size[before], run = False, total, before
        stack[depth] = run
        depth += 1
    return starts
