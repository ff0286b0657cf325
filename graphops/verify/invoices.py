"""The checks on set-off, and on the order in which a pair's invoices are paid."""

import numpy as np
import pandas as pd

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
    book.forbid_parties(book.net_debt(set_off), "gains {} by set-off.")
    released = book.per_debtor(set_off)
    for cap in policy.set_off.caps:
        if book.applies(cap.currency):
            excess = (released - book.minor(cap.amount)) * book.named(cap.entity)
            book.forbid_parties(excess, "has {} more set off than its cap.")


def queue_ends(book: CurrencyBook) -> Ints:
    """Check the order of payment, and return what its pair has paid when an invoice is settled."""
    rows = book.rows
    shared = np.flatnonzero(np.bincount(book.pair)[book.pair] > 1)
    queue = pd.DataFrame(
        {
            "pair": book.pair[shared],
            "arrival": book.arrival[shared],
            "due_date": rows["due_date"].array[shared],
            "id": rows["id"].array[shared],
            "payable": book.payable[shared],
        },
        index=shared,
    ).sort_values(["pair", "arrival", "due_date", "id"], na_position="last")
    ends: Ints = book.payable.copy()
    ends[queue.index] = queue.groupby("pair")["payable"].cumsum()
    paid = rows["paid_minor"].to_numpy()
    reaches = book.per_pair(paid)[book.pair] - (ends - book.payable)
    forbid(
        paid != np.clip(reaches, 0, book.payable),
        lambda at: f"The liability {rows['id'].iloc[at]!r} is paid out of turn.",
    )
    return ends
