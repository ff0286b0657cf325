"""The scheduling problem of one currency, and what solvers return for it.

Tables have a row per period (row 0 is period 1) and a column per edge or party. Amounts are in
minor units; objectives and bounds are costs of amounts in major units.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from graphops.arrays import Floats, Ints
from graphops.errors import InfeasibleError
from graphops.network import Network
from optim.model.term import Term

UNLIMITED = 2**62


class NoScheduleError(InfeasibleError):
    """A solver proved that no schedule meets the rules. It does not say why."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Choose the cumulative payments x[t, e] and cumulative injections b[t, i].

    With out() and in() summing over a party's edges, and x = 0 before period 1:

    - floor[t] <= x[t] <= most_paid[t], and 0 <= x[t] - x[t-1] <= max_payment
    - opening[t] = funds[t] + b[t] - out(x[t-1]) + in(x[t-1]), which is never negative
    - out(x[t]) - out(x[t-1]) <= cash_fraction * opening[t]
    - funds[t] + b[t] - out(x[t]) + in(x[t]) >= min_cash
    - b never falls, and its last row adds up to at most `bailout_budget`
    - with a `pro_rata_tolerance`, each edge's last remainder is within that many minor units
      of its share, by `owed[-1]`, of its debtor's remainder

    The cost is `linear_cost` plus those of `terms`, which only CVXPY can take.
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

    @classmethod
    def plain(cls, network: Network, periods: int) -> "Problem":
        """Least weighted gross liability, with no rule but cash."""
        return cls(network, periods, network.weight, np.ones(periods + 1))

    @cached_property
    def owed(self) -> Ints:
        """All that each edge has come to owe by each period. Read-only."""
        network = self.network
        if not network.arrivals:
            return np.broadcast_to(network.amount, (self.periods, network.edge_count))
        return network.amount + network.arrivals.so_far(self.periods, network.edge_count)

    @cached_property
    def most_paid(self) -> Ints:
        """The upper bound on cumulative payments. Read-only."""
        return self.owed if self.ceiling is None else np.minimum(self.owed, self.ceiling)

    @property
    def least_paid(self) -> Ints:
        """The lower bound on cumulative payments: `floor`, or zeros. Read-only."""
        return np.broadcast_to(np.int64(0), self.owed.shape) if self.floor is None else self.floor

    @property
    def least_cash(self) -> Ints:
        """The lower bound on closing cash: `min_cash`, or zeros."""
        return np.zeros_like(self.network.cash) if self.min_cash is None else self.min_cash

    @property
    def debt_shares(self) -> Floats:
        """Each edge's share of all that its debtor comes to owe."""
        owed, network = self.owed[-1], self.network
        return np.asarray(owed / np.maximum(network.by_debtor(owed), 1)[network.debtor])

    @property
    def terms_read_cash(self) -> bool:
        return any(term.reads_cash for term in self.terms)

    @cached_property
    def funds(self) -> Ints:
        """Opening cash plus the outside flows so far. Read-only."""
        network = self.network
        if not network.cash_flows:
            return np.broadcast_to(network.cash, (self.periods, network.entity_count))
        return network.cash + network.cash_flows.so_far(self.periods, network.entity_count)

    @cached_property
    def due(self) -> Ints:
        """The cumulative payments that leave nothing overdue."""
        return self.network.due.so_far(self.periods, self.network.edge_count)

    def linear_cost(self, paid: Ints | Floats, injected: Ints | Floats | None = None) -> float:
        """Weighted liability at every state, lateness and bailouts, for cumulative tables."""
        cost = self.period_weight[0] * (self.liability_weight @ self.network.amount)
        for row, weight in enumerate(self.period_weight[1:]):
            cost += weight * (self.liability_weight @ (self.owed[row] - paid[row]))
            if self.lateness_weight:
                overdue = np.maximum(self.due[row] - paid[row], 0).sum()
                cost += weight * self.lateness_weight * overdue
        if injected is not None:
            cost += self.bailout_price * injected[-1].sum()
        return float(cost) / self.network.unit


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A schedule in fractions of minor units, which may break the rules by a solver's tolerance.

    `lower_bound` holds for every schedule of the problem. `cash_prices[t, i]` is the fall in cost
    from one more unit of `funds[t, i]` alone.
    """

    paid: Floats
    injected: Floats | None
    lower_bound: float
    cash_prices: Floats | None = None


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


def per_period(cumulative: Ints) -> Ints:
    """What each period adds to a cumulative table."""
    return np.diff(cumulative, axis=0, prepend=0)
