"""Terms evaluated again on a schedule in whole minor units."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from graphops.arrays import Floats, Ints
from graphops.errors import VerificationError
from optim.model.problem import Problem
from optim.model.term import Term
from optim.model.trajectory import Trajectory

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression

# Major units are floats: in minor units, this much is their noise and no real excess.
_NOISE_MINOR = 0.01


class BrokenTermError(VerificationError):
    """A schedule in whole minor units misses one of a user's own constraints."""


def cost_of_term(term: Term, plan: Trajectory) -> float:
    """The term's cost on a plan of constants, at the best values of any variables of its own."""
    import cvxpy as cp

    cost = cp.Constant(0) + term.cost(plan)
    if not cost.variables():
        return float(np.asarray(cost.value).item())
    free = [rule for rule in term.constraints(plan) if rule.variables()]
    room = (term.tolerance_minor + _NOISE_MINOR) / plan.network.unit
    for rules in (free, _loosened(free, room)):
        best = cp.Problem(cp.Minimize(cost), rules).solve(solver=cp.CLARABEL)
        if np.isfinite(best):
            break
    return float(best)


def check_terms(problem: Problem, paid: Ints, injected: Ints | None) -> None:
    """Raise if the schedule misses a term's constraint by more than its tolerance."""
    constraining = [term for term in problem.terms if term.constrains]
    if not constraining:
        return
    plan = Trajectory.of_schedule(problem, paid, injected)
    for term in constraining:
        worst = max((miss.max() for miss in _misses_minor(term, plan) if miss.size), default=0.0)
        if not worst <= term.tolerance_minor + _NOISE_MINOR:
            raise BrokenTermError(
                f"In whole minor units the {problem.network.currency} plan misses a constraint of "
                f"the term {term.name} by {worst:.6g} of them, and its tolerance_minor is "
                f"{term.tolerance_minor}. Raise that, or loosen the constraint."
            )


def tightened(problem: Problem, paid: Ints, injected: Ints | None) -> Problem:
    """The problem with a margin on each inequality that rounding broke, to be solved again.

    Its lower bound and its infeasibility say nothing about the problem as it was.
    """
    plan = Trajectory.of_schedule(problem, paid, injected)
    terms = tuple(
        _Margined.after(term, plan) if term.constrains else term for term in problem.terms
    )
    return replace(problem, terms=terms)


class _Margined(Term):
    """A term whose inequalities hold with room to spare, in major units."""

    def __init__(self, term: Term, margins: Sequence[Floats]) -> None:
        self._term, self._margins = term, margins
        self.tolerance_minor, self.degree = term.tolerance_minor, term.degree

    @classmethod
    def after(cls, term: Term, plan: Trajectory) -> "_Margined":
        margins = [
            np.where(miss > term.tolerance_minor + _NOISE_MINOR, miss, 0) / plan.network.unit
            for miss in _misses_minor(term, plan)
        ]
        return cls(term, margins)

    @property
    def name(self) -> str:
        return self._term.name

    def cost(self, plan: Trajectory) -> "Expression | float":
        return self._term.cost(plan)

    def constraints(self, plan: Trajectory) -> "list[Constraint]":
        from cvxpy.constraints import Inequality

        return [
            rule.expr + margin <= 0 if isinstance(rule, Inequality) else rule
            for rule, margin in zip(self._term.constraints(plan), self._margins, strict=True)
        ]


def _misses_minor(term: Term, plan: Trajectory) -> list[Floats]:
    """By how much the plan misses each of the term's constraints."""
    import cvxpy as cp

    rules = term.constraints(plan)
    free = [rule for rule in rules if rule.variables()]
    if free:
        # This gives the term's own variables the values that miss by least.
        room = cp.Variable(nonneg=True)
        cp.Problem(cp.Minimize(room), _loosened(free, room)).solve(solver=cp.CLARABEL)
    return [np.asarray(rule.violation(), dtype=np.float64) * plan.network.unit for rule in rules]


def _loosened(rules: "Sequence[Constraint]", room: "Expression | float") -> "list[Constraint]":
    import cvxpy as cp

    return [
        rule.expr <= room
        if isinstance(rule, cp.constraints.Inequality)
        else cp.abs(rule.expr) <= room
        for rule in rules
    ]
