"""The problem by invoice and period, for the rules that no linear program can state.

A plan is a table of `shares`: how much of each invoice is paid in each period. Its last column,
`never`, has what stays unpaid. Amounts of invoices and pairs are in their own minor units. Cash is
in floats, as the *value* of those in one common unit, which is the minor unit unless rates convert.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from graphops.arrays import Flags, Floats, Ints
from graphops.calendar import Timetable
from graphops.invoices import Invoices
from graphops.network import Network, fill_in_order
from graphops.policy import Policy
from optim.model.constraints import Milestones
from optim.model.policy_names import Directory, least_transfer
from optim.model.problem import UNLIMITED, Problem

STAGE = "choosing whole payments"
_TRACE = 1e-8


@dataclass(frozen=True, eq=False)
class Items:
    """What set-off leaves of the invoices, edge by edge and in the order of settlement.

    `position` is each one's place among all invoices of the currencies, laid end to end.
    """

    invoice_count: int
    position: Ints
    edge: Ints
    amount: Ints
    weight: Floats
    arrival: Ints
    opening: Ints
    due: Ints
    urgency: Ints

    @classmethod
    def of(cls, currencies: Sequence[tuple[Invoices, Ints, Ints]]) -> Self:
        """From each currency's invoices, their set-offs, and its edges in the planned network."""
        columns = [
            (
                np.append(edges, -1)[invoices.edges(set_off)],
                invoices.payable(set_off),
                invoices.weight,
                invoices.arrival_period,
                invoices.opening_period,
                np.maximum(invoices.due_period, invoices.arrival_period),
                np.where(invoices.pay_first, np.iinfo(np.int64).min, invoices.due_day),
            )
            for invoices, set_off, edges in currencies
        ]
        edge, amount, *others = map(np.concatenate, zip(*columns, strict=True))
        live = np.flatnonzero(amount)
        live = live[np.argsort(edge[live], kind="stable")]
        return cls(len(edge), live, *(column[live] for column in (edge, amount, *others)))

    def keep_turns(self, network: Network, policy: Policy) -> bool:
        """Whether no plan gains by paying a pair's invoices out of their order."""
        is_dated = policy.costs.lateness or policy.constraints.due_dates
        return bool(
            not ((np.diff(self.edge) == 0) & (np.diff(self.weight) != 0)).any()
            and (not is_dated or (self._due_in_turn(network) == self.due).all())
        )

    def as_divisible(self, network: Network, policy: Policy) -> Self:
        """As each pair pays along its queue. Under a fee, neighbours that are alike move as one."""
        due = self._due_in_turn(network)
        periods = np.minimum([self.arrival, self.opening, due], policy.periods + 1)
        differs = np.diff(np.vstack([self.edge, periods]), prepend=-1).any(axis=0)
        first = np.flatnonzero(differs | (not policy.costs.per_transfer))
        return replace(
            self,
            **{x: getattr(self, x)[first] for x in ("position", "edge", "arrival", "opening")},
            amount=np.add.reduceat(self.amount, first),
            weight=network.weight[self.edge[first]],
            due=due[first],
            urgency=np.minimum.reduceat(self.urgency, first),
        )

    def _due_in_turn(self, network: Network) -> Ints:
        """An invoice is due as soon as a later one in its pair's queue is."""
        backwards = pd.Series(self.due[::-1]).groupby(network.pair[self.edge][::-1])
        return np.asarray(backwards.cummin().to_numpy()[::-1])


