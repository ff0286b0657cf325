"""Take a circulation apart into short cycles, by searching from both ends of each edge."""

from typing import NamedTuple

import numpy as np
from numba import njit

from graphops.arrays import Ints


class _Search(NamedTuple):
    """A breadth-first search along the edges, or against them.

    Party i's edges that may have flow left are `edges[first[i]:last[i]]`, and lead to `other`. The
    search with the number `seen[i]` was the last to reach party i, by the edge `via[i]`.
    """

    first: Ints
    last: Ints
    edges: Ints
    other: Ints
    seen: Ints
    via: Ints
    queue: Ints


def shortest_cycles(
    debtor: Ints, creditor: Ints, amount: Ints, size: int
) -> tuple[Ints, Ints, Ints]:
    """Each cycle's amount, where its parties end, and all their parties. Edges are sorted pairs."""
    pair, reverse = debtor * size + creditor, creditor * size + debtor
    back = np.minimum(np.searchsorted(pair, reverse), len(pair) - 1)
    mutual = np.where(pair[back] == reverse, np.minimum(amount, amount[back]), 0)
    twos, left = np.flatnonzero((mutual > 0) & (debtor < creditor)), amount - mutual
    order = np.argsort(-left, kind="stable")
    along, against = _search(debtor, creditor, order, size), _search(creditor, debtor, order, size)
    amounts, ends, members = _take_apart(debtor, creditor, left, order, along, against)
    return (
        np.concatenate([mutual[twos], amounts]),
        np.concatenate([2 * np.arange(1, len(twos) + 1), 2 * len(twos) + ends]),
        np.concatenate([np.column_stack([debtor[twos], creditor[twos]]).ravel(), members]),
    )


def _search(start: Ints, end: Ints, order: Ints, size: int) -> _Search:
    edges = order[np.argsort(start[order], kind="stable")]
    bounds = np.searchsorted(start[edges], np.arange(size + 1))
    room = (np.zeros(size, dtype=np.int64) for _ in range(3))
    return _Search(bounds[:-1].copy(), bounds[1:].copy(), edges, end[edges], *room)


@njit(cache=True, nogil=True)
def _take_apart(
    debtor: Ints, creditor: Ints, left: Ints, order: Ints, along: _Search, against: _Search
) -> tuple[Ints, Ints, Ints]:
    # Each cycle uses up an edge, so there are no more cycles than edges.
    amounts, ends = np.zeros_like(left), np.zeros_like(left)
    members, path = np.zeros_like(left), np.zeros_like(along.seen)
    count = used = 0
    for edge in order:
        while left[edge]:
            meeting = _meet(left, along, against, creditor[edge], debtor[edge], count + 1)
            length, party = 0, meeting
            while party != debtor[edge]:
                path[length] = against.via[party]
                length, party = length + 1, creditor[against.via[party]]
            # The rest of the cycle is found backwards, from the meeting to the edge.
            turn, party = length, meeting
            while party != creditor[edge]:
                path[length] = along.via[party]
                length, party = length + 1, debtor[along.via[party]]
            path[length] = edge
            length += 1
            if used + length > len(members):
                members = np.concatenate((members, members))
            amounts[count] = left[edge]
            for step in range(length):
                amounts[count] = min(amounts[count], left[path[step]])
            for step in range(length):
                left[path[step]] -= amounts[count]
                members[used + step] = debtor[
                    path[step if step < turn else turn + length - 1 - step]
                ]
            used += length
            ends[count] = used
            count += 1
    return amounts[:count], ends[:count], members[:used]


@njit(cache=True, nogil=True)
def _meet(left: Ints, along: _Search, against: _Search, start: int, goal: int, number: int) -> int:
    """A party on a short path from `start` to `goal`. A circulation always has such a path."""
    along.queue[0], along.seen[start] = start, number
    against.queue[0], against.seen[goal] = goal, number
    done, queued, work = np.zeros(2, np.int64), np.ones(2, np.int64), np.zeros(2, np.int64)
    while True:
        # The side that will have done less goes on, which keeps the search away from hubs.
        forwards = work[0] + _next_work(along, done[0])
        side = 0 if forwards <= work[1] + _next_work(against, done[1]) else 1
        search, opposite = (along, against) if side == 0 else (against, along)
        party = search.queue[done[side]]
        work[side] += _next_work(search, done[side])
        done[side] += 1
        for at in range(search.first[party], search.last[party]):
            edge, reached = search.edges[at], search.other[at]
            if not left[edge]:
                first = search.first[party]
                search.edges[at], search.other[at] = search.edges[first], search.other[first]
                search.first[party] += 1
            elif search.seen[reached] != number:
                search.seen[reached], search.via[reached] = number, edge
                if opposite.seen[reached] == number:
                    return int(reached)
                search.queue[queued[side]] = reached
                queued[side] += 1


@njit(cache=True, nogil=True, inline="always")
def _next_work(search: _Search, done: int) -> int:
    party = search.queue[done]
    return int(search.last[party] - search.first[party])
