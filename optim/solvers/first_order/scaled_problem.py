"""The problem as the kernels read it: scaled to about 1, with a lane for each period.

Most networks stop moving early, so a model may have fewer lanes than the problem has periods.
Its last lane, the *tail*, then stands for the mean of all the periods left, and asks only that
closing cash is not negative. Every schedule meets that, so the model's bound holds for the whole
horizon. Under a price on lateness the tail stands for the last period instead, as if all that is
paid by then were paid from the tail's first period on.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from graphops.arrays import Flags, Floats, Indices, Ints
from optim.model.costs import Cost, net_debts
from optim.model.payment_bounds import Limits
from optim.model.problem import Problem
from optim.native.simd import LANES, Table, aligned_zeros


class Graph(NamedTuple):
    """A network's edges, which are sorted by debtor. `incoming` lists them by creditor.

    If lateness has a price, `due_row` lists by edge the rows in which more of it falls due.
    """

    debtor: Indices
    creditor: Indices
    first_out: Indices
    first_in: Indices
    incoming: Indices
    first_due: Indices
    due_row: Indices


class Lanes(NamedTuple):
    """Coefficients by lane, zero in the padding. A party's spending row in lane t is

    out[t] - paid_before * out[t-1] - received_before * in[t-1] - received_now * in[t]
        <= spendable * funds[t]

    Its closing row is `out[t] - is_period * in[t] <= closing_room[t]`. In the lane of a joint
    set-off `is_period` is 0, which makes that row the cap. The spending row of that lane is an
    equality, so its `least_price` is minus infinity. Held at 0 as in the other lanes, all its
    prices would first have to drift up together, which takes three times the iterations.

    `lateness` has a row for each row of the problem: the price of a unit that falls due then.
    `nets` is by party, and empty under pairs. For a party that nets, the row also takes off
    `netted * (in[t] - in[t-1])`.
    """

    reward: Table
    lateness: Table
    spendable: Table
    paid_before: Table
    received_before: Table
    received_now: Table
    is_period: Table
    least_price: Table
    netted: Table
    nets: Table


class ScaledData(NamedTuple):
    """Values by edge or party. A table with no rows stands for a rule that is not in force."""

    weight: Table
    amount: Table
    largest: Table
    floor: Table
    ceiling: Table
    # All that an edge has due by each of its `due_row`.
    due: Table
    funds: Table
    closing_room: Table
    # The closing row's highest price: that of credit where a party may draw, and else infinite.
    closing_price: Table
    # `largest` by lane, where it changes over time.
    largest_by_lane: Table


class ScaledCost(NamedTuple):
    """A convex cost, its weight by lane, and its rows in the table of all such costs' prices."""

    cost: Cost
    weight: Floats
    rows: slice


@dataclass(frozen=True, eq=False)
class ScaledProblem:
    """A problem scaled so that `money` minor units, and a weight of `reward`, are both 1."""

    problem: Problem
    limits: Limits
    graph: Graph
    horizon: int
    money: float
    reward: float
    lanes: Lanes
    data: ScaledData
    costs: tuple[ScaledCost, ...]

    @property
    def width(self) -> int:
        return len(self.lanes.reward)

    @property
    def trimmed(self) -> bool:
        """Whether the last lane is a tail that stands for several periods."""
        return self.horizon < self.problem.periods

    @cached_property
    def volume(self) -> float:
        """All that may be paid, in minor units."""
        return max(float(self.data.amount.sum()), 1.0) * self.money

    @cached_property
    def unpaid_cost(self) -> float:
        """The linear cost of paying nothing, from which gains are taken, and any fixed cost."""
        problem, nothing = self.problem, np.broadcast_to(0.0, self.limits.ceiling.shape)
        fixed = sum(cost.fixed_part(problem) for cost in problem.convex_costs)
        if problem.credit_price:
            problem = replace(problem, credit_price=0.0)
        return problem.linear_cost(nothing) + fixed

    @cached_property
    def net_debt(self) -> Table:
        """By party and lane, its debts less its claims before any payment. Empty if unused."""
        if not any(scaled.cost.is_by_party for scaled in self.costs):
            return np.zeros((0, self.width))
        table = aligned_zeros(self.data.funds.shape, np.float64)
        table[:, : self.horizon] = net_debts(self.problem.network, self.problem.owed).T / self.money
        return table

    @property
    def has_pair_costs(self) -> bool:
        return not all(scaled.cost.is_by_party for scaled in self.costs)

    @cached_property
    def most_injected(self) -> Floats:
        """The largest bailout that each party has a use for, in minor units."""
        problem = self.problem
        needed = problem.network.by_debtor(self.limits.ceiling[-1]) / float(problem.cash_fraction)
        needed = needed - problem.own_funds.min(0) + problem.least_cash
        return np.asarray(needed.clip(0, problem.bailout_budget))

    @cached_property
    def debt_shares(self) -> Floats:
        return self.problem.debt_shares

    def by_debtor(self, per_edge: Table) -> Floats:
        return np.bincount(self.graph.debtor, per_edge, len(self.data.funds)).astype(float)

    def by_creditor(self, per_edge: Table) -> Floats:
        return np.bincount(self.graph.creditor, per_edge, len(self.data.funds)).astype(float)

    def fold(self, by_period: Table) -> Floats:
        """Prices by lane from prices by period, on the last axis: the tail adds up its own."""
        folded = np.zeros((*by_period.shape[:-1], self.width))
        folded[..., : self.horizon] = by_period[..., : self.horizon]
        folded[..., self.horizon - 1] += by_period[..., self.horizon :].sum(-1)
        return folded

    def unfold(self, by_lane: Table) -> Floats:
        """Prices by period from prices by lane: the tail's are shared by weight."""
        periods, tail = self.problem.periods, self.horizon - 1
        share, weights = np.ones(periods), self.problem.period_weight[self.horizon :]
        share[tail:] = weights / weights.sum() if weights.any() else 1 / len(weights)
        return by_lane[:, np.minimum(np.arange(periods), tail)] * share


