"""The costs that are not linear in the payments (§4.3, §7.3)."""

from dataclasses import dataclass
from typing import ClassVar

import cvxpy as cp
import numpy as np

from graphops.arrays import Floats
from optim.model.term import Term, Trajectory

# Every subclass of `Cost` by its key. Defining the class enters it here.
COSTS: dict[str, type["Cost"]] = {}


@dataclass(frozen=True)
class Cost(Term):
    """A cost that the policy weighs by `costs.KEY`. It is never negative."""

    key: ClassVar[str]
    weight: float

    reads_cash, separable = False, True

    def __init_subclass__(cls) -> None:
        if "key" in vars(cls):
            COSTS[cls.key] = cls

    def cost(self, plan: Trajectory) -> cp.Expression | float:
        return self.weight * self.measure(plan)

    def measure(self, plan: Trajectory) -> cp.Expression | float:
        raise NotImplementedError


class SquaredPayments(Cost):
    """Spreads payments thinly over pairs and periods."""

    key, degree = "squared_payments", 2

    def measure(self, plan: Trajectory) -> cp.Expression:
        return cp.sum(_by_row(plan.time_weights[:-1], cp.square(plan.payments)))


class CashDistance(Cost):
    """Brings as many parties' cash to their net worth as soon as it can."""

    key, degree = "cash_distance_l1", 1

    def measure(self, plan: Trajectory) -> cp.Expression:
        return cp.sum(_by_row(plan.time_weights, cp.abs(_cash_less_net_worth(plan))))


class SquaredCashDistance(Cost):
    """Serves first the parties whose cash is furthest from their net worth."""

    key, degree = "cash_distance_l2", 2

    def measure(self, plan: Trajectory) -> cp.Expression:
        return cp.sum(_by_row(plan.time_weights, cp.square(_cash_less_net_worth(plan))))


class ChangeCost(Cost):
    """A cost on how each pair's payment differs from that of the period before."""

    def measure(self, plan: Trajectory) -> cp.Expression | float:
        if plan.periods == 1:
            return 0.0
        return self.of_changes(plan.payments[1:] - plan.payments[:-1], plan)

    def of_changes(self, changes: cp.Expression, plan: Trajectory) -> cp.Expression:
        raise NotImplementedError


class SmoothPayments(ChangeCost):
    """Lets payments change only gradually."""

    key, degree = "smooth_payments", 2

    def of_changes(self, changes: cp.Expression, plan: Trajectory) -> cp.Expression:
        return cp.sum(cp.square(changes))


class PiecewiseConstant(ChangeCost):
    """Turns each pair's payments into runs of equal instalments."""

    key, degree = "piecewise_constant", 1

    def of_changes(self, changes: cp.Expression, plan: Trajectory) -> cp.Expression:
        return cp.sum(cp.abs(changes))


class GlobalRestructuring(ChangeCost):
    """Makes all payments change together, in few periods."""

    key, degree, separable = "global_restructuring", 1, False

    def of_changes(self, changes: cp.Expression, plan: Trajectory) -> cp.Expression:
        return cp.sum(cp.norm(changes, 2, axis=1))


class EntityRestructuring(ChangeCost):
    """Makes each debtor's payments change together, in few periods."""

    key, degree = "entity_restructuring", 1

    def of_changes(self, changes: cp.Expression, plan: Trajectory) -> cp.Expression:
        _, first, sizes = np.unique(plan.network.debtor, return_index=True, return_counts=True)
        # Debtors with equally many creditors share one atom: an atom each would compile slowly.
        norms = []
        for size in np.unique(sizes):
            columns = (first[sizes == size, None] + np.arange(size)).ravel()
            groups = cp.reshape(changes[:, columns], (-1, int(size)), order="C")
            norms.append(cp.sum(cp.norm(groups, 2, axis=1)))
        return cp.sum(cp.hstack(norms))


def _cash_less_net_worth(plan: Trajectory) -> cp.Expression:
    """Each party's debts less its claims, which is its cash less its net worth."""
    return plan.by_debtor(plan.liabilities) - plan.by_creditor(plan.liabilities)


def _by_row(weights: Floats, table: cp.Expression) -> cp.Expression:
    return cp.multiply(np.broadcast_to(weights[:, None], table.shape), table)
