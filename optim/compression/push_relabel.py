"""The compiled steps of push-relabel.

Node v's arcs are `arcs[first[v]:first[v + 1]]`. Each has a `mate` in the other direction, whose
`room` it mirrors as `back`. For every arc with room, price[tail] <= cost + price[head] + 1, and
excess moves along those where equality holds.
"""

from typing import Any

import numpy as np
from numba import njit
from numba.cpython.unsafe import numbers
from numpy.typing import NDArray

from graphops.arrays import Ints
from optim.native import simd

ARC = np.dtype([("head", "u4"), ("mate", "u4"), ("cost", "i8"), ("room", "i8"), ("back", "i8")])
ENTRY = np.dtype([("node", "u4"), ("next", "i4"), ("distance", "i8")])
Records = NDArray[np.void]

_prefetch: Any = simd.prefetch
_leading_zeros: Any = numbers.leading_zeros
_FAR = 2**62
# The radix heap has a bucket for each value of each hexadecimal digit.
_BUCKETS = 256
_BATCH = 64
_LOOKAHEAD = 4


@njit(cache=True, nogil=True)
def link(tail: Ints, head: Ints, capacity: Ints, free: Ints, arcs: Records, slot: Ints) -> None:
    """Lay out each edge's two arcs, and note where the forward one went."""
    for edge in range(len(tail)):
        forward, backward = free[tail[edge]], free[head[edge]]
        free[tail[edge]] += 1
        free[head[edge]] += 1
        arc, mate, slot[edge] = arcs[forward], arcs[backward], forward
        arc.head, arc.mate, arc.room = head[edge], backward, capacity[edge]
        mate.head, mate.mate, mate.back = tail[edge], forward, capacity[edge]


@njit(cache=True, nogil=True)
def set_costs(arcs: Records, slot: Ints, cost: Ints) -> None:
    for edge in range(len(slot)):
        arc = arcs[slot[edge]]
        arc.cost, arcs[arc.mate].cost = cost[edge], -cost[edge]


@njit(cache=True, nogil=True)
def saturate(first: Ints, arcs: Records, excess: Ints, price: Ints) -> None:
    """Fill every arc that is cheap at these prices, which restores the invariant."""
    for node in range(len(price)):
        for index in range(first[node], first[node + 1]):
            arc = arcs[index]
            if arc.room > 0 and arc.cost + price[arc.head] < price[node]:
                excess[node] -= arc.room
                excess[arc.head] += arc.room
                arc.room, arc.back = 0, arc.back + arc.room
                arcs[arc.mate].room, arcs[arc.mate].back = arc.back, 0


@njit(cache=True, nogil=True)
def turn_round(arcs: Records, excess: Ints, price: Ints) -> None:
    """Reverse every arc, so that excesses and deficits change places."""
    for arc in arcs:
        arc.room, arc.back, arc.cost = arc.back, arc.room, -arc.cost
    for node in range(len(price)):
        excess[node], price[node] = -excess[node], -price[node]


@njit(cache=True, nogil=True, inline="always")
def _fetch_ahead(first: Ints, arcs: Records, soon: int, later: int) -> None:
    _prefetch(first, later)
    for offset in range(0, 12, 2):
        _prefetch(arcs, first[soon] + offset)


@njit(cache=True, nogil=True)
def discharge(
    first: Ints, arcs: Records, excess: Ints, price: Ints, current: Ints, queue: Ints, end: int
) -> None:
    """Move the excess of `queue[:end]` towards deficits, for about one pass over the arcs.

    The queue is a ring whose length is a power of two.
    """
    mask, start, work = len(queue) - 1, 0, 0
    while start < end and work < len(arcs):
        later = queue[(start + 2 * _LOOKAHEAD) & mask]
        _fetch_ahead(first, arcs, queue[(start + _LOOKAHEAD) & mask], later)
        _prefetch(current, later)
        _prefetch(excess, later)
        node = queue[start & mask]
        start += 1
        left, height, index = excess[node], price[node], current[node]
        while True:
            if index == first[node + 1]:
                height = _FAR
                for other in range(first[node], first[node + 1]):
                    arc = arcs[np.uint64(other)]
                    reach = max(arc.cost + price[arc.head] + 1, _FAR if arc.room == 0 else -_FAR)
                    if reach < height:
                        height, index = reach, other
                work += first[node + 1] - first[node] + 6
            arc = arcs[index]
            if (arc.room > 0) & (arc.cost + price[arc.head] < height):
                moved = min(arc.room, left)
                if -moved < excess[arc.head] <= 0:
                    queue[end & mask] = arc.head
                    end += 1
                arc.room, arc.back = arc.room - moved, arc.back + moved
                arcs[arc.mate].room, arcs[arc.mate].back = arc.back, arc.room
                excess[arc.head] += moved
                left -= moved
                work += 2
                if left == 0:
                    break
            index += 1
        excess[node], price[node], current[node] = 0, height, index


