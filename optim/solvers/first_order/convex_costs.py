"""Costs that are not linear, each as one more block of prices.

A convex penalty is the largest of the linear ones `price * quantity - conjugate(price)`. So at
fixed prices the problem is linear again, and its bound is one on the true cost.
"""

import numpy as np
from numpy.typing import DTypeLike

from graphops.arrays import Floats, Ints
from optim.model.costs import Penalty
from optim.native.simd import Table, aligned_zeros, kernel
from optim.solvers.first_order.cost_kernels import CostData
from optim.solvers.first_order.scaled_problem import ScaledCost, ScaledProblem, cast

_NORMS = (Penalty.NORM, Penalty.NORM_BY_DEBTOR)
# A smaller weight is taken for this, so that its inverse fits in float32.
_LEAST_WEIGHT = 1e-20


def cost_data(model: ScaledProblem, dtype: DTypeLike) -> CostData:
    costs = model.costs
    groups = [each.rows.start + _groups(model, each)[:-1] for each in costs]
    first_group = np.cumsum([0, *map(len, groups)])
    first_of_group = np.concatenate([*groups, [costs[-1].rows.stop]])
    softness = aligned_zeros((first_group[-1], model.width), dtype)
    highest, radius = np.array([each.weight for each in costs], dtype), np.zeros(len(costs), dtype)
    for index, each in enumerate(costs):
        if each.cost.penalty is Penalty.SQUARE:
            softness[first_group[index]] = 0.5 / np.maximum(each.weight, _LEAST_WEIGHT)
            highest[index, each.weight > 0] = np.inf
        elif each.cost.penalty in _NORMS:
            radius[index] = max(each.weight.max(), _LEAST_WEIGHT)
    return CostData(
        differences=np.array([each.cost.quantity.value for each in costs], np.int32),
        first_row=np.array([each.rows.start for each in costs], np.int32),
        first_group=first_group.astype(np.int32),
        radius=radius,
        is_soft=np.array([each.cost.penalty is not Penalty.ABSOLUTE for each in costs]),
        highest=highest,
        group=np.repeat(np.arange(len(softness), dtype=np.int32), np.diff(first_of_group)),
        first_of_group=first_of_group.astype(np.int32),
        softness=softness,
        net_debt=cast(model.net_debt, dtype),
        constants=np.array([1, np.finfo(softness.dtype).tiny], dtype),
    )


def allowed_prices(model: ScaledProblem, scaled: ScaledCost, prices: Table) -> Floats:
    """A cost's part of the prices in float64, cut back to where its conjugate is finite."""
    allowed: Floats = prices[scaled.rows].astype(float)
    if scaled.cost.penalty is Penalty.SQUARE:
        # The iteration never moves a price whose weight is 0.
        return allowed
    is_norm = scaled.cost.penalty in _NORMS
    groups = _groups(model, scaled) if is_norm else np.arange(len(allowed) + 1)
    _shorten(allowed, groups, scaled.weight)
    return allowed


def linearise(
    model: ScaledProblem, prices: Table, reward: Floats, pay: Floats, receive: Floats
) -> list[Floats]:
    """Charge the prices to the edges' `reward`, or to the parties that `pay` and `receive`.

    Returns the gains that do not depend on the payments.
    """
    gains = []
    for scaled in model.costs:
        allowed, weight = allowed_prices(model, scaled, prices), scaled.weight
        if scaled.cost.penalty is Penalty.SQUARE:
            squares = np.einsum("ij,ij->j", allowed, allowed)
            gains.append(squares[weight > 0] / (4 * weight[weight > 0]))
        if scaled.cost.is_by_party:
            pay -= allowed
            receive -= allowed
            gains.append(-np.einsum("ij,ij->i", allowed, model.net_debt))
        else:
            _charge(allowed, scaled.cost.quantity.value, reward)
    return gains


def _groups(model: ScaledProblem, scaled: ScaledCost) -> Ints:
    """The first of each group of the cost's rows that share a softness, and the end of the last."""
    if scaled.cost.penalty in _NORMS:
        return scaled.cost.groups(model.problem.network)
    return np.array([0, scaled.rows.stop - scaled.rows.start])


@kernel
def _shorten(prices: Floats, groups: Ints, radius: Floats) -> None:
    for group in range(len(groups) - 1):
        rows = range(groups[group], groups[group + 1])
        for lane in range(len(radius)):
            squares = 0.0
            for row in rows:
                squares += prices[row, lane] ** 2
            if squares > radius[lane] ** 2:
                share = radius[lane] / np.sqrt(squares)
                for row in rows:
                    prices[row, lane] *= share


@kernel
def _charge(prices: Floats, differences: int, reward: Floats) -> None:
    for edge in range(len(prices)):
        price_after = once_after = 0.0
        for lane in range(prices.shape[1] - 1, -1, -1):
            once = prices[edge, lane] - price_after
            reward[edge, lane] -= once if differences == 1 else once - once_after
            price_after, once_after = prices[edge, lane], once
