"""Compression (§3.1): cancel debts around cycles, with no money and no change in net positions."""

from dataclasses import dataclass, replace

import numpy as np

from graphops.arrays import Floats, Ints, sum_by
from graphops.greedy import cancel_cycles
from graphops.invoices import Invoices
from graphops.network import fill_in_order
from graphops.policy import Policy
from optim.compression.circuit import Circuit, caps_of, circuit_of
from optim.compression.squares import least_squares
from optim.compression.weighted import least_weighted
from optim.model.policy_names import pair_limits
from optim.model.problem import Prices
from optim.options import SolveOptions

_STAGE = "compressing"
# The search gets this share of the time. The rest turns an unfinished one into a valid set-off.
_SEARCH_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class SetOff:
    """What is set off on each invoice, in the order of `Invoices`."""

    amounts: Ints
    solver: str
    proven: bool
    timed_out: bool = False
    prices: Prices | None = None


def compress(invoices: Invoices, policy: Policy, options: SolveOptions) -> SetOff:
    """Set off what the policy asks for. The result is valid even when time runs out."""
    if policy.compression in ("auto", "joint"):
        policy = policy.model_copy(update={"compression": "optimal"})
    amounts = np.zeros_like(invoices.amount)
    live = np.flatnonzero(invoices.compressible)
    if policy.compression == "none" or not len(live):
        return SetOff(amounts, policy.compression, proven=policy.compression == "optimal")
    weight = np.ones(len(live))
    if policy.compression == "optimal" and policy.set_off.objective == "weighted":
        if np.ptp(invoices.weight) > 0:
            live = live[np.lexsort((-invoices.weight[live], invoices.pair[live]))]
        weight = invoices.weight[live]
    # A tranche is a pair's invoices of one weight, between which the objective cannot choose.
    starts = (np.diff(invoices.pair[live], prepend=-1) != 0) | (np.diff(weight, prepend=-1) != 0)
    tranche, first, room = np.cumsum(starts) - 1, live[starts], invoices.amount[live]
    owed = sum_by(tranche, room, len(first))
    allowed = _within_pair_caps(invoices, first, owed, policy)
    caps = caps_of(invoices, policy.set_off.entity_caps)
    circuit = circuit_of(invoices.debtor[first], invoices.creditor[first], allowed, caps)
    found = _solve(replace(circuit, barred=owed - allowed), weight[starts], policy, options)
    amounts[live] = fill_in_order(tranche, room, found.amounts)
    return replace(found, amounts=amounts)


def _within_pair_caps(invoices: Invoices, first: Ints, owed: Ints, policy: Policy) -> Ints:
    """What may be set off of the tranches that start with these invoices, the heaviest first."""
    if not policy.set_off.pair_caps:
        return owed
    by_pair, nothing = invoices.with_mean_weights(), np.zeros_like(invoices.amount)
    limits = pair_limits(by_pair.network(nothing), policy.set_off.pair_caps, "set_off.caps")
    return fill_in_order(by_pair.edges(nothing)[first], owed, limits)


def _solve(circuit: Circuit, weight: Floats, policy: Policy, options: SolveOptions) -> SetOff:
    def cancel(room: Ints) -> tuple[Ints, bool]:
        return cancel_cycles(circuit.tail, circuit.head, room, options.keep_going(_STAGE))

    if policy.compression == "greedy":
        flow, finished = cancel(circuit.amount)
        return SetOff(flow, "greedy", proven=False, timed_out=not finished)
    search, prices = options.share(_SEARCH_SHARE), None
    if policy.set_off.objective == "squares":
        solver = "least squares"
        left, proven = least_squares(circuit, options.gap, search.keep_going(_STAGE))
    else:
        solver = "min-cost flow"
        left, price = least_weighted(circuit, weight, options.gap, search.keep_going(_STAGE))
        proven, prices = price is not None, None if price is None else circuit.party_prices(price)
    timed_out = not proven and search.expired
    flow = circuit.amount - left
    if circuit.net_outflow(flow).any():
        # The search was cut short, but the cycles within its flow are valid set-offs.
        flow, _ = cancel(flow)
    # A cycle that costs nothing, or that the search did not get to, is still worth cancelling.
    more, finished = cancel(circuit.amount - flow)
    return SetOff(flow + more, solver, proven, timed_out or not finished, prices)
