"""Variants of a problem that ask only whether its rules can be met, or with how little cash."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from graphops.policy import Policy, Solver
from optim.model.problem import NoScheduleError, Problem, Schedule
from optim.model.term import Term, Trajectory
from optim.options import SolveOptions
from optim.solvers import solve_schedule

if TYPE_CHECKING:
    from cvxpy import Constraint

_NO_GAP = 1e-12
_MOST_EXACT_CELLS = 20_000


def attempt(problem: Problem, options: SolveOptions, solver: Solver = "auto") -> Schedule | None:
    """The problem's schedule, or None when it is proven to have none."""
    try:
        return solve_schedule(problem, options, solver)
    except NoScheduleError:
        return None


def exact_solver(policy: Policy) -> Solver:
    """The policy's solver if it takes every rule, and else the automatic choice."""
    return "cvxpy" if policy.solver == "cvxpy" else "auto"


def for_cash(problem: Problem, options: SolveOptions) -> SolveOptions:
    """Options that find the least cash to the unit, unless size or fractions make that slow."""
    has_fractions = problem.cash_fraction < 1 or problem.pro_rata_tolerance is not None
    return options if has_fractions or is_large(problem) else replace(options, gap=_NO_GAP)


def solver_for_cash(problem: Problem) -> Solver:
    return "auto" if is_large(problem) else "cvxpy"


def is_large(problem: Problem) -> bool:
    """Whether an exact linear program would take more than seconds."""
    return problem.periods * problem.network.edge_count > _MOST_EXACT_CELLS


def rules_only(problem: Problem) -> Problem:
    """The same rules under the cost that is quickest to solve: plain gross liability."""
    return replace(
        problem,
        liability_weight=np.ones(problem.network.edge_count),
        period_weight=np.ones(problem.periods + 1),
        lateness_weight=0.0,
        credit_price=0.0,
        terms=tuple(_CostFree(term) for term in problem.terms if term.constrains),
    )


def cash_only(problem: Problem) -> Problem:
    """The same rules, with the injected cash as the only cost."""
    return replace(
        rules_only(problem),
        liability_weight=np.zeros(problem.network.edge_count),
        bailout_price=1.0,
    )


class _CostFree(Term):
    """A term's constraints without its cost."""

    def __init__(self, term: Term) -> None:
        self._term = term
        self.tolerance_minor, self.reads_cash = term.tolerance_minor, term.reads_cash

    @property
    def name(self) -> str:
        return self._term.name

    def constraints(self, plan: Trajectory) -> "Sequence[Constraint]":
        return self._term.constraints(plan)
