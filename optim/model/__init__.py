"""Costs and constraints: from a policy, and from users' own classes, to a `Problem`."""

from optim.model.build import build_problem, total_cost
from optim.model.evaluation import BrokenTermError, check_terms, tightened
from optim.model.policy_names import check_policy_names
from optim.model.term import Term
from optim.model.trajectory import Trajectory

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
