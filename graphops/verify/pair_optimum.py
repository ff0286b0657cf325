"""Each pair's cheapest payments at given prices, found exactly by dynamic programming."""

import numpy as np
from numba import njit

from graphops.arrays import Floats, Ints


@njit(cache=True, nogil=True)
def cheapest_payments(
    pairs: tuple[Ints, Ints, Floats, Floats],
    limits: Floats,
    rows: Ints,
    prices: tuple[Floats, Floats, Floats, Floats, Floats],
) -> tuple[Floats, float]:
    """Each pair's least cost over its cumulative payments, and the size of the terms in those sums.

    `limits[rows[t]]` are period t's floor, ceiling and amount due. The least cost of having paid x
    by t is convex and piecewise linear in x: it starts at `start` with `value`, and goes on in
    segments of rising `slope`, which reach up to `end`.
    """
    debtor, creditor, weight, maximum = pairs
    time_weight, lateness, pay, receive, extra = prices
    least, size = np.empty(len(debtor)), 0.0
    slope, end = np.empty(2 * len(rows) + 2), np.empty(2 * len(rows) + 2)
    for pair in range(len(debtor)):
        start = value = 0.0
        count = 0
        for period in range(len(rows)):
            floor, ceiling = limits[rows[period, 0], pair], limits[rows[period, 1], pair]
            due = limits[rows[period, 2], pair]
            # This period's payment is free, so it is a flat segment at the lowest point.
            step, at = min(maximum[pair], ceiling) if period else ceiling, count
            while at and slope[at - 1] >= 0:
                slope[at], end[at] = slope[at - 1], end[at - 1] + step
                at -= 1
            slope[at], end[at] = 0.0, (end[at - 1] if at else start) + step
            # Cut the function off at the floor and at the ceiling.
            kept, left = 0, start
            for segment in range(count + 1):
                right = min(end[segment], ceiling)
                value += slope[segment] * max(min(right, floor) - left, 0.0)
                if right > max(left, floor):
                    slope[kept], end[kept] = slope[segment], right
                    kept += 1
                left = right
            start, count = max(start, floor), kept
            to_debtor, to_creditor = pay[debtor[pair], period], receive[creditor[pair], period]
            price = to_debtor - to_creditor - weight[pair] * time_weight[period]
            size += (abs(to_debtor) + abs(to_creditor)) * ceiling
            if len(extra):
                price += extra[pair, period]
                size += abs(extra[pair, period]) * ceiling
            value += price * start + lateness[period] * max(due - start, 0.0)
            # Lateness bends the segment that holds the amount due.
            for segment in range(count):
                if (end[segment - 1] if segment else start) < due < end[segment]:
                    for later in range(count, segment, -1):
                        slope[later], end[later] = slope[later - 1], end[later - 1]
                    end[segment] = due
                    count += 1
                    break
            for segment in range(count):
                slope[segment] += price - (lateness[period] if end[segment] <= due else 0.0)
        for segment in range(count):
            length = end[segment] - (end[segment - 1] if segment else start)
            value += min(slope[segment], 0.0) * length
        least[pair] = value
    return least, size
