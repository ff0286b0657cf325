"""What the rules say about each edge and entity alone, worked out exactly in integers."""

from dataclasses import dataclass

import numpy as np

from graphops.arrays import Floats, Ints
from optim.model.problem import NoScheduleError, Problem


@dataclass(frozen=True, eq=False)
class Limits:
    """The tightest `floor` and `ceiling` on cumulative payments that an edge's own rules imply.

    Both are read-only and never fall. `largest` is the most an edge can pay in one period.
    No entity has a use for more than its `most_injected`.
    """

    floor: Ints
    ceiling: Ints
    largest: Ints
    most_injected: Floats


def limits_of(problem: Problem) -> Limits:
    """Raises NoScheduleError when an edge or an entity cannot meet its own rules."""
    floor, ceiling = problem.floor, problem.most_paid
    if problem.ceiling is not None:
        ceiling = np.minimum.accumulate(ceiling[::-1])[::-1]
    largest = ceiling[-1]
    if problem.max_payment is not None:
        largest = np.minimum(largest, problem.max_payment)
        ceiling = _reachable(ceiling, largest)
    if floor is None:
        floor = np.broadcast_to(np.int64(0), ceiling.shape)
    else:
        floor = np.maximum.accumulate(np.maximum(floor, 0))
        for row in range(problem.periods - 2, -1, -1):
            floor[row] = np.maximum(floor[row], floor[row + 1] - largest)
    if (ceiling[0] < 0).any() or (problem.floor is not None and (floor > ceiling).any()):
        raise NoScheduleError("A liability cannot be paid as early as the rules demand.")
    if has_hard_rules(problem):
        _check_funding(problem, floor, ceiling)
    return Limits(floor, ceiling, largest, _most_injected(problem, ceiling))


def has_hard_rules(problem: Problem) -> bool:
    """Whether a plan could break a rule although it pays only what is owed, within cash."""
    return (
        problem.floor is not None
        or problem.pro_rata_tolerance is not None
        or keeps_minimum(problem)
        or bool((problem.network.cash_flows.amount < 0).any() or (problem.network.cash < 0).any())
    )


def keeps_minimum(problem: Problem) -> bool:
    return problem.min_cash is not None and bool(problem.min_cash.any())


def _reachable(ceiling: Ints, largest: Ints) -> Ints:
    reachable = ceiling.copy()
    before = np.zeros_like(largest)
    for row in reachable:
        before = np.minimum(row, before + largest, out=row)
    return reachable


def _check_funding(problem: Problem, floor: Ints, ceiling: Ints) -> None:
    """Catch a shortfall of a single minor unit, which floats would take for rounding."""
    network = problem.network
    short = received = np.zeros(network.entity_count, dtype=np.int64)
    for row in range(problem.periods):
        needed = network.by_debtor(floor[row]) - problem.funds[row]
        short = np.maximum(short, needed - received)
        received = network.by_creditor(ceiling[row])
        if problem.min_cash is not None:
            short = np.maximum(short, needed - received + problem.min_cash)
    if sum(short[short > 0].tolist()) > problem.bailout_budget:
        raise NoScheduleError("An entity cannot fund what the rules demand of it.")


def _most_injected(problem: Problem, ceiling: Ints) -> Floats:
    network = problem.network
    if not problem.bailout_budget:
        return np.zeros(network.entity_count)
    needed = network.by_debtor(ceiling[-1]) / float(problem.cash_fraction) - problem.funds.min(0)
    if problem.min_cash is not None:
        needed += problem.min_cash
    most: Floats = needed.clip(0, problem.bailout_budget)
    return most
