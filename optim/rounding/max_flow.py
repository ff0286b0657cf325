"""Move excess to deficits over bounded arcs: Dinic's maximum flow, in 64-bit integers."""

import numpy as np
from numba import njit

from graphops.arrays import Indices, Ints


def route(tail: Ints, head: Ints, low: Ints, level: Ints, high: Ints, excess: Ints) -> None:
    """Change `level` within its bounds to cancel as much of `excess` as can be, both in place.

    Raising an arc's level moves excess from its tail to its head. Short paths are used first.
    """
    if excess.min() >= 0 or excess.max() <= 0:
        return
    # NumPy asks for huge pages, and Numba does not. These arrays are read all over.
    by_slot = np.empty((2, 2 * len(tail)), np.int32), np.empty(2 * len(tail), np.int64)
    by_node = np.zeros((2, len(excess) + 1), np.int64), np.empty((2, len(excess)), np.int32)
    _route(tail, head, low, level, high, excess, by_slot, by_node)


@njit(cache=True, nogil=True)
def _route(
    tail: Ints,
    head: Ints,
    low: Ints,
    level: Ints,
    high: Ints,
    excess: Ints,
    by_slot: tuple[Indices, Ints],
    by_node: tuple[Ints, Indices],
) -> None:
    nodes = len(excess)
    # Slot k of a node leads to `other[k]`, has `room[k]` left, and is undone by `twin[k]`.
    other, twin, room = by_slot[0][0], by_slot[0][1], by_slot[1]
    start, cursor, depth, work = by_node[0][0], by_node[0][1], by_node[1][0], by_node[1][1]
    for arc in range(len(tail)):
        start[tail[arc] + 1] += 1
        start[head[arc] + 1] += 1
    for node in range(nodes):
        start[node + 1] += start[node]
        cursor[node + 1] = start[node + 1]
    raising = np.empty(len(tail), np.int32)
    for arc in range(len(tail)):
        up, down = cursor[tail[arc]], cursor[head[arc]]
        cursor[tail[arc]] += 1
        cursor[head[arc]] += 1
        other[up], twin[up], room[up] = head[arc], down, high[arc] - level[arc]
        other[down], twin[down], room[down] = tail[arc], up, level[arc] - low[arc]
        raising[arc] = up

    while _label(start, other, room, excess, depth, work):
        cursor[:] = start
        for source in range(nodes):
            if excess[source] > 0:
                _drain(source, start, cursor, other, twin, room, excess, depth, work)
    for arc in range(len(tail)):
        level[arc] = high[arc] - room[raising[arc]]


@njit(cache=True, nogil=True)
def _label(
    start: Ints, other: Indices, room: Ints, excess: Ints, depth: Indices, queue: Indices
) -> bool:
    """Give each node its distance from an excess. Return whether a deficit was reached."""
    size = deficits = reached = position = 0
    for node in range(len(excess)):
        depth[node] = -1
        deficits += excess[node] < 0
        if excess[node] > 0:
            depth[node] = 0
            queue[size] = node
            size += 1
    while position < size and reached < deficits:
        node = queue[position]
        position += 1
        for slot in range(start[node], start[node + 1]):
            if room[slot] > 0 and depth[other[slot]] < 0:
                depth[other[slot]] = depth[node] + 1
                reached += excess[other[slot]] < 0
                queue[size] = other[slot]
                size += 1
    return reached > 0


@njit(cache=True, nogil=True)
def _drain(
    source: int,
    start: Ints,
    cursor: Ints,
    other: Indices,
    twin: Indices,
    room: Ints,
    excess: Ints,
    depth: Indices,
    path: Indices,
) -> None:
    """Send the source's excess down the labels until it is gone or every way is shut."""
    node, length = source, 0
    while excess[source] > 0:
        if excess[node] < 0:
            amount = min(excess[source], -excess[node])
            for step in range(length):
                amount = min(amount, room[path[step]])
            for step in range(length):
                room[path[step]] -= amount
                room[twin[path[step]]] += amount
            excess[source] -= amount
            excess[node] += amount
            node, length = source, 0
            continue
        slot = cursor[node]
        while slot < start[node + 1] and not (room[slot] > 0 and depth[other[slot]] > depth[node]):
            slot += 1
        cursor[node] = slot
        if slot < start[node + 1]:
            path[length] = slot
            length += 1
            node = other[slot]
        elif length == 0:
            return
        else:
            depth[node] = -1
            length -= 1
            node = other[twin[path[length]]]
