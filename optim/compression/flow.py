"""Minimum-cost flow in int64, by cost scaling with push and relabel."""

import heapq

import numpy as np
from numba import njit

from graphops.arrays import Ints

_FAR = 2**62


def cheapest_flow(tail: Ints, head: Ints, capacity: Ints, cost: Ints, supply: Ints) -> Ints:
    """The cheapest flow whose net outflow is `supply`. There must be one."""
    size, count = len(supply), len(tail)
    source = np.concatenate([tail, head])
    order = np.argsort(source, kind="stable")
    slot = np.empty_like(order)
    slot[order] = np.arange(2 * count)
    first = np.searchsorted(source[order], np.arange(size + 1))
    target = np.concatenate([head, tail])[order]
    mate = np.roll(slot, count)[order]
    room = np.concatenate([capacity, 0 * capacity])[order]
    excess, price = supply.copy(), np.zeros(size, dtype=np.int64)
    exact = cost * (size + 1)
    top = int(exact.max()).bit_length() // 4 * 4 if cost.max() > 1 else 0
    for shift in range(top, -1, -4):
        price <<= 4
        rounded = exact >> shift
        _refine(
            first, target, mate, room, np.concatenate([rounded, -rounded])[order], excess, price
        )
    return np.asarray(room[slot[count:]])


@njit(cache=True, nogil=True)
def _refine(
    first: Ints, target: Ints, mate: Ints, room: Ints, cost: Ints, excess: Ints, price: Ints
) -> None:
    size = len(price)
    for node in range(size):
        for arc in range(first[node], first[node + 1]):
            if cost[arc] + price[target[arc]] < price[node]:
                excess[node] -= room[arc]
                excess[target[arc]] += room[arc]
                room[mate[arc]] += room[arc]
                room[arc] = 0
    while excess.max() > 0:
        _reprice(first, target, mate, room, cost, excess, price)
        current = first[:-1].copy()
        queue = list(np.flatnonzero(excess > 0))
        relabels = 0
        for node in queue:
            if relabels > size:
                break
            while excess[node] > 0:
                arc = current[node]
                if arc == first[node + 1]:
                    least = _FAR
                    for arc in range(first[node], first[node + 1]):
                        if room[arc] > 0:
                            least = min(least, cost[arc] + price[target[arc]])
                    price[node], current[node] = least + 1, first[node]
                    relabels += 1
                elif room[arc] > 0 and cost[arc] + price[target[arc]] < price[node]:
                    moved, other = min(room[arc], excess[node]), target[arc]
                    if -moved < excess[other] <= 0:
                        queue.append(other)
                    room[arc] -= moved
                    room[mate[arc]] += moved
                    excess[node] -= moved
                    excess[other] += moved
                else:
                    current[node] += 1


@njit(cache=True, nogil=True)
def _reprice(
    first: Ints, target: Ints, mate: Ints, room: Ints, cost: Ints, excess: Ints, price: Ints
) -> None:
    distance = np.where(excess < 0, 0, _FAR)
    heap = [(0, node) for node in np.flatnonzero(excess < 0)]
    waiting, level = (excess > 0).sum(), 0
    while waiting:
        level, node = heapq.heappop(heap)
        if level > distance[node]:
            continue
        waiting -= excess[node] > 0
        for arc in range(first[node], first[node + 1]):
            other = target[arc]
            reach = level + price[node] - cost[arc] - price[other] + 1
            if reach < distance[other] and room[mate[arc]] > 0:
                distance[other] = reach
                heapq.heappush(heap, (reach, other))
    price += np.minimum(distance, level)
