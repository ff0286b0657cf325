"""Without time, remainders are a flow: shortfalls pass along debts to those with cash to spare.

These flows are exact, so they see the cent that SCIP's tolerance hides.
"""

import numpy as np

from graphops.arrays import Flags, Floats, Ints, sum_by
from optim.compression.min_cost_flow import PricedFlow, cheapest_flow, cost_limit
from optim.model.components import components
from optim.objectives.fewest.open_items import OpenItems
from optim.options import SolveOptions

_COST_STEPS = 10_000


def cheapest_remainders(
    counting: OpenItems, is_open: Flags, weight: Floats, options: SolveOptions
) -> Ints | None:
    """The least weighted remainders on the open items, which must have no `bottlenecks`."""
    steps = min(_COST_STEPS, cost_limit(len(counting.shortfall) + 1))
    cost = np.rint(np.minimum(weight / weight.min(), steps)).astype(np.int64)
    spare = np.maximum(-counting.excess, 0)
    flow = _pass_on(counting, _room(counting, is_open), cost, spare, options)
    return counting.least_left + flow.amount[: len(cost)] if flow.found else None


def bottlenecks(counting: OpenItems, is_open: Flags, options: SolveOptions) -> list[Ints]:
    """Lists of cleared items, one in each of which must be open however long there is to pay.

    Each is what a group of parties owes outsiders, when the group cannot pay all of it.
    """
    network, room = counting.problem.network, _room(counting, is_open)
    stuck = _stuck_entities(counting, room, options)
    inner = stuck[network.debtor] & stuck[network.creditor]
    count, group = components(network.debtor[inner], network.creditor[inner], len(stuck))
    leaving = stuck[network.debtor] & ~inner
    lacking = sum_by(group[stuck], counting.excess[stuck], count)
    lacking -= sum_by(group[network.debtor[leaving]], room[leaving], count)
    cleared = np.flatnonzero(leaving & ~is_open[counting.item])
    return [
        np.unique(counting.item[cleared[group[network.debtor[cleared]] == short]])
        for short in np.flatnonzero(lacking > 0)
    ]


def _room(counting: OpenItems, is_open: Flags) -> Ints:
    return np.where(is_open[counting.item], counting.most_left - counting.least_left, 0)


def _stuck_entities(counting: OpenItems, room: Ints, options: SolveOptions) -> Flags:
    """The side of a minimum cut that holds the shortfalls which cannot be passed on."""
    exits = np.abs(counting.excess) + (counting.excess > 0)
    price = _pass_on(counting, room, np.zeros_like(room), exits, options).price
    # No arc with room falls as far as the widest gap between prices, so none crosses it.
    height = price[:-1] - price[-1]
    levels = np.unique(np.clip(np.append(height, [0, 1]), 0, 1))
    return np.asarray(height > levels[np.diff(levels).argmax()])


def _pass_on(
    counting: OpenItems, room: Ints, cost: Ints, exits: Ints, options: SolveOptions
) -> PricedFlow:
    """Route the shortfalls to a sink. Leaving through a party that lacks cash itself costs 1."""
    network, lacking = counting.problem.network, np.maximum(counting.excess, 0)
    last = network.entity_count
    return cheapest_flow(
        np.concatenate([network.debtor, np.arange(last)]),
        np.concatenate([network.creditor, np.full(last, last)]),
        np.concatenate([room, exits]),
        np.concatenate([cost, lacking > 0]),
        np.append(lacking, -lacking.sum()),
        options.keep_going("placing shortfalls"),
    )
