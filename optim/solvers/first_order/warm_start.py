"""Where the iteration starts: from cash alone, from an earlier plan, or from a shorter model."""

import numpy as np
from numpy.typing import DTypeLike

from optim.model.problem import Relaxed
from optim.native.simd import Table
from optim.solvers.first_order.bound import price_edges
from optim.solvers.first_order.feasible_plan import pay_period
from optim.solvers.first_order.pdhg import Point
from optim.solvers.first_order.scaled_problem import ScaledProblem

_TRICKLE = 1e-3


def cold_start(model: ScaledProblem) -> Point:
    """The point at which every party pays what it can, pro rata, and no rule has a price."""
    point, problem = origin(model), model.problem
    paid, net = np.full((model.horizon, len(point.paid)), np.inf), np.zeros(len(point.spending))
    paid[: problem.first_row] = 0
    for row in range(problem.first_row, model.horizon):
        pay_period(model, paid, row, problem.funds[row] + net, net)
    np.divide(paid.T, model.money, out=point.paid[:, : model.horizon])
    return point


def warm_horizon(warm: Relaxed) -> int:
    """Lanes enough for all but the last trickle of an earlier plan's payments, and for a tail."""
    totals = warm.paid.sum(1)
    return int(np.argmax(totals >= (1 - _TRICKLE) * totals[-1])) + 2


def warm_start(model: ScaledProblem, warm: Relaxed) -> Point:
    point, horizon = origin(model), model.horizon
    if warm.paid.shape != model.limits.ceiling.shape:
        raise ValueError("A warm start must have the periods and edges of the problem.")
    point.paid[:, :horizon] = warm.paid[:horizon].T / model.money
    if warm.injected is not None and len(point.injected):
        point.injected[:] = warm.injected[-1] / model.money
    if warm.cash_prices is not None:
        prices = model.fold(warm.cash_prices.T / model.reward)
        periods = slice(model.problem.first_row, horizon)
        point.spending[:, periods] = prices[:, periods] / model.lanes.spendable[periods]
        _price_pace(model, point)
    return point


def _price_pace(model: ScaledProblem, point: Point) -> None:
    """Fill in the pace prices that an earlier plan lacks, by carrying each loss back a period."""
    graph, lanes, prices = model.graph, model.lanes, point.spending
    loss = np.zeros(len(point.pace))
    pay, receive = prices.astype(float), np.zeros(prices.shape)
    price_edges(0, len(pay), lanes, pay, receive)
    for lane in range(model.horizon - 1, 0, -1):
        gain = model.data.weight * lanes.reward[lane] - pay[graph.debtor, lane]
        point.pace[:, lane] = loss = np.minimum(loss + gain + receive[graph.creditor, lane], 0)


def widened(point: Point, old: ScaledProblem, new: ScaledProblem) -> Point:
    """Carry a point over to a model with more lanes, by opening up its tail."""

    def prices(table: Table) -> Table:
        return new.fold(old.unfold(table)).astype(table.dtype)

    lanes = np.minimum(np.arange(new.width), old.horizon - 1)
    paid = point.paid[:, lanes] * (np.arange(new.width) < new.horizon)
    pace = np.pad(point.pace, ((0, 0), (0, new.width - old.width)))
    return point._replace(
        paid=paid,
        spending=prices(point.spending),
        closing=prices(point.closing),
        pace=pace,
        costs=prices(point.costs),
    )


def origin(model: ScaledProblem, dtype: DTypeLike = np.float32) -> Point:
    """The point of zeros, with rows for the rules that are in force."""
    problem, width = model.problem, model.width
    entities, edges = problem.network.entity_count, problem.network.edge_count
    has_bailout, has_pro_rata = problem.bailout_budget > 0, problem.pro_rata_tolerance is not None
    return Point(
        paid=np.zeros((edges, width), dtype),
        injected=np.zeros(entities if has_bailout else 0, dtype),
        spending=np.zeros((entities, width), dtype),
        closing=np.zeros((len(model.data.closing_room), width), dtype),
        pace=np.zeros((edges, width), dtype),
        budget=np.zeros(1 if has_bailout else 0, dtype),
        pair=np.zeros(edges if has_pro_rata else edges * len(problem.milestones), dtype),
        costs=np.zeros((model.costs[-1].rows.stop if model.costs else 0, width), dtype),
    )