class Model(NamedTuple):
    """Columns count periods from 0, and rules on cash have none for `never`."""

    is_whole: bool
    fee: float
    # By invoice. It is paid from the column `first` to `last`, at a `cost` for each minor unit.
    pair: Ints
    amount: Ints
    first: Ints
    last: Ints
    cost: Floats
    # By pair. Its invoices begin at `start`. `floor` is cumulative, and empty without milestones.
    start: Ints
    debtor: Ints
    creditor: Ints
    value: Floats
    least: Ints
    most: Ints
    floor: Ints
    # By party, if nothing were paid: what it may spend, times the cash fraction's denominator,
    # and how far it closes above its minimum. Less than `undrawn` of that is on credit.
    room: Floats
    spare: Floats
    undrawn: Floats
    nets: Flags
    overdrawn: Flags
    fraction: tuple[float, float]
    credit_price: Floats

    @property
    def never(self) -> int:
        return int(self.cost.shape[1]) - 1

    @property
    def counts_transfers(self) -> bool:
        return bool(self.fee or self.least.any())

    def transfers(self, shares: Ints) -> Ints:
        """By pair and column."""
        return np.add.reduceat(shares, self.start[:-1])

    def cash(self, transfers: Ints) -> Floats:
        """By party and period: its `room`, its `spare` cash, and all that it has sent so far."""
        (share, whole), size = self.fraction, len(self.room)
        moved = (transfers[:, :-1] * self.value[:, None]).T
        sent, got = (
            np.array([np.bincount(side, row, size) for row in moved]).T
            for side in (self.debtor, self.creditor)
        )
        net = np.cumsum(got - sent, axis=1)
        room = self.room + share * (net - got + sent) + whole * (got * self.nets[:, None] - sent)
        return np.stack([room, self.spare + net, sent.cumsum(axis=1)], axis=2)

    def shortfalls(self, cash: Floats) -> Floats:
        """By party and period: how far it breaks a rule on cash."""
        room, spare, sent = np.moveaxis(cash, 2, 0)
        lacking = np.maximum(-np.minimum(room / self.fraction[1], spare), 0)
        return np.asarray(np.where(self.overdrawn[:, None], np.minimum(lacking, sent), lacking))

    def misfits(self, transfers: Ints) -> Flags:
        """By pair and period: whether it breaks a rule on transfers."""
        made = transfers[:, :-1]
        wrong = (made > self.most[:, None]) | ((made > 0) & (made < self.least[:, None]))
        return wrong | (made.cumsum(axis=1) < self.floor) if len(self.floor) else wrong

    def seems_to_hold(self, shares: Ints) -> bool:
        """Whether the shares meet the rules, as far as floats can tell."""
        transfers = self.transfers(shares)
        return not (self.misfits(transfers).any() or self.shortfalls(self.cash(transfers)).any())

    def total_cost(self, shares: Ints) -> float:
        transfers = self.transfers(shares)
        fees = self.fee * np.count_nonzero(transfers[:, :-1])
        return float((self.cost * shares).sum() + fees + self.credit_cost(transfers))

    def credit_cost(self, transfers: Ints) -> float:
        return float(self.drawn(transfers).sum(axis=0) @ self.credit_price)

    def drawn(self, transfers: Ints) -> Floats:
        return np.maximum(self.undrawn[:, None] - self.cash(transfers)[:, :, 1], 0)

    def shares_of(self, paid: Ints) -> Ints:
        """The shares when the pairs' cumulative payments, by period, go along their queues."""
        so_far = [fill_in_order(self.pair, self.amount, row) for row in paid]
        return np.diff(np.column_stack([*so_far, self.amount]), axis=1, prepend=0)

    def all_in(self, column: Ints) -> Ints:
        """The shares when each invoice is paid whole in its column."""
        return np.asarray(self.amount[:, None] * (column[:, None] == np.arange(self.never + 1)))

    def with_leeway(self, value: Floats) -> Self:
        """With this much more cash for each party."""
        more = value[:, None]
        return self._replace(
            room=self.room + more * self.fraction[1],
            spare=self.spare + more,
            undrawn=self.undrawn + value,
        )

    @property
    def typical_price(self) -> float:
        """What it costs to let a unit of value wait for one period."""
        waiting = np.diff(self.cost, axis=1).max(axis=1) @ self.amount
        price = (waiting + self.fee * len(self.debtor)) / (self.amount @ self.value[self.pair])
        return float(price or self.credit_price.max() or 1.0)

    def with_ties_broken(self, urgency: Ints) -> Self:
        """With a trace of a cost on waiting, which is larger for the more urgent invoices."""
        levels, rank = np.unique(urgency, return_inverse=True)
        trace = _TRACE * self.typical_price * (2 - rank / len(levels)) * self.value[self.pair]
        return self._replace(cost=self.cost + trace[:, None] * np.arange(self.never + 1))


def build_model(problem: Problem, valued: Problem, items: Items, policy: Policy) -> Model:
    """`valued` is the same problem in the common unit."""
    network, mix, costs = problem.network, valued.network.mix, policy.costs
    edges = np.flatnonzero(np.diff(network.pair, prepend=-1))
    pair = network.pair[items.edge]
    value = mix.unit[mix.of_edge[edges]] if mix else np.ones(len(edges))
    worth = mix.unit[mix.of_entity] if mix else np.ones(network.entity_count)
    weights = problem.period_weight / valued.network.unit
    elapsed = np.r_[0, weights.cumsum()]

    def since(period: Ints) -> Floats:
        """For a payment in each column: the weight of the states from `period` that it waits."""
        return np.asarray(
            np.maximum(elapsed[1:] - elapsed[period.clip(max=len(weights))][:, None], 0)
        )

    risk = (problem.liability_weight - costs.liability * network.weight)[items.edge]
    cost = (costs.liability * items.weight + risk)[:, None] * since(items.arrival)
    cost += costs.lateness * since(items.due)
    floor = Milestones.of(policy).impose(Problem.plain(network, problem.periods)).floor
    most = np.full(len(edges), UNLIMITED) if problem.max_payment is None else problem.max_payment
    share, whole = map(float, problem.cash_fraction.as_integer_ratio())
    funds = np.ascontiguousarray(problem.funds.T * worth[:, None])
    return Model(
        policy.constraints.whole_invoices,
        costs.per_transfer,
        pair,
        items.amount,
        items.opening.clip(1, problem.periods + 1) - 1,
        _last_periods(problem, items, policy) - 1,
        cost * value[pair, None],
        np.searchsorted(pair, np.arange(len(edges) + 1)),
        network.debtor[edges],
        network.creditor[edges],
        value,
        np.full(len(edges), least_transfer(policy, network.currency, network.decimals)),
        most if problem.max_payment is None else most[edges],
        np.zeros((0, 0), np.int64) if floor is None else network.by_pair(floor).T.copy(),
        share * funds,
        funds - (problem.least_cash * worth)[:, None],
        (network.line - problem.least_cash) * worth,
        problem.at_once[0].copy(),
        network.overdrawn,
        (share, whole),
        problem.credit_price * weights[1:],
    )


def _last_periods(problem: Problem, items: Items, policy: Policy) -> Ints:
    """By when the rules demand each invoice, or the period after the last."""
    rules, network, periods = policy.constraints, problem.network, problem.periods
    directory, timetable = Directory(network), Timetable.of(policy)
    last = np.full(len(items.edge), periods + 1)
    if rules.full_clearance:
        last[items.arrival <= periods] = periods
    if rules.due_dates:
        last = np.minimum(last, items.due)
    for deadline in rules.deadlines:
        if network.mix or deadline.currency in ("", network.currency):
            edges = directory.pairs(deadline.debtor, deadline.creditor, deadline.currency)
            period = timetable.period_of(deadline)
            last[np.isin(items.edge, edges) & (items.arrival <= period) & (last > period)] = period
    return last
