"""The schedule by restarted primal-dual hybrid gradient on cumulative payments."""

import numpy as np
from numba import njit
from scipy.sparse import csr_array

from graphops.arrays import Floats
from optim.effort import Effort
from optim.problem import Problem, Relaxed

_CHECK_EVERY = 40
_MAX_ITERATIONS = 20_000


def supports(problem: Problem) -> bool:
    """Whether `solve_first_order` can take the problem."""
    rules = (problem.floor, problem.ceiling, problem.max_payment, problem.pro_rata_tolerance)
    return (
        all(rule is None for rule in rules)
        and (problem.min_cash is None or not problem.min_cash.any())
        and problem.cash_fraction == 1
        and not (problem.terms or problem.bailout_budget or problem.lateness_weight)
        and not (problem.network.arrivals or problem.network.cash_flows)
    )


@njit(cache=True, nogil=True)
def _isotonic(table: Floats) -> None:
    periods, edges = table.shape
    total, count = np.empty(periods), np.empty(periods, np.int64)
    for edge in range(edges):
        top = -1
        for period in range(periods):
            top += 1
            total[top], count[top] = table[period, edge], 1
            while top and total[top - 1] * count[top] > total[top] * count[top - 1]:
                total[top - 1] += total[top]
                count[top - 1] += count[top]
                top -= 1
        period = 0
        for block in range(top + 1):
            for _ in range(count[block]):
                table[period, edge] = total[block] / count[block]
                period += 1


def _follow(problem: Problem, wanted: Floats) -> Floats:
    network = problem.network
    size, cash = network.entity_count, network.cash.astype(float)
    paid, so_far = np.empty_like(wanted), np.zeros(network.edge_count)
    for period, target in enumerate(wanted):
        payment = np.maximum(target - so_far, 0)
        needed = np.bincount(network.debtor, payment, size)
        payment *= (np.clip(cash, 0, needed) / np.maximum(needed, 1e-300))[network.debtor]
        cash += np.bincount(network.creditor, payment, size)
        cash -= np.bincount(network.debtor, payment, size)
        paid[period] = so_far = so_far + payment
    return paid


def solve_first_order(problem: Problem, effort: Effort, warm: Relaxed | None = None) -> Relaxed:
    """A schedule whose cost is within `effort.gap` of its lower bound, or the best by then."""
    network = problem.network
    size, edges = network.entity_count, network.edge_count
    x, y = np.zeros((problem.periods, edges)), np.zeros((problem.periods, size))
    unpaid_cost = problem.linear_cost(x)
    reward = np.outer(problem.period_weight[1:], problem.liability_weight)
    if not network.amount.any() or not reward.any():
        return Relaxed(x, None, unpaid_cost, y)
    owes, owed = (
        csr_array((np.ones(edges), (np.arange(edges), side)), (edges, size))
        for side in (network.debtor, network.creditor)
    )

    def reduced(prices: Floats) -> Floats:
        table: Floats = reward - prices[:, network.debtor]
        table[:-1] += prices[1:, network.creditor]
        return table

    step = np.sqrt(network.amount / network.amount.mean())
    dual_step = 0.5 / np.maximum(step @ owes + step @ owed, 1e-9)
    weight = reward.mean() / network.amount.mean()
    x0, y0, age, bound = x, y, 0, 0.0
    for iteration in range(1, _MAX_ITERATIONS + 1):
        new_x = x + step / weight * reduced(y)
        _isotonic(new_x)
        new_x = new_x.clip(0, network.amount)
        far_x = 2 * new_x - x
        excess = far_x @ owes - network.cash
        excess[1:] -= far_x[:-1] @ owed
        new_y = np.maximum(y + weight * dual_step * excess, 0)
        age += 1
        x, y = (age * far_x + x0) / (age + 1), (age * (2 * new_y - y) + y0) / (age + 1)
        if iteration % _CHECK_EVERY:
            continue
        best = reduced(new_y)[::-1].cumsum(0).max(0).clip(0) @ network.amount
        bound = max(bound, unpaid_cost - (best + new_y.sum(0) @ network.cash) / network.unit)
        paid = _follow(problem, new_x)
        cost = problem.linear_cost(paid)
        gap = (cost - bound) / max(cost, 1e-300)
        effort.progress("schedule", gap)
        if gap <= max(0.8 * effort.gap, 1e-9) or effort.expired:
            break
        if age >= 0.3 * iteration:
            moved_x = ((new_x - x0) ** 2 / np.maximum(step, 1e-9)).sum()
            moved_y = ((new_y - y0) ** 2 / dual_step).sum()
            if moved_x > 0 and moved_y > 0:
                weight = np.sqrt(weight * np.sqrt(moved_y / moved_x))
            x, y, x0, y0, age = new_x, new_y, new_x, new_y, 0
    return Relaxed(paid, None, bound, new_y / network.unit)
