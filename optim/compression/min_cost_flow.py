"""Minimum-cost flow in int64, by push-relabel with exact prices."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from graphops.arrays import Floats, Ints
from optim.compression import push_relabel

# The graph is reversed this often: one direction suits many sources, and the other many sinks.
_ROUNDS_PER_TURN = 4
_ROUNDS_BEFORE_SCALING = 160
_BITS_PER_SCALE = 5
_PRICE_LIMIT = 2**60


class PricedFlow(NamedTuple):
    """A flow within the capacities. Once `found`, it is balanced and the cheapest such.

    No arc with room then costs less than the price of its tail less that of its head.
    """

    amount: Ints
    price: Floats
    found: bool
    # Whole prices at which that holds exactly. `price` may be off by a fraction of a unit.
    whole_price: Ints


def cost_limit(size: int) -> int:
    """The largest cost with which the price of a path through `size` nodes fits in int64."""
    return max(_PRICE_LIMIT // 4 // (size + 1) ** 2, 1)


def cheapest_flow(
    tail: Ints, head: Ints, capacity: Ints, cost: Ints, supply: Ints, keep_going: Callable[[], bool]
) -> PricedFlow:
    """Find the cheapest flow whose net outflow is `supply`. There must be one."""
    residual = _Residual(tail, head, capacity, supply)
    # Prices may be off by 1 per arc, which on these costs adds up to less than 1 on any cycle.
    scale = len(supply) + 1
    exact = cost * scale
    # Going straight to the exact costs is mostly faster, but only scaling bounds the work.
    found = residual.balance(exact, 0, keep_going, _ROUNDS_BEFORE_SCALING)
    if not found:
        coarsest = int(np.abs(exact).max()).bit_length() - _BITS_PER_SCALE
        shifts = [*range(coarsest, 0, -_BITS_PER_SCALE), 0]
        found = all(keep_going() and residual.balance(exact, bits, keep_going) for bits in shifts)
    return PricedFlow(
        residual.arcs["back"][residual.slot],
        residual.price / scale,
        found,
        _whole(residual.price, scale),
    )


def _whole(price: Ints, scale: int) -> Ints:
    """Divide by `scale`, rounding at a remainder that no price has, so no error of 1 survives."""
    unused = np.bincount(price % scale, minlength=scale).argmin()
    return np.asarray((price - unused) // scale)


class _Residual:
    """A flow within the capacities, its nodes' excesses, and prices at which it is cheapest."""

    def __init__(self, tail: Ints, head: Ints, capacity: Ints, supply: Ints) -> None:
        size = len(supply)
        degree = np.bincount(tail, minlength=size) + np.bincount(head, minlength=size)
        self.first = np.concatenate([[0], np.cumsum(degree)])
        self.arcs = np.zeros(2 * len(tail), dtype=push_relabel.ARC)
        self.slot = np.empty_like(tail)
        push_relabel.link(tail, head, capacity, self.first.copy(), self.arcs, self.slot)
        self.excess, self.price = supply.copy(), np.zeros_like(supply)
        self.scratch = np.empty_like(supply)
        # The kernels look a little past the end of the queue.
        self.queue = np.zeros(1 << (size + 16).bit_length(), dtype=np.int64)
        self.entries = np.empty(len(self.arcs) + 1, dtype=push_relabel.ENTRY)

    def balance(
        self, cost: Ints, shift: int, keep_going: Callable[[], bool], patience: int | None = None
    ) -> bool:
        """Try to remove every excess, on costs without their last `shift` bits."""
        push_relabel.set_costs(self.arcs, self.slot, cost >> shift)
        self.price >>= shift
        push_relabel.saturate(self.first, self.arcs, self.excess, self.price)
        turned = False
        for done in itertools.count():
            in_range = np.abs(self.price).max() <= _PRICE_LIMIT >> shift
            if not in_range or done == patience or not self.excess.any() or not keep_going():
                break
            if done and done % _ROUNDS_PER_TURN == 0:
                push_relabel.turn_round(self.arcs, self.excess, self.price)
                turned = not turned
            self._round()
        if turned:
            push_relabel.turn_round(self.arcs, self.excess, self.price)
        self.price <<= shift
        if not in_range:
            self.price[:] = 0
        return not self.excess.any()

    def _round(self) -> None:
        state = (self.first, self.arcs, self.excess, self.price, self.scratch, self.queue)
        reached = self.queue[: push_relabel.reprice(*state, self.entries)]
        # The farthest nodes go first, and gather the excess of the nodes on their way.
        active = reached[self.excess[reached] > 0][::-1]
        self.queue[: len(active)] = active
        self.scratch[:] = self.first[:-1]
        push_relabel.discharge(*state, len(active))
