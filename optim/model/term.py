"""The base class of every cost or constraint that is written in CVXPY."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from optim.model.trajectory import Trajectory

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression


class Term:
    """Override `cost`, `constraints` or both, with convex CVXPY expressions.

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