def graph_of(problem: Problem) -> Graph:
    network = problem.network
    starts = (
        np.append(0, np.bincount(side, minlength=network.entity_count).cumsum())
        for side in (network.debtor, network.creditor)
    )
    incoming = np.argsort(network.creditor * network.edge_count + np.arange(network.edge_count))
    edge = row = np.zeros(0, np.int64)
    if problem.lateness_weight:
        falls_due = np.vstack([problem.due[0] > 0, problem.due[1:] > problem.due[:-1]])
        edge, row = np.nonzero(falls_due.T)
    first_due = np.searchsorted(edge, np.arange(network.edge_count + 1))
    arrays = (network.debtor, network.creditor, *starts, incoming, first_due, row)
    return Graph(*(array.astype(np.int32) for array in arrays))


def shortest_horizon(problem: Problem, limits: Limits) -> int:
    """The fewest lanes that will do: the tail cannot cover a change of input or rule."""
    never_rests = problem.limits_payments or problem.pro_rata_tolerance is not None
    if never_rests or problem.terms or problem.milestones or problem.network.overdrawn.any():
        return problem.periods
    tables = [limits.floor, limits.ceiling, problem.funds]
    # Lateness takes the tail for the last of its periods, and credit takes it for their mean.
    tables += [problem.due] if problem.lateness_weight and problem.credit_price else []
    varying = [table for table in tables if _varies(table)]
    for row in range(problem.periods - 1, 0, -1):
        if any((table[row] != table[row - 1]).any() for table in varying):
            return row + 2
    return 1


