"""The set-off that leaves the least weighted liability: the linear program of §3.1."""

from collections.abc import Callable

import numpy as np

from graphops.arrays import Floats, Ints
from optim.compression.circuit import Circuit
from optim.compression.min_cost_flow import cheapest_flow, cost_limit

_MOST_DECIMALS = 15
_FLOAT_NOISE = 4 * np.finfo(float).eps


def least_weighted(
    circuit: Circuit, weight: Floats, gap: float, keep_going: Callable[[], bool]
) -> tuple[Ints, Floats | None]:
    """Return what each arc has left, and the nodes' prices if they prove that least.

    When the search is stopped, what is left may not keep the net positions.
    """
    cost, error = whole_costs(weight, cost_limit(circuit.size))
    supply = circuit.net_outflow(circuit.amount)
    left, _, found, price = cheapest_flow(
        circuit.tail, circuit.head, circuit.amount, circuit.on_debts(cost), supply, keep_going
    )
    debts = slice(circuit.debt_count)
    doubt = (error * circuit.amount[debts]).sum()
    if not found or doubt > gap * (cost * left[debts].astype(float)).sum():
        return left, None
    return left, (price - price.min()) * (weight.max() / cost.max())


def whole_costs(weight: Floats, limit: int) -> tuple[Ints, Floats]:
    """Integers up to `limit` in proportion to the weights, and how far each is from that."""
    heaviest = weight.max()
    if weight.min() == heaviest:
        return np.ones(len(weight), dtype=np.int64), np.zeros(len(weight))
    for decimals in range(_MOST_DECIMALS + 1):
        if heaviest > 2**48 / 10**decimals:
            break
        scaled = weight * 10**decimals
        if np.allclose(np.rint(scaled), scaled, rtol=_FLOAT_NOISE, atol=0):
            cost = np.rint(scaled).astype(np.int64)
            cost //= np.gcd.reduce(cost)
            if cost.max() <= limit:
                return cost, np.zeros(len(weight))
            break
    scaled = weight / heaviest * min(limit, 2**48)
    return np.rint(scaled).astype(np.int64), np.abs(np.rint(scaled) - scaled)
