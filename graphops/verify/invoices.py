"""The checks on set-off, and on the order in which a pair's invoices are settled."""

import numpy as np

from graphops.arrays import Ints
from graphops.policy import Policy
from graphops.verify.book import CurrencyBook, forbid, require


def check_set_off(book: CurrencyBook, policy: Policy) -> None:
    ids, set_off = book.rows["id"], book.per_pair(book.set_off)
    require(policy.compression != "none" or not set_off.any(), "The policy allows no set-off.")
    forbid(
        (book.arrival > 0) & (book.set_off > 0),
        lambda at: f"The liability {ids.iloc[at]!r} is set off before it arises.",
    )
    forbid(
        (book.opens > 0) & (book.set_off > 0),
        lambda at: f"The liability {ids.iloc[at]!r} is set off too early.",
    )
    book.forbid_parties(book.net_debt(set_off), "gains {} by set-off.")
    book.forbid_parties(
        book.per_debtor(set_off) - set_off_caps(book, policy), "has {} more set off than its cap."
    )
    if book.joint:
        check_turns(book, book.planned, book.set_off, "set off")


def set_off_caps(book: CurrencyBook, policy: Policy) -> Ints:
    """The most of each party's debts that may be set off. Without a cap, it is more than all."""
    caps = book.per_debtor(book.per_pair(book.rows["amount_minor"].to_numpy())) + 1
    for cap in policy.set_off.caps:
        if book.applies(cap.currency):
            caps = np.where(book.named(cap.entity), np.minimum(caps, book.minor(cap.amount)), caps)
    return caps


def check_no_cycle(book: CurrencyBook, policy: Policy) -> None:
    """Require that no cycle of debts is left which could still be set off."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    below_cap = book.per_debtor(book.per_pair(book.set_off)) < set_off_caps(book, policy)
    left = book.per_pair(np.where(book.opens > 0, 0, book.payable))
    is_left = (left > 0) & below_cap[book.debtor]
    ends, size = (book.debtor[is_left], book.creditor[is_left]), len(book.names)
    _, group = connected_components(
        coo_array((np.ones(len(ends[0])), ends), (size, size)), connection="strong"
    )
    forbid(
        np.bincount(group)[group] > 1,
        lambda at: f"A cycle through {book.names[at]!r} is not set off.",
    )


def check_turns(book: CurrencyBook, amounts: Ints, settled: Ints, verb: str) -> None:
    """Require that each pair's total goes to its invoices in turn."""
    reaches = book.per_pair(settled)[book.pair] - (book.queue_ends(amounts) - amounts)
    forbid(
        settled != np.clip(reaches, 0, amounts),
        lambda at: f"The liability {book.rows['id'].iloc[at]!r} is {verb} out of turn.",
    )
