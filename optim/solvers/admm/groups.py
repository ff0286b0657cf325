"""What each agent is told, and how agents are grouped.

An agent is one party. It holds its own cash and one *end* of each liability that it owes or is
owed. A group is the agents of one worker, stacked into arrays.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from graphops.arrays import Flags, Floats, Ints
from optim.model.payment_bounds import Limits
from optim.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Group:
    """What one worker's agents know, in minor units: a row per agent or end, by period."""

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
    # The ends whose counterparty is on each worker, and the order that sorts the replies by end.
    outgoing: dict[int, Ints]
    incoming: Ints


def make_groups(problem: Problem, limits: Limits, count: int) -> list[Group]:
    """Up to `count` runs of parties, with about as many ends in each."""
    network = problem.network
    size = network.entity_count
    entity = np.concatenate([network.debtor, network.creditor])
    work = (np.bincount(entity, minlength=size) + 1).cumsum()
    cuts = np.arange(size + 1)
    if count < size:
        inner = np.searchsorted(work, work[-1] * np.arange(1, count) / count)
        cuts = np.unique([0, *inner, size])
    worker = np.repeat(np.arange(len(cuts) - 1), np.diff(cuts))
    return [_group(problem, limits, entity, worker, slice(*run)) for run in pairwise(cuts)]


def _group(problem: Problem, limits: Limits, entity: Ints, worker: Ints, agents: slice) -> Group:
    network = problem.network
    # All debtors' ends come first, in the order of the edges.
    ends = np.flatnonzero((agents.start <= entity) & (entity < agents.stop))
    owes = ends < network.edge_count
    edge = np.where(owes, ends, ends - network.edge_count)
    other = worker[np.where(owes, network.creditor[edge], network.debtor[edge])]
    sent, received = np.lexsort((owes, edge, other)), np.lexsort((~owes, edge, other))

    def by_end(table: Ints) -> Floats:
        return np.ascontiguousarray(table[:, edge].T, dtype=float)

    min_cash = limits.min_cash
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
        largest=limits.step[edge, None].astype(float),
        due=by_end(problem.due) if problem.lateness_weight else None,
        outgoing={int(peer): sent[other[sent] == peer] for peer in np.unique(other)},
        incoming=np.argsort(received),
    )
