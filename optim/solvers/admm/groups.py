"""What each agent is told, and how agents are grouped.

An agent is one entity. It holds its own cash and one *end* of each liability that it owes or is
owed. A group is the agents of one host, stacked into arrays.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from graphops.arrays import Flags, Floats, Ints
from optim.model.problem import Problem
from optim.solvers.first_order.limits import Limits, keeps_minimum


@dataclass(frozen=True, eq=False)
class Group:
    """Tables have a row per agent or end, and a column per period. Amounts are in minor units."""

    # The public policy.
    period_weight: Floats
    lateness_weight: float
    cash_fraction: float
    # By agent.
    funds: Floats
    min_cash: Floats | None
    # By end. Only the creditor has the weight, which may reflect its net worth.
    agent: Ints
    owes: Flags
    weight: Floats
    floor: Floats
    ceiling: Floats
    largest: Floats
    due: Floats | None
    # The ends whose counterparty is on each host, and the order that sorts the replies by end.
    outgoing: dict[int, Ints]
    incoming: Ints


def make_groups(problem: Problem, limits: Limits, count: int) -> list[Group]:
    """Up to `count` runs of entities, with about as many ends in each."""
    network = problem.network
    size = network.entity_count
    entity = np.concatenate([network.debtor, network.creditor])
    work = (np.bincount(entity, minlength=size) + 1).cumsum()
    cuts = np.arange(size + 1)
    if count < size:
        inner = np.searchsorted(work, work[-1] * np.arange(1, count) / count)
        cuts = np.unique([0, *inner, size])
    host = np.repeat(np.arange(len(cuts) - 1), np.diff(cuts))
    return [_group(problem, limits, entity, host, slice(*run)) for run in pairwise(cuts)]


def _group(problem: Problem, limits: Limits, entity: Ints, host: Ints, agents: slice) -> Group:
    network = problem.network
    # All debtors' ends come first, in the order of the edges.
    ends = np.flatnonzero((agents.start <= entity) & (entity < agents.stop))
    owes = ends < network.edge_count
    edge = ends - network.edge_count * ~owes
    other = host[np.where(owes, network.creditor[edge], network.debtor[edge])]
    sent, received = np.lexsort((owes, edge, other)), np.lexsort((~owes, edge, other))

    def by_end(table: Ints) -> Floats:
        return np.ascontiguousarray(table[:, edge].T, dtype=float)

    min_cash = problem.min_cash if keeps_minimum(problem) else None
    return Group(
        period_weight=problem.period_weight[1:],
        lateness_weight=problem.lateness_weight,
        cash_fraction=float(problem.cash_fraction),
        funds=np.ascontiguousarray(problem.funds[:, agents].T, dtype=float),
        min_cash=None if min_cash is None else min_cash[agents, None].astype(float),
        agent=entity[ends] - agents.start,
        owes=owes,
        weight=np.where(owes, 0.0, problem.liability_weight[edge]),
        floor=by_end(limits.floor),
        ceiling=by_end(limits.ceiling),
        largest=limits.largest[edge, None].astype(float),
        due=by_end(problem.due) if problem.lateness_weight else None,
        outgoing={int(peer): sent[other[sent] == peer] for peer in np.unique(other)},
        incoming=np.argsort(received),
    )
