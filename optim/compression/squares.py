"""The set-off that leaves the least sum of squared liabilities (§3.1).

A first-order method finds prices, which give a lower bound and nearly the answer. Minimum-cost
flows then make that answer exact in net positions, and improve it in ever smaller steps.
"""

from collections.abc import Callable

import numpy as np
from numba import njit

from graphops.arrays import Floats, Ints
from optim.compression.circuit import Circuit
from optim.compression.min_cost_flow import PricedFlow, cheapest_flow, cost_limit

_PRIMAL_STEP = 0.004
_ITERATIONS_PER_CALL = 50
_MOST_CALLS = 100
_PRICE_RANGE = 2**61
_FLOAT_MARGIN = 1e-9


def least_squares(
    circuit: Circuit, gap: float, keep_going: Callable[[], bool]
) -> tuple[Ints, bool]:
    """Return what each arc has left, and whether that is proven least within `gap`.

    When the search is stopped early on, what is left may not keep the net positions.
    """
    guess, price = _relax(circuit, gap, keep_going)
    bound = _lower_bound(circuit, price)
    start = np.minimum(np.rint(guess).astype(np.int64), circuit.amount)
    left, _, found, _ = _move(circuit, start, price, None, keep_going)
    if not found:
        return left, False
    reach, gained = max(int(np.abs(left - start).max()), 1), False
    while bound < (1 - gap + _FLOAT_MARGIN) * _cost(circuit, left):
        moved, new_price, found, _ = _move(circuit, left, price, reach, keep_going)
        if not found:
            return left, False
        change = _change(circuit, left, moved)
        if change >= 0 and reach == 1:
            return left, _costs_were_exact(circuit, left, price)
        price, bound = new_price, max(bound, _lower_bound(circuit, new_price))
        if change < 0:
            left = moved
            if gained:  # Two gains in a row call for longer steps.
                reach = min(2 * reach, int(circuit.amount.max()))
        else:
            reach = (reach + 3) // 4
        gained = change < 0
    return left, True


def _cost(circuit: Circuit, left: Ints | Floats) -> float:
    return float(np.square(left[: circuit.debt_count] + circuit.barred * 1.0).sum())


def _costs_were_exact(circuit: Circuit, left: Ints, price: Floats) -> bool:
    """Whether no cycle of single units can have been hidden by the limit on costs.

    If no such cycle lowers the cost, then by convexity no larger change does.
    """
    slopes = _slopes(circuit, left, price, 1)[np.r_[left < circuit.amount, left > 0]]
    return bool(-slopes.min(initial=0) <= cost_limit(circuit.size) // circuit.size)


def _relax(circuit: Circuit, gap: float, keep_going: Callable[[], bool]) -> tuple[Floats, Floats]:
    """Remainders in fractions that nearly keep the net positions, and the nodes' prices."""
    tail, head, amount = circuit.tail, circuit.head, circuit.amount.astype(float)
    supply = circuit.net_outflow(circuit.amount).astype(float)
    degree = np.bincount(np.concatenate([tail, head]), minlength=circuit.size)
    step = 1 / (2 * _PRIMAL_STEP * np.maximum(degree, 1))
    left, price = amount.copy(), np.zeros(circuit.size)
    for _ in range(_MOST_CALLS):
        _iterate(tail, head, amount, circuit.barred, supply, step, left, price)
        missing = supply - np.bincount(tail, left, len(price)) + np.bincount(head, left, len(price))
        cost = _cost(circuit, left)
        doubt = abs(cost - _lower_bound(circuit, price)) + np.abs(price * missing).sum()
        if doubt <= max(gap / 100, _FLOAT_MARGIN) * cost or not keep_going():
            break
    return left, price


@njit(cache=True, nogil=True)
def _iterate(
    tail: Ints,
    head: Ints,
    amount: Floats,
    barred: Ints,
    supply: Floats,
    step: Floats,
    left: Floats,
    price: Floats,
) -> None:
    """Take some steps of primal-dual hybrid gradient on `left` and `price`, in place."""
    missing = np.empty(len(price))
    for _ in range(_ITERATIONS_PER_CALL):
        for node in range(len(price)):
            missing[node] = supply[node]
        for arc in range(len(left)):
            wanted = left[arc] + _PRIMAL_STEP * (price[tail[arc]] - price[head[arc]])
            if arc < len(barred):
                wanted -= 2 * _PRIMAL_STEP * barred[arc]
                wanted *= 1 / (1 + 2 * _PRIMAL_STEP)
            wanted = min(max(wanted, 0.0), amount[arc])
            missing[tail[arc]] -= 2 * wanted - left[arc]
            missing[head[arc]] += 2 * wanted - left[arc]
            left[arc] = wanted
        for node in range(len(price)):
            price[node] += step[node] * missing[node]


def _lower_bound(circuit: Circuit, price: Floats) -> float:
    """The Lagrangian bound, which holds at any prices."""
    tension = price[circuit.tail] - price[circuit.head]
    left = np.where(tension > 0, circuit.amount, 0.0)
    debts = slice(circuit.debt_count)
    left[debts] = np.clip(np.rint(tension[debts] / 2) - circuit.barred, 0, circuit.amount[debts])
    return _cost(circuit, left) + float((tension * (circuit.amount - left)).sum())


def _slopes(circuit: Circuit, left: Ints, price: Floats, reach: int) -> Ints:
    """The cost per unit, net of prices, of raising each arc by `reach`, then of lowering it."""
    whole = np.rint(np.clip(price, -_PRICE_RANGE, _PRICE_RANGE)).astype(np.int64)
    tension, debts = whole[circuit.tail] - whole[circuit.head], slice(circuit.debt_count)
    owed = left[debts] + circuit.barred
    up = circuit.on_debts(2 * owed + np.minimum(circuit.amount - left, reach)[debts])
    down = circuit.on_debts(2 * owed - np.minimum(left, reach)[debts])
    return np.concatenate([up - tension, tension - down])


def _move(
    circuit: Circuit, left: Ints, price: Floats, reach: int | None, keep_going: Callable[[], bool]
) -> PricedFlow:
    """The best balanced remainders within `reach` of `left`, or with None those nearest to it."""
    room = np.concatenate([circuit.amount - left, left])
    cost, limit = _slopes(circuit, left, price, reach or 1), cost_limit(circuit.size)
    unit = max((reach or 1) // 8, 1)
    if reach is None:
        cost = np.maximum(np.frexp(np.maximum(cost, 1))[1].astype(np.int64), 1)
    else:
        room, cost = np.minimum(room, reach), -(-cost // unit)
    flow, correction, found, whole_price = cheapest_flow(
        np.concatenate([circuit.tail, circuit.head]),
        np.concatenate([circuit.head, circuit.tail]),
        room,
        np.clip(cost, -limit, limit),
        circuit.net_outflow(circuit.amount - left),
        keep_going,
    )
    raised, lowered = np.split(flow, 2)
    return PricedFlow(left + raised - lowered, price + unit * correction, found, whole_price)


def _change(circuit: Circuit, before: Ints, after: Ints) -> int:
    """The exact change in the sum of squares, which int64 cannot hold."""
    changed = np.flatnonzero((before != after)[: circuit.debt_count])
    total = (after + before)[changed] + 2 * circuit.barred[changed]
    return int(((after - before)[changed].astype(object) * total).sum())
