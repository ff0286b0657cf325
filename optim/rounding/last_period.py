"""Drop last periods in which only small change is paid."""

from dataclasses import replace

import numpy as np

from graphops.arrays import Ints
from optim.model.payment_bounds import Limits, moving_rows
from optim.model.problem import Problem
from optim.rounding.repair import repair

# A last period may be dropped when it moves under this share of the money.
_MINOR_PERIOD = 1e-3
# A payment is small change when it is under this share of the median debt.
_SMALL_CHANGE = 1e-3


def end_early(problem: Problem, limits: Limits, paid: Ints, most_cost: float) -> Ints:
    """Move the payments of a minor last period into the one before, as often as that works.

    Small change that clears no debt may go unpaid. The cost stays within `most_cost`, or falls.
    """
    small_change = _SMALL_CHANGE * np.median(limits.ceiling[-1])
    for last in np.flatnonzero(moving_rows(paid))[:0:-1]:
        payment = paid[last] - paid[last - 1]
        if payment.sum() > _MINOR_PERIOD * paid[last].sum():
            break
        final = np.where(payment > small_change, paid[last], 0)
        final = np.where(paid[last] == limits.ceiling[-1], paid[last], final)
        shorter = _ending_before(limits, paid, last, np.maximum(final, limits.floor[-1]))
        if shorter is None:
            break
        cost = problem.linear_cost(shorter)
        if cost > most_cost and cost > problem.linear_cost(paid):
            break
        paid = shorter
    return paid


def _ending_before(limits: Limits, paid: Ints, last: int, least: Ints) -> Ints | None:
    floor = limits.floor[:last].copy()
    floor[-1] = least
    early = replace(limits, floor=floor, ceiling=limits.ceiling[:last], funds=limits.funds[:last])
    shorter = paid.copy()
    np.maximum(shorter[last - 1], least, out=shorter[last - 1])
    if not repair(early, shorter[:last], rounds=2):
        return None
    shorter[last:] = shorter[last - 1]
    return shorter if limits.admit(shorter) else None
