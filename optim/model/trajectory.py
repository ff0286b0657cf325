"""A schedule as CVXPY expressions: unknown while it is solved, and constant when it is checked."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from graphops.arrays import Floats, Ints
from graphops.network import Network
from optim.model.incidence import incidence
from optim.model.policy_names import Directory
from optim.model.problem import Problem

if TYPE_CHECKING:
    from cvxpy import Expression


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One currency's schedule in major units, with a column per pair or per entity.

    `payments` and `injections` have a row per period. `liabilities` and `cash` have one more:
    row 0 is the state after set-off, and row p the close of period p. `time_weights` has a
    factor per state.
    """

    network: Network
    time_weights: Floats
    payments: "Expression"
    liabilities: "Expression"
    cash: "Expression"
    injections: "Expression"

    @classmethod
    def of_schedule(
        cls, problem: Problem, paid: Ints | Floats, injected: Ints | Floats | None
    ) -> "Trajectory":
        """The constants that cumulative tables in minor units come to."""
        import cvxpy as cp

        network, count = problem.network, problem.network.entity_count
        injected = np.zeros((problem.periods, count)) if injected is None else injected
        net_receipts = incidence(network.creditor, count) - incidence(network.debtor, count)
        tables = (
            np.diff(paid, axis=0, prepend=0),
            np.vstack([network.amount, problem.owed - paid]),
            np.vstack([network.cash, problem.funds + injected + paid @ net_receipts]),
            np.diff(injected, axis=0, prepend=0),
        )
        return cls(network, problem.period_weight, *(cp.Constant(t / network.unit) for t in tables))

    @property
    def periods(self) -> int:
        return len(self.time_weights) - 1

    def entities(self, name: str = "") -> Ints:
        """The column of an entity, as an array that is empty when it is not in this currency."""
        return self._directory.entities(name)

    def pairs(self, debtor: str = "", creditor: str = "") -> Ints:
        """The columns of the pairs that match. An empty name matches everyone."""
        return self._directory.pairs(debtor, creditor)

    def by_debtor(self, per_pair: "Expression") -> "Expression":
        """Add up a table's columns per debtor."""
        return per_pair @ incidence(self.network.debtor, self.network.entity_count)

    def by_creditor(self, per_pair: "Expression") -> "Expression":
        """Add up a table's columns per creditor."""
        return per_pair @ incidence(self.network.creditor, self.network.entity_count)

    def times(self, factor: float) -> "Trajectory":
        """The same schedule in another unit."""
        return replace(
            self,
            payments=factor * self.payments,
            liabilities=factor * self.liabilities,
            cash=factor * self.cash,
            injections=factor * self.injections,
        )

    @cached_property
    def _directory(self) -> Directory:
        return Directory(self.network)
