"""The schedule by distributed ADMM (§7.6): each party deals only with its counterparties."""

from optim.solvers.admm.coordinator import AdmmResult, solve_admm

__all__ = ["AdmmResult", "solve_admm"]
