"""The pro-rata rule in whole minor units."""

import numpy as np

from graphops.arrays import Floats, Ints
from optim.problem import Problem
from optim.shares import apportion, scale_down


def share_errors(problem: Problem, last_paid: Ints) -> tuple[Ints, Floats]:
    """Each remainder less its exact share of its debtor's: the whole part, and the rest."""
    network, owed = problem.network, problem.owed[-1]
    debts = np.maximum(network.by_debtor(owed), 1)[network.debtor]
    unpaid = network.by_debtor(owed - last_paid)[network.debtor]
    whole = scale_down(unpaid, owed, debts)
    # Both products may wrap around, but their difference is small and so comes out right.
    return owed - last_paid - whole, (whole * debts - unpaid * owed) / debts


def is_pro_rata(problem: Problem, last_paid: Ints) -> bool:
    tolerance = problem.pro_rata_tolerance
    if tolerance is None:
        return True
    whole, rest = share_errors(problem, last_paid)
    return bool(((whole <= tolerance) & (whole - (rest < 0) >= -tolerance)).all())


def nearest_pro_rata(problem: Problem, wanted: Ints, totals: Ints) -> Ints:
    """Share out each debtor's total, as near to `wanted` as the tolerance allows."""
    network, owed = problem.network, problem.owed[-1]
    exact = apportion(network.debtor, owed, totals)
    lean = wanted - apportion(network.debtor, owed, network.by_debtor(wanted))
    lean = np.clip(lean, -exact, owed - exact)
    # Whole shares use up one unit of the tolerance.
    room = (problem.pro_rata_tolerance or 1) - 1
    lean = np.clip(lean, -room, room)
    more, less = np.maximum(lean, 0), np.maximum(-lean, 0)
    shifted = np.minimum(network.by_debtor(more), network.by_debtor(less))
    return (
        exact + apportion(network.debtor, more, shifted) - apportion(network.debtor, less, shifted)
    )
