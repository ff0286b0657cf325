"""The scheduling problem of one currency, and what solvers return for it.

Tables have a row per period (row 0 is period 1) and a column per edge or party. Amounts are in
minor units; objectives and bounds are costs of amounts in major units. In a joint problem set-off
is one more period, before the others: it has row 0, no funds, and settles at once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from graphops.arrays import Flags, Floats, Ints
from graphops.errors import ClearingError, InfeasibleError
from graphops.network import Events, Network
from optim.model.costs import Cost
from optim.model.shares import scale_down
from optim.model.term import Term

UNLIMITED = 2**62
# Beside a larger amount HiGHS cannot see one minor unit, and its "infeasible" proves nothing.
LARGEST_EXACT = 10**12
# A table for each rule of `graphops.prices`, with a column per party or per edge.
Prices = dict[str, Floats]


class NoScheduleError(InfeasibleError):
    """A solver proved that no schedule meets the rules. It does not say why."""


class NumericalError(ClearingError):
    """A solver found neither a schedule nor a proof that there is none."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Choose the cumulative payments x[t, e] and cumulative injections b[t, i].

    With out() and in() summing over a party's edges, and x = 0 before period 1:

    - floor[t] <= x[t] <= most_paid[t], and 0 <= x[t] - x[t-1] <= max_payment
    - opening[t] = funds[t] + b[t] - out(x[t-1]) + in(x[t-1])
    - out(x[t]) - out(x[t-1]) <= cash_fraction * opening[t], plus the row's receipts where it
      settles `at_once`
    - funds[t] + b[t] - out(x[t]) + in(x[t]) >= min_cash
    - b never falls, and its last row adds up to at most `bailout_budget`
    - with a `pro_rata_tolerance`, each edge's last remainder is within that many minor units
      of its share, by `owed[-1]`, of its debtor's remainder
    - in a joint problem, x[0] and out(x[0]) <= the caps, and for each of the `milestones`
      owed[t] - x[t] <= f * (owed[t] - x[0]). Minimums, maximums and injections leave row 0 alone

    `funds` and `min_cash` include the credit line. The cost is `linear_cost` plus those of `terms`:
    the policy's `convex_costs`, and the `own_terms` that only CVXPY can take.
    """

    network: Network
    periods: int
    liability_weight: Floats
    # One for the opening state, then one for each period's close.
    period_weight: Floats
    lateness_weight: float = 0.0
    floor: Ints | None = None
    ceiling: Ints | None = None
    max_payment: Ints | None = None
    min_cash: Ints | None = None
    cash_fraction: Fraction = Fraction(1)
    pro_rata_tolerance: int | None = None
    bailout_budget: int = 0
    bailout_price: float = 0.0
    terms: tuple[Term, ...] = ()
    credit_price: float = 0.0
    # The fraction f by row. Once set-off is known, a milestone is part of the floor instead.
    milestones: Mapping[int, Fraction] = field(default_factory=dict)

    @classmethod
    def plain(cls, network: Network, periods: int) -> "Problem":
        """Least weighted gross liability over these payment periods, with no rule but cash."""
        # What is owed before a joint set-off costs nothing.
        weights = np.r_[np.zeros(int(network.is_joint)), np.ones(periods + 1)]
        return cls(network, len(weights) - 1, network.weight, weights)

    @property
    def first_row(self) -> int:
        """The row of period 1."""
        return int(self.network.is_joint)

    @property
    def period_numbers(self) -> Ints:
        """Each row's period, which is 0 for set-off."""
        return np.arange(self.periods) + 1 - self.first_row

    @property
    def at_once(self) -> Flags:
        """By row and party: whether it can spend what it receives in the same row."""
        nets = self.network.nets
        nets = np.zeros(self.network.entity_count, dtype=bool) if nets is None else nets
        return np.asarray((self.period_numbers == 0)[:, None] | nets)

    def so_far(self, events: Events, size: int) -> Ints:
        """The running totals of events, by row."""
        rows = np.maximum(events.period + self.first_row, 1)
        return replace(events, period=rows).so_far(self.periods, size)

    def max_payment_in(self, row: int) -> Ints:
        """The most that each edge may pay in a row."""
        network, period = self.network, self.period_numbers[row]
        most = self.max_payment
        if most is None or not period:
            most = np.full(network.edge_count, UNLIMITED)
        if network.pays_from is None or not period:
            return most
        return np.where(network.pays_from[network.debtor] <= period, most, 0)

    @property
    def limits_payments(self) -> bool:
        """Whether `max_payment_in` says more than `most_paid` does."""
        return self.max_payment is not None or (
            self.network.is_joint and self.network.pays_from is not None
        )

    def after(self, set_off: Ints) -> "Problem":
        """The payments that are left of a joint problem once its set-off is chosen."""
        floor = None if self.floor is None else np.maximum(self.floor[1:] - set_off, 0)
        for row, fraction in self.milestones.items():
            floor = np.zeros_like(self.owed[1:]) if floor is None else floor
            owed = self.owed[row] - set_off
            floor[row - 1 :] = np.maximum(
                floor[row - 1 :], owed - scale_down(owed, *fraction.as_integer_ratio())
            )
        return replace(
            self,
            network=self.network.after(set_off),
            periods=self.periods - 1,
            period_weight=self.period_weight[1:],
            floor=floor,
            ceiling=None if self.ceiling is None else self.ceiling[1:] - set_off,
            milestones={},
        )

    @cached_property
    def owed(self) -> Ints:
        """All that each edge has come to owe by each period. Read-only."""
        network = self.network
        if not network.arrivals:
            return np.broadcast_to(network.amount, (self.periods, network.edge_count))
        return network.amount + self.so_far(network.arrivals, network.edge_count)

    @cached_property
    def most_paid(self) -> Ints:
        """The upper bound on cumulative payments. Read-only."""
        network = self.network
        most = self.owed if self.ceiling is None else np.minimum(self.owed, self.ceiling)
        if network.most_set_off is not None:
            most = np.vstack([np.minimum(most[0], network.most_set_off), most[1:]])
        if network.pays_from is None or network.is_joint:
            return most
        return np.where(network.pays_from[network.debtor] <= self.period_numbers[:, None], most, 0)

    @property
    def least_paid(self) -> Ints:
        """The lower bound on cumulative payments: `floor`, or zeros. Read-only."""
        return np.broadcast_to(np.int64(0), self.owed.shape) if self.floor is None else self.floor

    @property
    def least_cash(self) -> Ints:
        """The lower bound on closing cash: `min_cash`, or zeros."""
        return np.zeros_like(self.network.cash) if self.min_cash is None else self.min_cash

    @property
    def nets_may_overdraw(self) -> bool:
        """Whether a net within the fraction of a negative opening balance can close below zero."""
        return self.network.nets is not None and self.cash_fraction < 1

    @property
    def debt_shares(self) -> Floats:
        """Each edge's share of all that its debtor comes to owe."""
        owed, network = self.owed[-1], self.network
        return np.asarray(owed / np.maximum(network.by_debtor(owed), 1)[network.debtor])

    @property
    def convex_costs(self) -> tuple[Cost, ...]:
        return tuple(term for term in self.terms if isinstance(term, Cost))

    @property
    def own_terms(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if not isinstance(term, Cost))

    @property
    def cost_reads_cash(self) -> bool:
        """Whether it matters to a cost or term when cash is injected."""
        return bool(self.credit_price) or any(term.reads_cash for term in self.terms)

    @cached_property
    def own_funds(self) -> Ints:
        """Opening cash plus the outside flows so far. Read-only."""
        network = self.network
        if not network.cash_flows:
            return np.broadcast_to(network.cash, (self.periods, network.entity_count))
        return network.cash + self.so_far(network.cash_flows, network.entity_count)

    @cached_property
    def funds(self) -> Ints:
        """What a party can spend without being paid: its own funds and its credit. Read-only."""
        network = self.network
        if network.credit_line is None and not network.excused and not network.is_joint:
            return self.own_funds
        funds = self.own_funds + network.line + self.so_far(network.excused, network.entity_count)
        funds[: self.first_row] = 0
        return funds

    @cached_property
    def due(self) -> Ints:
        """The cumulative payments that leave nothing overdue."""
        return self.so_far(self.network.due, self.network.edge_count)

    def drawn(self, row: int, paid: Ints | Floats, injected: Ints | Floats | None) -> Floats:
        """How far each party's cash is below zero at the close of a row, in floats."""
        network, size = self.network, self.network.entity_count
        sent = np.bincount(network.debtor, paid[row], size)
        received = np.bincount(network.creditor, paid[row], size)
        funds = self.own_funds[row] + (0 if injected is None else injected[row])
        return np.asarray(np.maximum(sent - received - funds, 0))

    def linear_cost(self, paid: Ints | Floats, injected: Ints | Floats | None = None) -> float:
        """Weighted liability, lateness, credit and bailouts, for cumulative tables."""
        cost = self.period_weight[0] * (self.liability_weight @ self.network.amount)
        for row, weight in enumerate(self.period_weight[1:]):
            cost += weight * (self.liability_weight @ (self.owed[row] - paid[row]))
            if self.lateness_weight:
                overdue = np.maximum(self.due[row] - paid[row], 0).sum()
                cost += weight * self.lateness_weight * overdue
            if self.credit_price and row >= self.first_row:
                cost += weight * self.credit_price * self.drawn(row, paid, injected).sum()
        if injected is not None:
            cost += self.bailout_price * injected[-1].sum()
        return float(cost) / self.network.unit

    def policy_cost(self, paid: Ints | Floats, injected: Ints | Floats | None = None) -> float:
        """Every cost but those of `own_terms`."""
        convex = sum(cost.of_schedule(self, paid) for cost in self.convex_costs)
        return self.linear_cost(paid, injected) + convex


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A schedule in fractions of minor units, which may break the rules by a solver's tolerance.

    `lower_bound` holds for every schedule of the problem. `cash_prices[t, i]` is the fall in cost
    from one more unit of `funds[t, i]` alone. The bound follows from `prices`, or from no prices
    at all where that is empty. With None it is the solver's word.
    """

    paid: Floats
    injected: Floats | None
    lower_bound: float
    cash_prices: Floats | None = None
    prices: Prices | None = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Schedule:
    """Cumulative payments and injections in whole minor units that meet every rule exactly."""

    paid: Ints
    injected: Ints | None
    objective: float
    lower_bound: float
    solver: str
    timed_out: bool = False
    cash_prices: Floats | None = None
    prices: Prices | None = field(default_factory=dict)


def per_period(cumulative: Ints) -> Ints:
    """What each period adds to a cumulative table."""
    return np.diff(cumulative, axis=0, prepend=0)
