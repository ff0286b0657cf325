"""The checks on set-off, and on the order in which a pair's invoices are settled."""

import numpy as np

from graphops.arrays import Ints
from graphops.policy import Policy
from graphops.verify.numbering import NumberedDebts, forbid, require


def check_set_off(debts: NumberedDebts, policy: Policy) -> None:
    ids, set_off = debts.rows["id"], debts.per_pair(debts.set_off)
    require(policy.compression != "none" or not set_off.any(), "The policy allows no set-off.")
    forbid(
        (debts.arrival > 0) & (debts.set_off > 0),
        lambda at: f"The liability {ids.iloc[at]!r} is set off before it arises.",
    )
    forbid(
        (debts.opens > 0) & (debts.set_off > 0),
        lambda at: f"The liability {ids.iloc[at]!r} is set off too early.",
    )
    debts.forbid_parties(debts.per_debtor(set_off) * debts.is_gross, "is gross, but sets off {}.")
    debts.forbid_parties(debts.net_debt(set_off), "gains {} by set-off.")
    debts.forbid_parties(
        debts.per_debtor(set_off) - set_off_caps(debts, policy), "has {} more set off than its cap."
    )
    debts.forbid_pairs(set_off - pair_caps(debts, policy), "{} more is set off than its cap.")
    if debts.joint:
        check_turns(debts, debts.planned, debts.set_off, "set off")


def set_off_caps(debts: NumberedDebts, policy: Policy) -> Ints:
    """The most of each party's debts that may be set off. Without a cap, it is more than all."""
    caps = debts.per_debtor(debts.per_pair(debts.rows["amount_minor"].to_numpy())) + 1
    for cap in policy.set_off.entity_caps:
        if debts.applies(cap.currency):
            caps = np.where(
                debts.named(cap.entity), np.minimum(caps, debts.minor(cap.amount)), caps
            )
    return np.where(debts.is_gross, 0, caps)


def pair_caps(debts: NumberedDebts, policy: Policy) -> Ints:
    """The same for each pair's debt."""
    caps = np.full(len(debts.debtor), np.iinfo(np.int64).max)
    for cap in policy.set_off.pair_caps:
        if debts.applies(cap.currency):
            pairs = debts.between(cap)
            caps[pairs] = np.minimum(caps[pairs], debts.minor(cap.amount))
    return caps


def check_no_cycle(debts: NumberedDebts, policy: Policy) -> None:
    """Require that no cycle of debts is left which could still be set off."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    below_cap = debts.per_debtor(debts.per_pair(debts.set_off)) < set_off_caps(debts, policy)
    left = debts.per_pair(np.where(debts.opens > 0, 0, debts.payable))
    is_left = (left > 0) & below_cap[debts.debtor]
    is_left &= debts.per_pair(debts.set_off) < pair_caps(debts, policy)
    ends, size = (debts.debtor[is_left], debts.creditor[is_left]), len(debts.names)
    _, group = connected_components(
        coo_array((np.ones(len(ends[0])), ends), (size, size)), connection="strong"
    )
    forbid(
        np.bincount(group)[group] > 1,
        lambda at: f"A cycle through {debts.names[at]!r} is not set off.",
    )


def check_turns(debts: NumberedDebts, amounts: Ints, settled: Ints, verb: str) -> None:
    """Require that each pair's total goes to its invoices in turn."""
    reaches = debts.per_pair(settled)[debts.pair] - (debts.queue_ends(amounts) - amounts)
    forbid(
        settled != np.clip(reaches, 0, amounts),
        lambda at: f"The liability {debts.rows['id'].iloc[at]!r} is {verb} out of turn.",
    )
