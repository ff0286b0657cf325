"""Set-off by OR-Tools' minimum-cost flow."""

import numpy as np
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

from graphops.arrays import sum_by


def ortools_model(debts):
    """The solver and its arcs, for invoices or a network. The flows are what set-off leaves."""
    size, solver = len(debts.entities), SimpleMinCostFlow()
    owes, is_owed = (sum_by(party, debts.amount, size) for party in (debts.debtor, debts.creditor))
    arcs = solver.add_arcs_with_capacity_and_unit_cost(
        debts.debtor, debts.creditor, debts.amount, debts.weight.astype(np.int64)
    )
    solver.set_nodes_supplies(np.arange(size), owes - is_owed)
    return solver, arcs


def solve_flow(solver):
    if (status := solver.solve()) != solver.OPTIMAL:
        raise SystemExit(f"OR-Tools ended with {status}.")
