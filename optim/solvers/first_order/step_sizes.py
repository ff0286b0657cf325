"""Step sizes, by the diagonal rule of Pock and Chambolle, and how they adapt at a restart.

A variable's step is free to choose. A row's step is its share of the stability limit, divided by
the steps of the variables in it. The shares of the rows that hold a variable add up to 1.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from graphops.arrays import Floats
from optim.solvers.first_order.scaled_problem import ScaledProblem

PRIMAL_BLOCKS = 2
# Larger debts take longer steps, but less than in proportion.
_SIZE_EXPONENT = 0.65
_SMALLEST_AMOUNT = 1e-9
_PACE_SHARE = 0.2
_CLOSING_SHARE = 0.25
_PAIR_SHARE = 0.25
_COST_SHARE = 0.4
_LEAST_SHARE = 0.05
_SAFETY_SHARE = 0.002
_INJECTION_STEP = 0.25
_LARGEST_REBALANCE = 4.0
_BALANCE_RANGE = 1e6
# A restart goes this part of the way, in logarithms, to the steps that the last epoch suggests.
_SHARE_RATE, _STRETCH_RATE, _BALANCE_RATE = 0.3, 0.2, 0.6
# An edge's stretch fades by this power, and stays within this factor of 1.
_STRETCH_MEMORY, _STRETCH_RANGE = 0.8, 10.0
# A distance under this share of the mean says nothing.
_NEGLIGIBLE = 0.01


class StepSize(NamedTuple):
    by_row: Floats
    by_lane: Floats


class Tuning(NamedTuple):
    """What is free to choose in the steps.

    `balance` trades the primal steps against the dual. `stretch` lengthens each edge's step.
    `shares` are those of the spending, closing, pace and pair rows, and then of each convex cost.
    """

    balance: float
    stretch: Floats
    shares: Floats


def first_tuning(model: ScaledProblem, balance: float) -> Tuning:
    problem, costs = model.problem, len(model.costs)
    closing = _CLOSING_SHARE if len(model.data.closing_room) else 0.0
    pair = _PAIR_SHARE if problem.pro_rata_tolerance is not None or problem.milestones else 0.0
    shares = np.array([1 - _PACE_SHARE - closing - pair, closing, _PACE_SHARE, pair])
    if costs:
        shares = np.r_[shares * (1 - _COST_SHARE), np.full(costs, _COST_SHARE / costs)]
    return Tuning(balance, np.ones(len(model.data.amount)), shares)


def step_sizes(model: ScaledProblem, tuning: Tuning) -> list[StepSize]:
    """The steps of each block, in the order of a Point and before the balance."""
    problem, lanes, one = model.problem, model.lanes, np.ones(1)
    shares = tuning.shares * (1 - _SAFETY_SHARE)
    spending_share, closing_share, pace_share, pair_share, *cost_shares = shares
    edge = tuning.stretch * np.maximum(model.data.amount, _SMALLEST_AMOUNT) ** _SIZE_EXPONENT
    out, received = model.by_debtor(edge), model.by_creditor(edge)
    fraction = float(problem.cash_fraction)

    live = np.arange(model.width) < model.horizon
    # A lane with a larger reward has larger prices, so its payments take shorter steps.
    lane = 1 / np.maximum(lanes.reward / (lanes.reward.sum() / problem.periods or 1), 1) ** 0.5
    before = np.append(lane[0], lane[:-1])
    spending_lane = live / np.where(lanes.received_now, lane, np.maximum(lane, before))
    pace_lane = live / (lane + before)
    pace_lane[0] = 0
    cost_lane = live / np.maximum.reduce([lane, before, np.append(lane[0], before[:-1])])

    size = np.maximum(out + received, _SMALLEST_AMOUNT)
    # An injection is in every lane's rows, so it counts once for each.
    room = _INJECTION_STEP * size if problem.bailout_budget else 0.0
    injection = _INJECTION_STEP * size / (live / lane).sum()
    spending_size = size + (1 - fraction) * out + room
    if problem.network.nets is not None:
        spending_size = (2 - fraction) * (spending_size + (1 - fraction) * received)
    if count := len(problem.milestones):
        pair = StepSize(np.tile(pair_share / 2 / count / edge, count), one)
    else:
        share = model.debt_shares if pair_share else 0.0
        pair_size = edge + share * out[model.graph.debtor]
        pair = StepSize(pair_share / 2 / pair_size, one / lane[model.horizon - 1])
    # Each difference in time at most doubles a table's length.
    costs = [
        part / (2 * size if cost.is_by_party else 4**cost.quantity.value * edge)
        for part, cost in zip(cost_shares, problem.convex_costs, strict=True)
    ]
    # Set-off is in one more spending row than a payment is, so it takes shorter steps.
    primal_lane = lane * live
    primal_lane[: problem.first_row] /= 1 + spending_share / 2
    return [
        StepSize(edge, primal_lane),
        StepSize(injection, one),
        StepSize(spending_share / 2 / spending_size, spending_lane),
        StepSize(closing_share / 2 / (size + room), live / lane),
        StepSize(pace_share / 2 / edge, pace_lane),
        StepSize(one / 2 / injection.sum(), one),
        pair,
        StepSize(np.concatenate([np.zeros(0), *costs]), cost_lane),
    ]


def rebalanced(balance: float, primal_moved: float, dual_moved: float) -> float:
    """Go halfway, in logarithms, to the balance at which both squared distances are equal."""
    if not primal_moved and not dual_moved:
        return balance
    factor = math.sqrt(math.sqrt(dual_moved / primal_moved)) if primal_moved else math.inf
    balance *= min(max(factor, 1 / _LARGEST_REBALANCE), _LARGEST_REBALANCE)
    return min(max(balance, 1 / _BALANCE_RANGE), _BALANCE_RANGE)


def balanced(tuning: Tuning, moved: Sequence[Floats]) -> Tuning:
    """The tuning with only its balance adapted, to each row's squared distance `moved`."""
    totals = [float(rows.sum()) for rows in moved]
    primal, dual = sum(totals[:PRIMAL_BLOCKS]), sum(totals[PRIMAL_BLOCKS:])
    return tuning._replace(balance=rebalanced(tuning.balance, primal, dual))