def scale_problem(
    problem: Problem, limits: Limits, graph: Graph, lanes_wanted: int
) -> ScaledProblem:
    width = -(-min(lanes_wanted, problem.periods) // LANES) * LANES
    horizon = min(width, problem.periods)
    amount = limits.ceiling[-1]
    money = float(amount.sum(dtype=float)) / max(int(np.count_nonzero(amount)), 1) or 1.0
    reward = _typical_reward(problem, money)

    def table(by_period: Ints | Floats, wanted: bool) -> Table:
        scaled = aligned_zeros((by_period.shape[1] if wanted else 0, width), np.float64)
        if wanted:
            np.divide(by_period[:horizon].T, money, out=scaled[:, :horizon])
        return scaled

    lanes, due = _lanes(problem, horizon, width, reward), np.zeros(0)
    if problem.lateness_weight:
        edge = np.repeat(np.arange(len(amount)), np.diff(graph.first_due))
        due = problem.due[graph.due_row, edge] / money
    room, on_credit = _closing_rule(problem, limits)
    closing_price = aligned_zeros((room.shape[1], width), np.float64)
    credit_price = lanes.reward[:horizon] * problem.credit_price / reward
    closing_price[:, :horizon] = np.where(on_credit[:horizon].T, credit_price, np.inf)
    steps = limits.floor
    some_wait = problem.network.is_joint and problem.network.pays_from is not None
    if some_wait:
        steps = np.minimum([problem.max_payment_in(row) for row in range(horizon)], amount)
    bounded = problem.floor is not None or _varies(limits.ceiling)
    data = ScaledData(
        weight=problem.liability_weight / reward,
        amount=amount / money,
        largest=limits.step / money,
        floor=table(limits.floor, bounded),
        ceiling=table(limits.ceiling, bounded),
        due=due,
        funds=table(problem.funds, True),
        closing_room=table(room, True),
        closing_price=closing_price,
        largest_by_lane=table(steps, some_wait),
    )
    costs, row = [], 0
    for cost in problem.convex_costs:
        weight = cost.row_weights(problem) * _slope(cost, problem, money) / reward
        count = problem.network.entity_count if cost.is_by_party else len(amount)
        costs.append(
            ScaledCost(cost, np.pad(weight, (0, width - horizon)), slice(row, row + count))
        )
        row += count
    return ScaledProblem(problem, limits, graph, horizon, money, reward, lanes, data, tuple(costs))


def cast(table: Table, dtype: DTypeLike) -> Table:
    """The table in another precision, or itself when it has that precision."""
    if table.dtype == dtype:
        return table
    copy = aligned_zeros(table.shape, dtype)
    copy[:] = table
    return copy


def _closing_rule(problem: Problem, limits: Limits) -> tuple[Ints, Flags]:
    """Each closing row's room, and whether credit can be bought beyond it. No columns if unused."""
    network, caps = problem.network, problem.network.set_off_caps
    debts = network.by_debtor(network.amount)
    if (
        limits.min_cash is None
        and not (problem.credit_price or problem.nets_may_overdraw)
        and (caps is None or (caps >= debts).all())
    ):
        return np.zeros((problem.periods, 0), np.int64), np.zeros((problem.periods, 0), bool)
    on_credit = np.zeros(problem.funds.shape, bool)
    if problem.credit_price:
        is_excused = problem.funds > problem.own_funds + network.line
        on_credit = (problem.least_cash == 0) | is_excused
    room = np.where(on_credit, problem.own_funds, problem.funds - problem.least_cash)
    if caps is not None:
        room[0], on_credit[0] = np.minimum(caps, debts), False
    return room, on_credit


def _varies(table: Ints) -> bool:
    """Whether a table may differ between periods. A constant one is a single broadcast row."""
    return bool(table.strides[0]) and len(table) > 1


def _slope(cost: Cost, problem: Problem, money: float) -> float:
    """What a cost of weight 1 charges per major unit, on a quantity of `money` minor units."""
    return float((money / problem.network.unit) ** (cost.degree - 1))


def _typical_reward(problem: Problem, money: float) -> float:
    weights = problem.liability_weight
    per_edge = float(weights.sum()) / max(len(weights), 1) + problem.lateness_weight
    reward = per_edge * float(problem.period_weight[1:].mean())
    for cost in problem.convex_costs:
        slope = float(cost.row_weights(problem).mean()) * _slope(cost, problem, money)
        reward += slope / problem.periods**cost.quantity.value
    return reward or problem.bailout_price or 1.0


def _lanes(problem: Problem, horizon: int, width: int, reward: float) -> Lanes:
    lanes = Lanes(*np.zeros((len(Lanes._fields), width)))
    fraction, last = float(problem.cash_fraction), horizon - 1
    lanes.reward[:horizon] = problem.period_weight[1 : horizon + 1]
    lanes.reward[last] = problem.period_weight[horizon:].sum()
    lateness = np.zeros((problem.periods, width))
    from_then_on = np.triu(np.tile(problem.period_weight[1:], (problem.periods, 1)))
    lateness[:, :last], lateness[:, last] = from_then_on[:, :last], from_then_on[:, last:].sum(1)
    lanes = lanes._replace(lateness=lateness * problem.lateness_weight / reward)
    lanes.spendable[:horizon] = lanes.received_before[1:horizon] = fraction
    lanes.paid_before[1:horizon] = 1 - fraction
    lanes.is_period[problem.first_row : horizon] = 1
    lanes.spendable[: problem.first_row] = 0
    lanes.least_price[: problem.first_row] = -np.inf
    lanes.received_now[: problem.first_row] = 1
    lanes.netted[problem.first_row : horizon] = 1
    nets = problem.network.nets
    lanes = lanes._replace(nets=np.zeros(0) if nets is None else nets.astype(float))
    if horizon < problem.periods:
        lanes.paid_before[last] = lanes.received_before[last] = lanes.netted[last] = 0
        lanes.spendable[last] = lanes.received_now[last] = 1
    return lanes
