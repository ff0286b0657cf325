"""Push flow around cycles until the arcs that lie between their bounds form a forest."""

import numpy as np
from numba import njit

from graphops.arrays import Floats, Indices, Ints

# Longer ways up a tree cost more time than the one arc that they would save.
_LONGEST_WALK = 400


@njit(cache=True, nogil=True)
def cancel_cycles(
    tail: Ints, head: Ints, low: Ints, level: Ints, high: Ints, gain: Floats, nodes: int
) -> None:
    """Change `level` in place, keeping every node's balance and never lowering `gain @ level`.

    An arc that starts at a bound is pushed off it, if that ends another and costs nothing.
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
    """The nodes' common ancestor, or else the node that is nearer to its root, or neither."""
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
    """Go the way that gains. Where neither does, the shorter one ends the smallest payment."""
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
