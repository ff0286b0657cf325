"""What any prices prove, in float64: a lower bound, or that no schedule exists.

With the rules that join edges priced instead of enforced, each edge chooses its payments alone.
No schedule can gain more than those choices do.
"""

import numpy as np

from graphops.arrays import Floats, Indices
from optim.model.problem import Prices
from optim.native.simd import LOOKAHEAD, Table, kernel, prefetch
from optim.solvers.first_order.convex_costs import allowed_prices, linearise
from optim.solvers.first_order.kernels import to_edge_prices
from optim.solvers.first_order.pdhg import Point
from optim.solvers.first_order.scaled_problem import Graph, Lanes, ScaledData, ScaledProblem
from optim.solvers.first_order.side_rules import milestone_misses, write_pair_rewards
from optim.solvers.first_order.thread_pool import KernelPool

# Allowed for rounding, relative to the size of the terms that were added up.
_ROUNDING = 1e-14


def lower_bound(model: ScaledProblem, pool: KernelPool, point: Point) -> float:
    """A cost that no schedule is below."""
    problem = model.problem
    gain = _most_gain(model, pool, point, rewarded=True) * model.money * model.reward
    unpaid = model.unpaid_cost
    return max(unpaid - gain / problem.network.unit - _ROUNDING * unpaid, 0.0)


def proves_infeasible(model: ScaledProblem, pool: KernelPool, ray: Point) -> bool:
    """Whether the prices prove that no schedule exists (Farkas): any would gain at least 0."""
    return _most_gain(model, pool, ray, rewarded=False) < 0


def cash_prices(model: ScaledProblem, point: Point) -> Floats:
    """The worth of each party's funds by period, in the problem's own weights."""
    return model.unfold(_funds_prices(model, point)).T * model.reward


def prices_of(model: ScaledProblem, point: Point) -> Prices:
    """The point's prices by period and in the problem's own weights, as a plan stores them."""
    problem, spending = model.problem, _spending_prices(model, point)
    closing, credit = _closing_prices(model, point), None
    if problem.credit_price:
        credit = np.where(np.isfinite(model.data.closing_price), closing, 0)
        closing -= credit
    if model.trimmed:
        # The tail's spending row is a rule on closing cash.
        closing[:, model.horizon - 1] += spending[:, model.horizon - 1]
        spending[:, model.horizon - 1] = 0
    by_lane = {"opening": spending, "closing": closing, "credit": credit}
    prices = {
        rule: model.unfold(table).T * model.reward
        for rule, table in by_lane.items()
        if table is not None
    }
    if model.trimmed and problem.lateness_weight and not problem.credit_price:
        tail = prices["closing"][model.horizon - 1 :]
        tail[-1], tail[:-1] = tail.sum(axis=0), 0
    if len(point.pair):
        rows, table = list(problem.milestones) or [-1], np.zeros(model.limits.ceiling.shape)
        table[rows] = point.pair.reshape(len(rows), -1).astype(float) * model.reward
        prices["milestone" if problem.milestones else "pro_rata"] = table
    for scaled in model.costs:
        allowed = allowed_prices(model, scaled, point.costs)
        prices[scaled.cost.key] = model.unfold(allowed).T * model.reward
    return prices


def _spending_prices(model: ScaledProblem, point: Point) -> Floats:
    return np.asarray(np.maximum(point.spending, model.lanes.least_price, dtype=float))


def _closing_prices(model: ScaledProblem, point: Point) -> Floats:
    if not len(point.closing):
        return np.zeros(point.spending.shape)
    return np.asarray(point.closing.astype(float).clip(0, model.data.closing_price))


def _funds_prices(model: ScaledProblem, point: Point) -> Floats:
    prices: Floats = np.maximum(point.spending, 0) * model.lanes.spendable
    return (
        prices + _closing_prices(model, point) * model.lanes.is_period
        if len(point.closing)
        else prices
    )


