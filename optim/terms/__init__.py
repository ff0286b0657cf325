"""Costs and constraints: from a policy, and from users' own classes, to a `Problem`."""

from optim.terms.build import build_problem, total_cost
from optim.terms.checks import BrokenTermError, check_terms, tightened
from optim.terms.names import check_policy_names
from optim.terms.term import Term
from optim.terms.trajectory import Trajectory

__all__ = [
    "BrokenTermError",
    "Term",
    "Trajectory",
    "build_problem",
    "check_policy_names",
    "check_terms",
    "tightened",
    "total_cost",
]
