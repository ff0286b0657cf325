"""Greedy cycle removal by topological sort (§3.1)."""

from collections.abc import Callable

import numpy as np
from numba import njit

from graphops.arrays import Indices, Ints

_STEPS_PER_CALL = 40_000_000
_OFF_WALK = -1
_SORTED = -2


def cancel_cycles(
    debtor: Ints, creditor: Ints, amount: Ints, keep_going: Callable[[], bool] = lambda: True
) -> tuple[Ints, bool]:
    """Return what is set off on each edge, and whether the rest is free of cycles.

    `keep_going` is asked several times a second. If it says no, the set-off so far is returned.
    """
    live = np.flatnonzero(amount)
    live = live[np.argsort(debtor[live], kind="stable")]
    size = int(max(debtor.max(initial=0), creditor.max(initial=0))) + 1
    first = np.searchsorted(debtor[live], np.arange(size + 1))
    head, left, current = creditor[live], amount[live], first[:-1] - 1
    # Cycles are long, so all that a step reads is kept by party, where the cache can hold it.
    owed, successor = np.zeros(size, dtype=np.int64), np.zeros(size, dtype=np.int32)
    place, walk = np.full(size, _OFF_WALK, dtype=np.int32), np.zeros(size, dtype=np.int32)
    root, length = 0, 0
    while True:
        root, length = _walk(first, head, left, current, owed, successor, place, walk, root, length)
        if root == size or not keep_going():
            break
    left[current[owed > 0]] = owed[owed > 0]
    set_off = np.zeros_like(amount)
    set_off[live] = amount[live] - left
    return set_off, root == size


@njit(cache=True, nogil=True)
def _walk(
    first: Ints,
    head: Ints,
    left: Ints,
    current: Ints,
    owed: Ints,
    successor: Indices,
    place: Indices,
    walk: Indices,
    root: int,
    length: int,
) -> tuple[int, int]:
    """Follow debts from debtor to creditor until the walk meets itself, and cancel that cycle.

    A party that owes only sorted parties is on no cycle, and is sorted next. The walk and each
    party's `current` edge outlive a cancellation: starting afresh would take quadratic time.
    What is left of that edge is in `owed`, not in `left`.
    """
    steps = 0
    while root < len(place) and steps < _STEPS_PER_CALL:
        steps += 1
        if length == 0:
            if place[root] == _SORTED:
                root += 1
                continue
            walk[0], place[root], length = root, 0, 1
        entity = walk[length - 1]
        start = place[successor[entity]]
        if owed[entity] == 0 or start == _SORTED:
            edge = current[entity]
            if owed[entity] > 0:
                left[edge], owed[entity] = owed[entity], 0
            edge = current[entity] = edge + 1
            if edge == first[entity + 1]:
                place[entity] = _SORTED
                length -= 1
            else:
                successor[entity], owed[entity], left[edge] = head[edge], left[edge], 0
        elif start == _OFF_WALK:
            walk[length], place[successor[entity]] = successor[entity], length
            length += 1
        else:
            steps += length - start
            length = _cancel(owed, place, walk, start, length)
    return root, length


@njit(cache=True, nogil=True)
def _cancel(owed: Ints, place: Indices, walk: Indices, start: int, length: int) -> int:
    """Cancel the cycle walk[start:length], and return the length of the walk that survives."""
    least, weakest = owed[walk[start]], start
    for step in range(start + 1, length):
        if owed[walk[step]] < least:
            least, weakest = owed[walk[step]], step
    for step in range(start, length):
        owed[walk[step]] -= least
        if step > weakest:
            place[walk[step]] = _OFF_WALK
    return weakest + 1
