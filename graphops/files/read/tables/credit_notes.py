"""Credit notes: a negative row reduces what its debtor owes its creditor."""

import numpy as np
import pandas as pd

from graphops.arrays import Flags, Ints, sum_by
from graphops.files.read.table import Table
from graphops.invoices import fill_in_order
from graphops.messages import quoted
from graphops.money import format_minor

_PAIR = ["debtor", "creditor", "currency"]
_FIRST_TO_SETTLE = ["pair", "hold", "arrival_period", "has_arrival_date", "arrival_date"]


def after_credit_notes(
    table: Table, owed: pd.DataFrame, is_debt: Flags, decimals: dict[str, int]
) -> Ints:
    """Each row's amount less its pair's credit, which goes to the invoices settled first."""
    amounts: Ints = owed["amount_minor"].to_numpy(copy=True)
    is_note = is_debt & (amounts < 0)
    rows = _pairs_with_credit(owed[is_debt])
    pair = pd.factorize(rows["pair"])[0].astype(np.int64)
    debts = np.maximum(amounts[rows.index], 0)
    credit = sum_by(pair, debts - amounts[rows.index], pair[-1] + 1)
    excess = np.zeros_like(amounts)
    excess[rows.index] = (credit - sum_by(pair, debts, len(credit)))[pair]

    def describe(at: int) -> str:
        debtor, creditor, currency = (str(owed[name].iloc[at]) for name in _PAIR)
        return (
            f"the negative amount {quoted(table.cell('amount', at))} is a credit note, and takes "
            f"what {quoted(debtor)} owes {quoted(creditor)} in this file to "
            f"{format_minor(-excess[at], decimals[currency])}. For a debt the other way, swap them."
        )

    table.refuse(is_note & (excess > 0), describe)
    held = is_note & owed["hold"].to_numpy()
    table.refuse(
        held, lambda _: "a credit note cannot be on hold. Leave it out until it is agreed."
    )
    table.findings.note_rows(table.rows[is_note & ~table.faulty], "deducted {} of credit notes")
    amounts[rows.index] = debts - fill_in_order(pair, debts, credit)
    return amounts


def _pairs_with_credit(owed: pd.DataFrame) -> pd.DataFrame:
    is_note = owed["amount_minor"] < 0
    owed = owed[owed["debtor"].isin(owed["debtor"][is_note].unique())]
    pair = owed.groupby(_PAIR, sort=False).ngroup()
    rows = owed.assign(pair=pair, has_arrival_date=owed["arrival_date"].notna())
    rows = rows[pair.isin(pair[owed["amount_minor"] < 0])]
    return rows.sort_values([*_FIRST_TO_SETTLE, "due_date", "id"])
