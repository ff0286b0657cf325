"""Split a network into large parts that share no party, and join their schedules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from graphops.arrays import Flags, Ints
from graphops.network import Events, Network
from graphops.prices import PAIR_RULES
from optim.model.problem import Prices, Schedule

# Below this many edges, a part solves faster than it travels to a worker.
LARGE_PART = 20_000


@dataclass(frozen=True, eq=False)
class Part:
    """A network of its own, with flags that mark its parties and edges in the whole one."""

    network: Network
    entities: Flags
    edges: Flags


def components(debtor: Ints, creditor: Ints, size: int) -> tuple[int, Ints]:
    """How many groups these debts join the parties into, and each party's group."""
    links = coo_array((np.ones(len(debtor)), (debtor, creditor)), (size, size))
    count, labels = connected_components(links, directed=False)
    return count, labels.astype(np.int64)


def whole(network: Network) -> Part:
    return Part(network, np.ones(network.entity_count, bool), np.ones(network.edge_count, bool))


def split(network: Network) -> list[Part]:
    """Each large connected component, with all the small ones added to the first."""
    if network.edge_count < 2 * LARGE_PART:
        return [whole(network)]
    count, component = components(network.debtor, network.creditor, network.entity_count)
    large = np.flatnonzero(np.bincount(component[network.debtor], minlength=count) >= LARGE_PART)
    if len(large) < 2:
        return [whole(network)]
    component[~np.isin(component, large)] = large[0]
    return [_part(network, component == label) for label in large]


def join(parts: Sequence[Part], schedules: Sequence[Schedule]) -> Schedule:
    """One schedule from those of the parts, none of which injects cash."""
    if len(parts) == 1:
        return schedules[0]
    periods = len(schedules[0].paid)
    paid = np.empty((periods, len(parts[0].edges)), dtype=np.int64)
    cash_prices = np.full((periods, len(parts[0].entities)), np.nan)
    prices: Prices = {}
    for part, schedule in zip(parts, schedules, strict=True):
        paid[:, part.edges] = schedule.paid
        if schedule.cash_prices is not None:
            cash_prices[:, part.entities] = schedule.cash_prices
        for rule, table in (schedule.prices or {}).items():
            columns = part.edges if rule in PAIR_RULES else part.entities
            prices.setdefault(rule, np.zeros((periods, len(columns))))[:, columns] = table
    return Schedule(
        paid,
        None,
        sum(schedule.objective for schedule in schedules),
        sum(schedule.lower_bound for schedule in schedules),
        ", ".join(dict.fromkeys(schedule.solver for schedule in schedules)),
        any(schedule.timed_out for schedule in schedules),
        cash_prices,
        None if any(schedule.prices is None for schedule in schedules) else prices,
    )


def _part(network: Network, entities: Flags) -> Part:
    edges = entities[network.debtor]
    renumbered = _positions(entities)
    inner = replace(
        network,
        entities=network.entities[entities],
        debtor=renumbered[network.debtor[edges]],
        creditor=renumbered[network.creditor[edges]],
        amount=network.amount[edges],
        weight=network.weight[edges],
        cash=network.cash[entities],
        min_cash=network.min_cash[entities],
        arrivals=_events_on(network.arrivals, edges),
        cash_flows=_events_on(network.cash_flows, entities),
        due=_events_on(network.due, edges),
        due_days=_events_on(network.due_days, edges),
        openings=_events_on(network.openings, edges),
        credit_line=None if network.credit_line is None else network.credit_line[entities],
        set_off_caps=None if network.set_off_caps is None else network.set_off_caps[entities],
        most_set_off=None if network.most_set_off is None else network.most_set_off[edges],
        nets=None if network.nets is None else network.nets[entities],
        follows=None if network.follows is None else network.follows[edges],
    )
    return Part(inner, entities, edges)


def _positions(chosen: Flags) -> Ints:
    return np.cumsum(chosen) - 1


def _events_on(events: Events, chosen: Flags) -> Events:
    inside = events.select(chosen[events.index])
    return replace(inside, index=_positions(chosen)[inside.index])
