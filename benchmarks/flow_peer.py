"""Set-off by the minimum-cost flows of LEMON and OR-Tools. Each returns the flow that is left."""

import numpy as np
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow
from pylmcf import pylmcf_cpp

from graphops.arrays import sum_by


def _flow_problem(debts):
    """The supplies, and the arcs' tails, heads, capacities and costs."""
    size = len(debts.entities)
    owes, is_owed = (sum_by(party, debts.amount, size) for party in (debts.debtor, debts.creditor))
    return owes - is_owed, debts.debtor, debts.creditor, debts.amount, debts.weight.astype(np.int64)


def lemon_flow(debts):
    return pylmcf_cpp.lmcf_cost_scaling(*map(np.ascontiguousarray, _flow_problem(debts)))


def ortools_flow(debts):
    (supplies, *arcs), solver = _flow_problem(debts), SimpleMinCostFlow()
    added = solver.add_arcs_with_capacity_and_unit_cost(*arcs)
    solver.set_nodes_supplies(np.arange(len(supplies)), supplies)
    if (status := solver.solve()) != solver.OPTIMAL:
        raise SystemExit(f"OR-Tools ended with {status}.")
    return solver.flows(added)
