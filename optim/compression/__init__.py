"""Compression (§3.1): cancel debts around cycles, with no money and no change in net positions."""

from dataclasses import dataclass

import numpy as np

from graphops.arrays import Floats, Ints, sum_by
from graphops.greedy import cancel_cycles
from graphops.invoices import Invoices, fill_in_order
from graphops.policy import Policy
from optim.compression.circuit import Circuit, caps_of, circuit_of
from optim.compression.flow import cheapest_flow
from optim.effort import Effort

__all__ = ["SetOff", "compress"]


@dataclass(frozen=True, eq=False)
class SetOff:
    """What is set off on each invoice, in the order of `Invoices`."""

    amounts: Ints
    solver: str
    proven: bool
    timed_out: bool = False


def compress(invoices: Invoices, policy: Policy, effort: Effort) -> SetOff:
    """Set off what the policy asks for. The result is valid even when time runs out."""
    amounts = np.zeros_like(invoices.amount)
    live = np.flatnonzero(invoices.compressible)
    if policy.compression == "none" or not len(live):
        return SetOff(amounts, policy.compression, proven=policy.compression == "optimal")
    live = live[np.lexsort((-invoices.weight[live], invoices.pair[live]))]
    weight, room = invoices.weight[live], invoices.amount[live]
    starts = (np.diff(invoices.pair[live], prepend=-1) != 0) | (np.diff(weight, prepend=-1) != 0)
    tranche, first = np.cumsum(starts) - 1, live[starts]
    circuit = circuit_of(
        invoices.debtor[first],
        invoices.creditor[first],
        sum_by(tranche, room, len(first)),
        caps_of(invoices, policy.set_off.caps),
    )
    found = _solve(circuit, weight[starts], policy, effort)
    amounts[live] = fill_in_order(tranche, room, found.amounts)
    return SetOff(amounts, found.solver, found.proven, found.timed_out)


def _solve(circuit: Circuit, weight: Floats, policy: Policy, effort: Effort) -> SetOff:
    if policy.compression == "greedy":
        flow, finished = cancel_cycles(circuit.tail, circuit.head, circuit.amount)
        return SetOff(flow, "greedy", False, not finished)
    cost = np.rint(weight * 1000).astype(np.int64)
    cost //= max(np.gcd.reduce(cost), 1)
    supply = circuit.net_outflow(circuit.amount)
    left = cheapest_flow(circuit.tail, circuit.head, circuit.amount, circuit.on_debts(cost), supply)
    return SetOff(circuit.amount - left, "min-cost flow", True)
