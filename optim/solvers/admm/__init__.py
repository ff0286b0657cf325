"""The schedule by distributed ADMM (§7.6): each entity deals only with its counterparties."""

from optim.solvers.admm.coordinator import Agreed, solve_admm

__all__ = ["Agreed", "solve_admm"]
