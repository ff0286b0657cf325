"""`Term`, the base class of costs and constraints in CVXPY, and the `Trajectory` that it reads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from graphops.arrays import Floats, Ints
from graphops.network import Network
from optim.model.incidence import incidence
from optim.model.policy_names import Directory

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One currency's schedule as CVXPY expressions in major units, a column per pair or party.

    `payments` and `injections` have a row per period. `liabilities`, `cash` and `time_weights`
    have one more: row 0 is the state after set-off, and row p the close of period p.
    """

    network: Network
    time_weights: Floats
    payments: "Expression"
    liabilities: "Expression"
    cash: "Expression"
    injections: "Expression"

    @property
    def periods(self) -> int:
        return len(self.time_weights) - 1

    def entities(self, name: str = "") -> Ints:
        """The column of a party, as an array that is empty when it is not in this currency."""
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

    def after_set_off(self) -> "Trajectory":
        """The trajectory without its first row, if that is a joint problem's set-off."""
        if not self.network.is_joint:
            return self
        tables = (self.payments, self.liabilities, self.cash, self.injections)
        return Trajectory(self.network, self.time_weights[1:], *(table[1:] for table in tables))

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


class Term:
    """A cost, constraints or both. Override `cost` or `constraints` with convex expressions.

    Each is called with variables to plan, and again with the plan in whole minor units to price
    and check it. So the formula is written once.
    """

    # How far whole units may miss a constraint. An equality usually needs some room.
    tolerance_minor: int = 0
    # When scaling every amount by k scales the cost by k**degree, saying so lets the solver
    # work on amounts near 1.
    degree: int | None = None
    # A term that looks at neither cash nor injections lets a bailout take shortcuts.
    reads_cash: bool = True
    # Whether parts of a network that share no party can be planned apart under this term.
    separable: bool = False

    @property
    def name(self) -> str:
        """What messages call the term."""
        return type(self).__name__

    def cost(self, plan: Trajectory) -> "Expression | float":
        """A scalar to add to the objective."""
        return 0.0

    def constraints(self, plan: Trajectory) -> "Sequence[Constraint]":
        """Rules that the plan must meet."""
        return ()

    @property
    def constrains(self) -> bool:
        return type(self).constraints is not Term.constraints
