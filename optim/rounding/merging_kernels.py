"""The compiled steps of merging payments: number the (party, span) nodes, and push around cycles.

A party's cash can bind only in a period in which it pays or loses cash, so two spans that hold the
same such periods are one node, and a span with none is node 0. Under a cash fraction or minimum
that shortcut fails: a `strict` party keeps its payments and receipts of every period.
"""

import numpy as np
from numba import njit

from graphops.arrays import Flags, Floats, Indices, Ints

# Longer ways up a tree cost more time than the one arc that they would save.
_LONGEST_WALK = 400


@njit(cache=True, nogil=True)
def cash_rows(
    debtor: Ints, creditor: Ints, row: Ints, payment: Ints, funds: Ints, joint: bool
) -> tuple[Ints, Ints]:
    """Per party: how many periods may bind before each one, and the idle cash of each of those.

    `funds` has a row per party. Row 0 of a `joint` problem always binds, and has no idle cash.
    """
    entities, periods = funds.shape
    idle = np.zeros((entities, periods + 1), np.int64)
    rank = np.zeros((entities, periods + 2), np.int16)
    for index in range(len(row)):
        idle[debtor[index], row[index]] -= payment[index]
        idle[creditor[index], row[index] + 1] += payment[index]
        rank[debtor[index], row[index] + 1] = 1
    for entity in range(entities):
        moved = count = 0
        for period in range(periods):
            moved += idle[entity, period]
            falls = period > 0 and funds[entity, period] < funds[entity, period - 1]
            is_set_off = joint and period == 0
            if is_set_off or falls or rank[entity, period + 1]:
                idle[entity, count] = 0 if is_set_off else funds[entity, period] + moved
                count += 1
            rank[entity, period + 1] = count
        rank[entity, periods + 1] = count
    return rank, idle


@njit(cache=True, nogil=True)
def span_nodes(
    debtor: Ints,
    creditor: Ints,
    start: Ints,
    end: Ints,
    rank: Ints,
    idle: Ints,
    strict: Flags,
    joint: bool,
) -> tuple[Ints, Ints]:
    """The two nodes of each level, in rows for debtors and creditors, and each node's idle cash."""
    nodes = np.zeros((2, len(start)), np.int64)
    # Spans of one party and first period are chained through `older`.
    newest = np.zeros(rank.shape, np.int32)
    older = np.zeros(2 * len(start) + 1, np.int32)
    ending = np.zeros(2 * len(start) + 1, np.int32)
    spare = np.zeros(2 * len(start) + 1, np.int64)
    count = 1
    for index in range(len(start)):
        for side in range(2):
            entity = creditor[index] if side else debtor[index]
            first, last = start[index] + side, end[index] + side
            if not strict[entity]:
                if joint and start[index] == 0:
                    first = 0  # A claim that is set off counts at once.
                first, last = rank[entity, first], rank[entity, last]
            if first == last:
                continue
            mark = -last if strict[entity] and side else last
            node = newest[entity, first]
            while node and ending[node] != mark:
                node = older[node]
            if not node:
                node = count
                count += 1
                older[node], ending[node] = newest[entity, first], mark
                newest[entity, first] = node
                if last == first + 1 and not strict[entity]:
                    spare[node] = idle[entity, first]
            nodes[side, index] = node
    return nodes, spare[:count]


@njit(cache=True, nogil=True)
def push_around_cycles(
    tail: Ints, head: Ints, low: Ints, level: Ints, high: Ints, gain: Floats, nodes: int
) -> None:
    """Push `level` around cycles, in place, until the arcs between their bounds form a forest.

    Every node keeps its balance, and `gain @ level` never falls. An arc that starts at a bound is
    pushed off it, if that takes another to its bound and costs nothing.
    """
    # Per node: its parent in the forest, the arc to it, and the last search that met the node.
    tree = np.full((nodes, 3), -1, np.int32)
    cycle = np.empty(2 * _LONGEST_WALK + 3, np.int64)
    sign = np.empty(2 * _LONGEST_WALK + 3, np.int64)
    for arc in range(len(tail)):
        one, other = tail[arc], head[arc]
        top, shallow = _meet(tree, one, other, 2 * arc)
        if top >= 0:
            # The cycle runs along the arc, up from its head and down to its tail.
            cycle[0], sign[0], size = arc, 1, 1
            for node, way in ((other, 1), (one, -1)):
                while node != top:
                    cycle[size] = tree[node, 1]
                    sign[size] = way if tail[cycle[size]] == node else -way
                    size += 1
                    node = tree[node, 0]
            _push(cycle, sign, size, low, level, high, gain)
            for step in range(1, size):
                link = cycle[step]
                if level[link] == low[link] or level[link] == high[link]:
                    tree[tail[link] if tree[tail[link], 1] == link else head[link], :2] = -1
            if low[arc] < level[arc] < high[arc]:
                _, shallow = _meet(tree, one, other, 2 * arc + 1)
        if shallow >= 0 and low[arc] < level[arc] < high[arc]:
            _hang(tree, shallow, one + other - shallow, arc)


@njit(cache=True, nogil=True)
def _meet(tree: Indices, one: int, other: int, stamp: int) -> tuple[int, int]:
    """The nodes' common ancestor, or else the one of them that is nearer to its root, or -1s."""
    if one == other:
        return one, -1
    first, second, shallow = one, other, -1
    tree[first, 2] = tree[second, 2] = stamp
    for _ in range(_LONGEST_WALK):
        if tree[first, 0] >= 0:
            first = tree[first, 0]
            if tree[first, 2] == stamp:
                return first, -1
            tree[first, 2] = stamp
        elif shallow < 0:
            shallow = one
        if tree[second, 0] >= 0:
            second = tree[second, 0]
            if tree[second, 2] == stamp:
                return second, -1
            tree[second, 2] = stamp
        elif tree[first, 0] < 0:
            return -1, other if shallow < 0 else shallow
        elif shallow < 0:
            shallow = other
    return -1, -1


@njit(cache=True, nogil=True)
def _push(
    cycle: Ints, sign: Ints, size: int, low: Ints, level: Ints, high: Ints, gain: Floats
) -> None:
    """Push around the cycle the way that gains, or else the way that removes a payment sooner."""
    forward = backward = np.iinfo(np.int64).max
    total = scale = 0.0
    for step in range(size):
        arc = cycle[step]
        up, down = high[arc] - level[arc], level[arc] - low[arc]
        forward = min(forward, up if sign[step] > 0 else down)
        backward = min(backward, down if sign[step] > 0 else up)
        total += sign[step] * gain[arc]
        scale += gain[arc]
    ahead = backward == 0 or 0 < forward <= backward
    if abs(total) > 1e-12 * scale:
        ahead = total > 0
    for step in range(size):
        level[cycle[step]] += sign[step] * (forward if ahead else -backward)


@njit(cache=True, nogil=True)
def _hang(tree: Indices, node: int, parent: int, arc: int) -> None:
    """Make `node` the root of its tree, and hang that tree under `parent`."""
    while node >= 0:
        above, link = tree[node, 0], tree[node, 1]
        tree[node, 0], tree[node, 1] = parent, arc
        node, parent, arc = int(above), node, int(link)
