"""Where an invoice's weight cannot count for itself, and its pair's mean stands in."""

from dataclasses import replace

import numpy as np

from graphops.arrays import Ints
from graphops.invoices import Invoices
from graphops.policy import Policy
from graphops.prices import PAIR_COSTS
from optim.model.policy_names import pair_limits


def needs_whole_pairs(policy: Policy, is_joint: bool) -> bool:
    """Whether a cost, rule or method looks at each pair's total, so that none can be cut."""
    return (
        policy.objective in ("fewest-liabilities", "fewest-entities")
        or policy.solver == "pro-rata"
        or policy.constraints.pro_rata
        or (is_joint and bool(policy.constraints.milestones))
        or any(key in PAIR_COSTS for key in policy.costs.nonlinear)
    )


def as_weighed(invoices: Invoices, policy: Policy, whole_pairs: bool) -> Invoices:
    """The invoices with every pair averaged, or else those whose payment maximum may bind."""
    if whole_pairs:
        return invoices.with_mean_weights()
    if not policy.constraints.max_payments or not invoices.weights_differ:
        return invoices
    by_pair, nothing = invoices.with_mean_weights(), np.zeros_like(invoices.amount)
    limits = pair_limits(
        by_pair.network(nothing), policy.constraints.max_payments, "constraints.max_payments"
    )
    edge = by_pair.edges(nothing)
    owed = np.zeros(len(limits) + 1, dtype=np.int64)
    np.add.at(owed, edge, invoices.payable(nothing))
    return replace(invoices, averaged=np.append(limits < owed[:-1], False)[edge])


def averaged_pairs(invoices: Invoices, set_off: Ints) -> int:
    """How many pairs have invoices of different weights in one edge of their network."""
    live = np.flatnonzero(invoices.payable(set_off))
    edge, weight = invoices.edges(set_off)[live], invoices.weight[live]
    mixed = live[1:][(np.diff(edge) == 0) & (np.diff(weight) != 0)]
    return len(np.unique(invoices.pair[mixed]))