def adapted(
    model: ScaledProblem, tuning: Tuning, edge_steps: Floats, moved: Sequence[Floats]
) -> Tuning:
    """Lengthen the steps of what has far to go, judged by each row's squared distance `moved`.

    An edge's step grows if it moved further than the prices on it. The shares go towards those
    that make the distances of all prices add up to the least.
    """
    paid, _, spending, closing, pace, _, pair, by_cost = moved
    costs = [by_cost[each.rows] for each in model.costs]
    totals = np.array([rows.sum() for rows in (spending, closing, pace, pair, *costs)])
    if not totals.any() or not paid.any():
        return balanced(tuning, moved)
    best = np.sqrt(totals * tuning.shares)
    best = np.maximum(best / best.sum(), _LEAST_SHARE)
    shares = tuning.shares ** (1 - _SHARE_RATE) * best**_SHARE_RATE

    on_party = spending + closing if len(closing) else spending.copy()
    on_edge = pace + pair.reshape(-1, len(pace)).sum(axis=0)
    for scaled, rows in zip(model.costs, costs, strict=True):
        total = on_party if scaled.cost.is_by_party else on_edge
        total += rows
    on_party /= model.by_debtor(edge_steps) + model.by_creditor(edge_steps) + _SMALLEST_AMOUNT
    on_edge += edge_steps * (on_party[model.graph.debtor] + on_party[model.graph.creditor])
    negligible = _NEGLIGIBLE * (paid.mean() + on_edge.mean())
    lead = np.log((paid + negligible) / (on_edge + negligible)) * _STRETCH_RATE
    stretch = tuning.stretch**_STRETCH_MEMORY * np.exp(lead - lead.mean()).clip(0.5, 2)
    return Tuning(
        tuning.balance * (balanced(tuning, moved).balance / tuning.balance) ** _BALANCE_RATE,
        stretch.clip(1 / _STRETCH_RANGE, _STRETCH_RANGE),
        shares / shares.sum(),
    )
