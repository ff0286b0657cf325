"""From a joint solver's set-off, in fractions and slightly unbalanced, to an exact one."""

import numpy as np

from graphops.arrays import Floats, Ints
from optim.compression.circuit import circuit_of
from optim.model.payment_bounds import Limits
from optim.model.problem import Problem
from optim.rounding.max_flow import route

# A set-off this near to a bound, as a share of the debt, is taken to be at the bound.
SET_OFF_NOISE = 1e-6


def round_set_off(problem: Problem, paid: Floats, noise_share: float = SET_OFF_NOISE) -> Ints:
    """A circulation in whole minor units, within the caps, that is near the set-off `paid[0]`.

    The imbalance moves first along debts that are only partly set off, which costs nothing at the
    optimum. Later passes may move more debts, and the last one cannot fail.
    """
    network, limits = problem.network, Limits.of(problem)
    assert network.set_off_caps is not None
    floor, ceiling = np.minimum(limits.floor[0], limits.ceiling[0]), limits.ceiling[0]
    wanted = np.clip(np.rint(paid[0]).astype(np.int64), floor, ceiling)
    noise = noise_share * ceiling
    wanted = np.where(
        wanted >= ceiling - noise, ceiling, np.where(wanted <= floor + noise, floor, wanted)
    )
    circuit = circuit_of(network.debtor, network.creditor, ceiling, network.set_off_caps)
    capped = circuit.head[circuit.debt_count :]
    level = np.minimum(np.r_[wanted, network.by_debtor(wanted)[capped]], circuit.amount)
    excess = -circuit.net_outflow(level)
    low, is_cap = circuit.on_debts(floor), np.arange(len(level)) >= circuit.debt_count
    partly = (low < level) & (level < circuit.amount) | is_cap
    # Setting off what period 1 would pay anyway changes no later period.
    paid_anyway = circuit.on_debts(np.rint(paid[1]).astype(np.int64)).clip(level, circuit.amount)
    for least, most in (
        (np.where(partly, low, level), np.where(is_cap, circuit.amount, paid_anyway)),
        (low, circuit.amount),
        (np.zeros_like(low), circuit.amount),
    ):
        arcs = np.flatnonzero(least < most)
        moved = level[arcs]
        route(circuit.tail[arcs], circuit.head[arcs], least[arcs], moved, most[arcs], excess)
        level[arcs] = moved
    return level[: circuit.debt_count]