def _most_gain(model: ScaledProblem, pool: KernelPool, point: Point, rewarded: bool) -> float:
    """The most that any schedule gains at these prices, with or without the problem's rewards."""
    problem, data, lanes = model.problem, model.data, model.lanes
    pay, receive = _spending_prices(model, point), _closing_prices(model, point)
    if not rewarded:
        lanes = lanes._replace(reward=0 * lanes.reward, lateness=0 * lanes.lateness)
        if problem.credit_price:
            receive[np.isfinite(data.closing_price)] = 0
    terms = [np.einsum("ij,j,ij->i", pay, lanes.spendable, data.funds)]
    if len(point.closing):
        terms.append(np.einsum("ij,ij->i", receive, data.closing_room))
    if problem.bailout_budget:
        worth = pay @ lanes.spendable + receive @ lanes.is_period
        terms.append(_injection_gains(model, worth, rewarded))
    extra = np.zeros(point.paid.shape if len(point.pair) or model.has_pair_costs else (0, 0))
    if problem.milestones:
        prices = np.maximum(point.pair, 0, dtype=float)
        write_pair_rewards(model, prices, extra)
        terms.append(
            -prices * milestone_misses(model, np.zeros(model.horizon), model.money).ravel()
        )
    elif problem.pro_rata_tolerance is not None:
        write_pair_rewards(model, point.pair.astype(float), extra)
        terms.append(np.abs(point.pair, dtype=float) * (problem.pro_rata_tolerance / model.money))
    gains, sizes = np.empty((2, len(data.amount)))
    pool.on_entities(price_edges, lanes, pay, receive)
    if rewarded:
        terms += linearise(model, point.costs, extra, pay, receive)
    pool.on_edges(
        _edge_gains, model.graph, lanes, data, pay, receive, extra, point.pace, gains, sizes
    )
    size = sizes.sum() + sum(np.abs(term).sum() for term in terms)
    return float(gains.sum() + sum(term.sum() for term in terms) + _ROUNDING * size)


def _injection_gains(model: ScaledProblem, worth: Floats, rewarded: bool) -> Floats:
    """Spend the budget where cash is worth the most above its price."""
    profit = worth - model.problem.bailout_price / model.reward if rewarded else worth
    order = np.flatnonzero(profit > 0)
    order = order[np.argsort(-profit[order], kind="stable")]
    most = model.most_injected[order]
    left = float(model.problem.bailout_budget) - (most.cumsum() - most)
    gains: Floats = profit[order] * left.clip(0, most) / model.money
    return gains


@kernel
def price_edges(start: int, stop: int, lanes: Lanes, spending: Floats, closing: Floats) -> None:
    for entity in range(start, stop):
        to_edge_prices(entity, lanes, spending, closing)


@kernel
def _edge_gains(
    start: int,
    stop: int,
    graph: Graph,
    lanes: Lanes,
    data: ScaledData,
    pay: Floats,
    receive: Floats,
    extra: Floats,
    pace: Table,
    gains: Floats,
    sizes: Floats,
) -> None:
    """Bound each edge's gain twice, and keep the smaller.

    One bound takes the iteration's pace prices. The other carries every loss back to the period
    before, which is exact when the edge has no rule but its amount.
    """
    bounded, late, width = len(data.floor) > 0, len(data.due) > 0, pay.shape[1]
    for edge in range(start, stop):
        debtor, creditor, amount = graph.debtor[edge], graph.creditor[edge], data.amount[edge]
        prefetch(receive, graph.creditor[min(edge + LOOKAHEAD, stop - 1)] * width)
        first, last = graph.first_due[edge], graph.first_due[edge + 1]
        rows, due = graph.due_row[first:last], data.due[first:last]
        priced = carried = pace_after = loss = size = 0.0
        for lane in range(width - 1, -1, -1):
            reward = data.weight[edge] * lanes.reward[lane]
            if len(extra):
                reward += extra[edge, lane]
            gain = reward - pay[debtor, lane] + receive[creditor, lane]
            size += abs(reward) + abs(pay[debtor, lane]) + abs(receive[creditor, lane])
            low, high = 0.0, amount
            if bounded:
                low, high = data.floor[edge, lane], data.ceiling[edge, lane]
            lateness = lanes.lateness[:, lane]
            if bounded or late:
                price = float(pace[edge, lane])
                priced += _best(gain - price + pace_after, low, high, rows, due, lateness)
                by_lane = len(data.largest_by_lane)
                priced += max(price, 0.0) * (
                    data.largest_by_lane[edge, lane] if by_lane else data.largest[edge]
                )
                size += abs(price) + lateness[0]
                pace_after = price
            gain += loss
            loss = min(gain, 0.0) if lane and lanes.spendable[lane] else 0.0
            carried += _best(gain - loss, low, high, rows, due, lateness)
        gains[edge] = min(priced, carried) if bounded or late else carried
        sizes[edge] = size * amount


@kernel
def _best(
    gain: float, low: float, high: float, rows: Indices, due: Table, lateness: Table
) -> float:
    """The most of gain * x plus the lateness that x saves, for x from `low` to `high`.

    What is paid of `due[k]`, beyond `due[k - 1]`, saves `lateness[rows[k]]` a unit.
    """
    paid = high if gain > 0 else low
    for step in range(len(rows)):
        if gain + lateness[rows[step]] > 0:
            paid = max(paid, min(due[step], high))
    best, before = gain * paid, 0.0
    for step in range(len(rows)):
        best += lateness[rows[step]] * (min(paid, due[step]) - before)
        before = min(paid, due[step])
    return best
