"""What a plan's payments would do to its invoices and to cash, as tables."""

import numpy as np
import pandas as pd

from graphops.arrays import Ints
from graphops.network import fill_in_order
from graphops.store.book.directory import ACCOUNT, PAIR
from graphops.store.runs import Run


def share_out(payments: pd.DataFrame, invoices: pd.DataFrame, room: Ints) -> Ints:
    """Fill each pair's invoices, which stand together, in order and up to their `room`."""
    if invoices.empty:
        return room
    totals = payments.groupby(PAIR, as_index=False)[["amount_minor"]].sum()
    pairs = invoices[PAIR].merge(totals.astype({"amount_minor": "Int64"}), how="left", on=PAIR)
    pair = pairs.groupby(PAIR, sort=False).ngroup().to_numpy().astype(np.int64)
    total = np.zeros(pair.max() + 1, dtype=np.int64)
    total[pair] = pairs["amount_minor"].fillna(0).to_numpy(dtype=np.int64)
    return fill_in_order(pair, room, total)


def cash_after(cash: pd.DataFrame, payments: pd.DataFrame, *inflows: pd.DataFrame) -> pd.DataFrame:
    """Each account's `cash_minor` once the payments are made and the inflows have come."""
    moves = [
        cash.assign(amount_minor=cash["cash_minor"]),
        payments.assign(entity=payments["creditor"]),
        payments.assign(entity=payments["debtor"], amount_minor=-payments["amount_minor"]),
        *inflows,
    ]
    together = pd.concat([move[[*ACCOUNT, "amount_minor"]] for move in moves])
    return together.groupby(ACCOUNT, as_index=False).agg(cash_minor=("amount_minor", "sum"))


def falls_within(flows: pd.DataFrame, run: Run, periods: int) -> "pd.Series[bool]":
    """Which outside cash flows come in the run's first `periods` periods."""
    by_period = flows["date"].isna() & flows["period"].between(1, periods)
    if not periods:
        return by_period
    first, last = run.policy.start_date or run.dates[0], run.dates[periods - 1]
    return by_period | flows["date"].between(pd.Timestamp(first), pd.Timestamp(last))
