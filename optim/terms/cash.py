"""The cash that given payments need, in exact arithmetic."""

import numpy as np

from graphops.arrays import Ints
from optim.problem import UNLIMITED, Problem


def cash_needed(problem: Problem, paid: Ints, received: Ints) -> Ints:
    """What each entity lacks in each period, given its cumulative payments and receipts.

    It is negative where there is cash to spare.
    """
    spent = np.diff(paid, axis=0, prepend=0)
    closing = problem.funds - paid + received
    opening = closing + spent - np.diff(received, axis=0, prepend=0)
    minimum = 0 if problem.min_cash is None else problem.min_cash
    return np.maximum(_opening_for(spent, problem) - opening, minimum - closing)


def least_injections(problem: Problem, paid: Ints) -> Ints:
    """The least and latest cumulative injections with which `paid` keeps the rules on cash."""
    network = problem.network
    needed = cash_needed(
        problem,
        np.array([network.by_debtor(row) for row in paid]),
        np.array([network.by_creditor(row) for row in paid]),
    )
    return np.maximum.accumulate(np.maximum(needed, 0))


def _opening_for(spent: Ints, problem: Problem) -> Ints:
    """Divide by the cash fraction and round up, stopping short of overflow."""
    above, below = problem.cash_fraction.as_integer_ratio()
    whole, rest = np.divmod(spent, above)
    opening: Ints = np.minimum(whole, UNLIMITED // below) * below - (-rest * below // above)
    return opening
