"""The cost of a given schedule, and whether it meets the constraints of the terms."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from graphops.arrays import Floats, Ints
from graphops.errors import VerificationError
from optim.model.incidence import incidence
from optim.model.problem import Problem
from optim.model.term import Term, Trajectory

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression

# Terms work in floats, so a miss of this many minor units is only rounding error.
_NOISE_MINOR = 0.01


class BrokenTermError(VerificationError):
    """A schedule in whole minor units misses one of a user's own constraints."""


def total_cost(problem: Problem, paid: Ints | Floats, injected: Ints | Floats | None) -> float:
    """The objective of a schedule, from its cumulative tables."""
    cost = problem.policy_cost(paid, injected)
    if problem.own_terms:
        plan = _trajectory(problem, paid, injected)
        cost += sum(_cost_of_term(term, plan) for term in problem.own_terms)
    return cost


def _trajectory(
    problem: Problem, paid: Ints | Floats, injected: Ints | Floats | None
) -> Trajectory:
    """A schedule's cumulative tables as a trajectory of constants."""
    import cvxpy as cp

    network, count = problem.network, problem.network.entity_count
    injected = np.zeros((problem.periods, count)) if injected is None else injected
    net_receipts = incidence(network.creditor, count) - incidence(network.debtor, count)
    tables = (
        np.diff(paid, axis=0, prepend=0),
        np.vstack([network.amount, problem.owed - paid]),
        np.vstack([network.cash, problem.own_funds + injected + paid @ net_receipts]),
        np.diff(injected, axis=0, prepend=0),
    )
    constants = (cp.Constant(table / network.unit) for table in tables)
    return Trajectory(network, problem.period_weight, *constants).after_set_off()


def _cost_of_term(term: Term, plan: Trajectory) -> float:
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
    plan = _trajectory(problem, paid, injected)
    for term in constraining:
        worst = max((miss.max() for miss in _misses_minor(term, plan) if miss.size), default=0.0)
        if not worst <= term.tolerance_minor + _NOISE_MINOR:
            raise BrokenTermError(
                f"In whole minor units the {problem.network.currency} plan misses a constraint of "
                f"the term {term.name} by {worst:.6g} of them, and its tolerance_minor is "
                f"{term.tolerance_minor}. Raise that, or loosen the constraint."
            )


def meets_terms(problem: Problem, paid: Ints, injected: Ints | None) -> bool:
    with suppress(BrokenTermError):
        check_terms(problem, paid, injected)
        return True
    return False


def tightened(problem: Problem, paid: Ints, injected: Ints | None) -> Problem:
    """The problem with a margin on each inequality that rounding broke, to be solved again.

    Its lower bound and its infeasibility say nothing about the problem as it was.
    """
    plan = _trajectory(problem, paid, injected)
    terms = tuple(_Margined(term, plan) if term.constrains else term for term in problem.terms)
    return replace(problem, terms=terms)


class _Margined(Term):
    """A term whose inequalities are tighter by as much as `plan` missed them."""

    def __init__(self, term: Term, plan: Trajectory) -> None:
        self._term, self.tolerance_minor, self.degree = term, term.tolerance_minor, term.degree
        self._margins = [
            np.where(miss > term.tolerance_minor + _NOISE_MINOR, miss, 0) / plan.network.unit
            for miss in _misses_minor(term, plan)
        ]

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
