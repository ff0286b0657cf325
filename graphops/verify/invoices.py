"""The checks on set-off, and on the order in which a pair's invoices are paid."""

import numpy as np
import pandas as pd

from graphops.arrays import Ints
from graphops.policy import Policy
from graphops.verify.book import Accounts
from graphops.verify.failure import forbid, require


def check_set_off(accounts: Accounts, policy: Policy) -> None:
    ids, set_off = accounts.rows["id"], accounts.per_pair(accounts.set_off)
    require(policy.compression != "none" or not set_off.any(), "The policy allows no set-off.")
    forbid(
        (accounts.arrival > 0) & (accounts.set_off > 0),
        lambda at: f"The liability {ids.iloc[at]!r} is set off before it arises.",
    )
    accounts.forbid_parties(accounts.net_debt(set_off), "gains {} by set-off.")
    released = accounts.per_debtor(set_off)
    for cap in policy.set_off.caps:
        if accounts.applies(cap.currency):
            excess = (released - accounts.minor(cap.amount)) * accounts.named(cap.entity)
            accounts.forbid_parties(excess, "has {} more set off than its cap.")


def queue_ends(accounts: Accounts) -> Ints:
    """What a pair must have paid for each invoice to be settled, after checking who was first."""
    rows = accounts.rows
    shared = np.flatnonzero(np.bincount(accounts.pair)[accounts.pair] > 1)
    queue = pd.DataFrame(
        {
            "pair": accounts.pair[shared],
            "arrival": accounts.arrival[shared],
            "due_date": rows["due_date"].array[shared],
            "id": rows["id"].array[shared],
            "payable": accounts.payable[shared],
        },
        index=shared,
    ).sort_values(["pair", "arrival", "due_date", "id"], na_position="last")
    ends: Ints = accounts.payable.copy()
    ends[queue.index] = queue.groupby("pair")["payable"].cumsum()
    paid = rows["paid_minor"].to_numpy()
    reaches = accounts.per_pair(paid)[accounts.pair] - (ends - accounts.payable)
    forbid(
        paid != np.clip(reaches, 0, accounts.payable),
        lambda at: f"The liability {rows['id'].iloc[at]!r} is paid out of turn.",
    )
    return ends
