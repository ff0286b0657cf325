"""Credit notes: a negative row reduces what its debtor owes its creditor."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from graphops.accounting import Doubt
from graphops.arrays import sum_by
from graphops.messages import quoted
from graphops.money import format_money
from graphops.network import fill_in_order

_PAIR = ["debtor", "creditor", "currency"]
_FIRST_TO_SETTLE = ["pair", "hold", "arrival_period", "has_arrival_date", "arrival_date"]


def deduct_credit_notes(
    rows: pd.DataFrame, decimals: Mapping[str, int]
) -> tuple[pd.DataFrame, list[Doubt]]:
    """The invoices less their pair's credit, which goes to those that are settled first.

    Also returns the credit that is left over, by pair.
    """
    is_note = rows["amount_minor"] < 0
    if not is_note.any():
        return rows, []
    credited = _pairs_with_credit(rows)
    pair = pd.factorize(credited["pair"])[0].astype(np.int64)
    amounts = credited["amount_minor"].to_numpy()
    debts = np.maximum(amounts, 0)
    credit = sum_by(pair, debts - amounts, pair[-1] + 1)
    invoices = rows.copy(deep=False)
    invoices.loc[credited.index, "amount_minor"] = debts - fill_in_order(pair, debts, credit)
    net = credited.groupby(_PAIR)["amount_minor"].sum().reset_index()
    left_over = [
        Doubt(
            "credit left over",
            f"{quoted(debtor)} has a credit of {format_money(-amount, currency, decimals)} with "
            f"{quoted(creditor)} that no invoice here uses up.",
            debtor,
            creditor,
            currency,
            amount_minor=-amount,
        )
        for debtor, creditor, currency, amount in net[net["amount_minor"] < 0].to_numpy().tolist()
    ]
    return invoices[~is_note], left_over


def _pairs_with_credit(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of the pairs that have a credit note, in the order in which they are settled."""
    rows = rows[rows["debtor"].isin(rows["debtor"][rows["amount_minor"] < 0].unique())]
    pair = rows.groupby(_PAIR, sort=False).ngroup()
    rows = rows.assign(pair=pair, has_arrival_date=rows["arrival_date"].notna())
    rows = rows[pair.isin(pair[rows["amount_minor"] < 0])]
    return rows.sort_values([*_FIRST_TO_SETTLE, "due_date", "id"])
