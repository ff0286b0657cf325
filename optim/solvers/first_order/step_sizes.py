"""StepSize sizes, by the diagonal rule of Pock and Chambolle.

A variable's step is free to choose. A row's step is its share of the stability limit, divided by
the steps of the variables in it. The shares of the rows that hold a variable add up to 1.
"""

from typing import NamedTuple

import numpy as np

from graphops.arrays import Floats
from optim.solvers.first_order.scaled_problem import ScaledProblem

# Larger debts take longer steps, but less than in proportion.
_SIZE_EXPONENT = 0.65
_SMALLEST_AMOUNT = 1e-9
_PACE_SHARE = 0.2
_CLOSING_SHARE = 0.25
_PAIR_SHARE = 0.25
_SAFETY_SHARE = 0.002
_INJECTION_STEP = 0.25


class StepSize(NamedTuple):
    by_row: Floats
    by_lane: Floats


def step_sizes(model: ScaledProblem, activity: Floats | float = 1.0) -> list[StepSize]:
    """The steps of each block, in the order of a Point. `activity` shortens those of some edges."""
    problem, lanes, one = model.problem, model.lanes, np.ones(1)
    edge = activity * np.maximum(model.data.amount, _SMALLEST_AMOUNT) ** _SIZE_EXPONENT
    out, received = model.by_debtor(edge), model.by_creditor(edge)
    fraction = float(problem.cash_fraction)

    live = np.arange(model.width) < model.horizon
    # A lane with a larger reward has larger prices, so its payments take shorter steps.
    lane = 1 / np.maximum(lanes.reward / (lanes.reward.sum() / problem.periods or 1), 1) ** 0.5
    before = np.append(lane[0], lane[:-1])
    spending_lane = live / np.where(lanes.received_now, lane, np.maximum(lane, before))
    pace_lane = live / (lane + before)
    pace_lane[0] = 0

    closing_share = _CLOSING_SHARE if len(model.data.closing_room) else 0.0
    pair_share = (
        _PAIR_SHARE if problem.pro_rata_tolerance is not None or problem.milestones else 0.0
    )
    spending_share = 1 - _SAFETY_SHARE - _PACE_SHARE - closing_share - pair_share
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
    # Set-off is in one more spending row than a payment is, so it takes shorter steps.
    primal_lane = lane * live
    primal_lane[: problem.first_row] /= 1 + spending_share / 2
    return [
        StepSize(edge, primal_lane),
        StepSize(injection, one),
        StepSize(spending_share / 2 / spending_size, spending_lane),
        StepSize(closing_share / 2 / (size + room), live / lane),
        StepSize(_PACE_SHARE / 2 / edge, pace_lane),
        StepSize(one / 2 / injection.sum(), one),
        pair,
    ]
