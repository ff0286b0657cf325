"""Exact proportional shares of whole minor units."""

import numpy as np

from graphops.arrays import Ints, sum_by

# Below this product, a float's error in the quotient times the divisor still fits in int64.
_CORRECTABLE = 1e33


def scale_down(amount: Ints, numerator: Ints | int, denominator: Ints | int) -> Ints:
    """`amount * numerator // denominator` for ratios from 0 to 1, without overflow."""
    product = amount * np.asarray(numerator, dtype=float)
    if product.max(initial=0) >= _CORRECTABLE:
        exact = amount.astype(object) * np.asarray(numerator, dtype=object) // denominator
        return np.asarray(exact, dtype=np.int64)
    estimate = (product / denominator).astype(np.int64)
    # Both products may wrap around, but their difference is small and so comes out right.
    return np.asarray(estimate + (amount * numerator - estimate * denominator) // denominator)


def apportion(group: Ints, weight: Ints, totals: Ints) -> Ints:
    """Split each group's total over its members, each within one unit of its exact share.

    A group's members stand next to each other. A group without weight gets nothing.
    """
    group_weight = sum_by(group, weight, len(totals))
    starts = np.diff(group, prepend=group[:1] - 1) != 0
    so_far = np.cumsum(weight)
    so_far -= np.maximum.accumulate(np.where(starts, so_far - weight, 0))
    # Rounding the running total, not each share, loses no unit.
    given = scale_down(totals[group], so_far, np.maximum(group_weight, 1)[group])
    return np.where(starts, given, np.diff(given, prepend=0))