@njit(cache=True, nogil=True, inline="always")
def _file(entries: Records, buckets: Ints, entry: int, level: int) -> None:
    """Put an entry in the bucket of the first digit in which its distance differs from `level`."""
    distance = entries[entry].distance
    shift = (63 - _leading_zeros(distance ^ level)) & ~3
    bucket = 4 * shift + (distance >> shift & 15)
    entries[entry].next, buckets[bucket] = buckets[bucket], entry


@njit(cache=True, nogil=True)
def reprice(
    first: Ints,
    arcs: Records,
    excess: Ints,
    price: Ints,
    target: Ints,
    order: Ints,
    entries: Records,
) -> int:
    """Raise prices until every excess has a way down to a deficit: Dijkstra from the deficits.

    Returns how many nodes it reached, which `order` lists nearest first. `target` and `entries`
    are scratch space.
    """
    buckets = np.full(_BUCKETS, -1)
    waiting = reached = scanned = used = level = 0
    for node in range(len(price)):
        waiting += excess[node] > 0
        target[node] = _FAR
        if excess[node] < 0:
            target[node], order[reached] = price[node], node
            reached += 1
    while True:
        while scanned < reached:
            # Offers are collected without branching, so that their cache misses overlap.
            offers, batch_end = used, min(reached, scanned + _BATCH)
            for place in range(scanned, batch_end):
                later = order[place + 2 * _LOOKAHEAD]
                _fetch_ahead(first, arcs, order[place + _LOOKAHEAD], later)
                node = order[place]
                waiting -= excess[node] > 0
                above = target[node] + 1
                for index in range(first[node], first[node + 1]):
                    arc, offer = arcs[np.uint64(index)], entries[np.uint64(offers)]
                    offer.node, offer.distance = arc.head, above - arc.cost
                    offers += (arc.back > 0) & (above - arc.cost < target[arc.head])
            scanned = batch_end
            for offer in entries[used:offers]:
                node, label = offer.node, offer.distance
                if label < target[node]:
                    target[node] = label
                    if label - price[node] == level:
                        order[reached] = node
                        reached += 1
                    else:
                        entries[used].node, entries[used].distance = node, label - price[node]
                        _file(entries, buckets, used, level)
                        used += 1
        if waiting == 0:
            break
        level, reached = _next_level(entries, buckets, price, target, order, level, reached)
    for node in range(len(price)):
        price[node] = min(target[node], price[node] + level)
    return reached


@njit(cache=True, nogil=True)
def _next_level(
    entries: Records,
    buckets: Ints,
    price: Ints,
    target: Ints,
    order: Ints,
    level: int,
    reached: int,
) -> tuple[int, int]:
    """Empty the nearest bucket: its nearest nodes join `order`, and the rest are filed anew."""
    bucket = 0
    while buckets[bucket] < 0:
        bucket += 1
        if bucket == _BUCKETS:
            raise ValueError("No flow meets the supplies.")
    shift = bucket // 16 * 4
    level = (level >> shift & ~15 | bucket & 15) << shift
    entry, buckets[bucket] = buckets[bucket], -1
    while entry >= 0:
        node, distance = entries[entry].node, entries[entry].distance
        following = entries[entry].next
        if distance == target[node] - price[node]:
            if distance == level:
                order[reached] = node
                reached += 1
            else:
                _file(entries, buckets, entry, level)
        entry = following
    return level, reached
