"""The costs that are not linear in the payments (§4.3, §7.3).

Each is a penalty on a quantity that is linear in them, and the solvers know only those two parts.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, Protocol

import numpy as np

from graphops.arrays import Floats, Ints
from graphops.network import Network
from optim.model.term import Term, Trajectory

if TYPE_CHECKING:
    from cvxpy import Expression


class Horizon(Protocol):
    """What a cost reads of a `Problem`."""

    @property
    def network(self) -> Network: ...
    @property
    def owed(self) -> Ints: ...
    @property
    def period_weight(self) -> Floats: ...
    @property
    def period_numbers(self) -> Ints: ...


class Quantity(Enum):
    """What a cost looks at. The value says how often to take differences of cumulative payments."""

    # By party: its debts less its claims, which is its cash less its net worth.
    DISTANCE = 0
    PAYMENT = 1
    # How a pair's payment differs from that of the period before.
    CHANGE = 2


class Penalty(Enum):
    """How a cost adds up one period's quantities. The norms are Euclidean."""

    SQUARE = auto()
    ABSOLUTE = auto()
    NORM = auto()
    NORM_BY_DEBTOR = auto()


COSTS = {
    "squared_payments": (Quantity.PAYMENT, Penalty.SQUARE),
    "cash_distance_l1": (Quantity.DISTANCE, Penalty.ABSOLUTE),
    "cash_distance_l2": (Quantity.DISTANCE, Penalty.SQUARE),
    "smooth_payments": (Quantity.CHANGE, Penalty.SQUARE),
    "piecewise_constant": (Quantity.CHANGE, Penalty.ABSOLUTE),
    "global_restructuring": (Quantity.CHANGE, Penalty.NORM),
    "entity_restructuring": (Quantity.CHANGE, Penalty.NORM_BY_DEBTOR),
}


@dataclass(unsafe_hash=True)
class Cost(Term):
    """The cost that a policy weighs by `costs.KEY`. It is never negative."""

    key: str
    weight: float

    def __post_init__(self) -> None:
        self.quantity, self.penalty = COSTS[self.key]
        self.degree: int = 2 if self.penalty is Penalty.SQUARE else 1
        self.reads_cash, self.separable = False, self.penalty is not Penalty.NORM

    @property
    def is_by_party(self) -> bool:
        return self.quantity is Quantity.DISTANCE

    def row_weights(self, problem: Horizon) -> Floats:
        """The weight of each row of the problem. That of a joint set-off is 0."""
        if self.quantity is Quantity.CHANGE:
            return np.where(problem.period_numbers > 1, self.weight, 0.0)
        time_weights = problem.period_weight[1:] if self.is_by_party else problem.period_weight[:-1]
        return self.weight * time_weights * (problem.period_numbers > 0)

    def fixed_part(self, problem: Horizon) -> float:
        """The cost of the opening state, which neither set-off nor payments can change."""
        if not self.is_by_party:
            return 0.0
        network = problem.network
        opening = self._penalties(network, net_debts(network, network.amount[None]))[0]
        return float(self.weight * problem.period_weight[int(network.is_joint)] * opening)

    def of_schedule(self, problem: Horizon, paid: Ints | Floats) -> float:
        """The cost of cumulative payments in minor units."""
        if self.is_by_party:
            table = net_debts(problem.network, problem.owed - paid)
        else:
            table = paid.astype(float)
            for _ in range(self.quantity.value):
                for row in range(len(table) - 1, 0, -1):
                    table[row] -= table[row - 1]
        penalties = self._penalties(problem.network, table)
        return float(self.row_weights(problem) @ penalties) + self.fixed_part(problem)

    def groups(self, network: Network) -> Ints:
        """The first edge of each group that shares a norm, and then the end of the last."""
        if self.penalty is Penalty.NORM_BY_DEBTOR:
            return np.append(
                np.flatnonzero(np.diff(network.debtor, prepend=-1)), network.edge_count
            )
        return np.array([0, network.edge_count])

    def _penalties(self, network: Network, table: Floats) -> Floats:
        """Each row's penalty in major units, for a table in minor units."""
        if self.penalty is Penalty.SQUARE:
            penalties = np.einsum("ij,ij->i", table, table)
        elif self.penalty is Penalty.ABSOLUTE:
            penalties = np.abs(table).sum(axis=1)
        else:
            squares = np.add.reduceat(table * table, self.groups(network)[:-1], axis=1)
            penalties = np.sqrt(squares).sum(axis=1)
        return np.asarray(penalties / float(network.unit) ** self.degree)

    def cost(self, plan: Trajectory) -> "Expression | float":
        """The same cost in CVXPY."""
        import cvxpy as cp

        if self.is_by_party:
            table = plan.by_debtor(plan.liabilities) - plan.by_creditor(plan.liabilities)
            time_weights = plan.time_weights
        elif self.quantity is Quantity.PAYMENT:
            table, time_weights = plan.payments, plan.time_weights[:-1]
        elif plan.periods == 1:
            return 0.0
        else:
            table, time_weights = plan.payments[1:] - plan.payments[:-1], np.ones(plan.periods - 1)
        if self.penalty in (Penalty.NORM, Penalty.NORM_BY_DEBTOR):
            return self.weight * _sum_of_norms(table, self.groups(plan.network))
        terms = cp.square(table) if self.penalty is Penalty.SQUARE else cp.abs(table)
        weights = np.broadcast_to(time_weights[:, None], table.shape)
        return self.weight * cp.sum(cp.multiply(weights, terms))


def net_debts(network: Network, owed: Ints | Floats) -> Floats:
    """Each party's debts less its claims, for each row of a table by edge."""
    size = network.entity_count
    return np.array(
        [
            np.bincount(network.debtor, row, size) - np.bincount(network.creditor, row, size)
            for row in owed
        ]
    )


def _sum_of_norms(table: "Expression", groups: Ints) -> "Expression":
    import cvxpy as cp

    # Groups of one size share an atom: an atom each would compile slowly.
    first, sizes, norms = groups[:-1], np.diff(groups), []
    for size in np.unique(sizes):
        columns = (first[sizes == size, None] + np.arange(size)).ravel()
        rows = cp.reshape(table[:, columns], (-1, int(size)), order="C")
        norms.append(cp.sum(cp.norm(rows, 2, axis=1)))
    return cp.sum(cp.hstack(norms))
