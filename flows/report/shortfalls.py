"""Who is short, and why.

What a party leaves unpaid equals its deficit (debts less claims and funds), plus the claims that
it did not collect, plus the cash and credit that it still has. Those are the only three causes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flows.report.currency_view import CurrencyView

_MAX_LISTED = 100


class Causes(NamedTuple):
    """What a party leaves unpaid, and the three causes that add up to it."""

    unpaid_minor: int
    deficit_minor: int
    uncollected_minor: int
    unspent_minor: int


@dataclass(frozen=True)
class ShortParty:
    """A party that leaves debts unpaid. `worst_debtor` leaves the most unpaid to it."""

    name: str
    causes: Causes
    worst_debtor: str
    cash_value: float | None


@dataclass(frozen=True)
class ShortParties:
    """The count and totals of all short parties, the largest of them, and the largest bailouts."""

    parties: int
    total: Causes
    largest: list[ShortParty]
    injections: list[tuple[int, str, int]]


def shortfalls(view: CurrencyView) -> ShortParties:
    invoices = view.invoices
    is_payable = ~invoices[["held", "late", "waits"]].any(axis=1)
    left = invoices[(invoices["remaining_minor"] > 0) & is_payable]
    unpaid = view.positions["unpaid_minor"].to_numpy()
    claims = view.per_party(left, "creditor", "remaining_minor")
    funds = view.positions["closing_cash_minor"] + view.positions["credit_line_minor"]
    deficit = np.clip(unpaid - claims - funds.to_numpy(), 0, unpaid)
    uncollected = np.minimum(unpaid - deficit, claims)
    parts = np.column_stack([unpaid, deficit, uncollected, unpaid - deficit - uncollected])

    short = np.flatnonzero(unpaid)
    listed = short[np.argsort(-unpaid[short], kind="stable")[:_MAX_LISTED]]
    owed = left[left["creditor"].isin(listed)].groupby(["creditor", "debtor"], as_index=False)
    worst = owed[["remaining_minor"]].sum().sort_values("remaining_minor", kind="stable")
    worst_debtors = dict(
        zip(worst["creditor"], view.names(worst["debtor"].to_numpy()), strict=True)
    )
    values = view.positions["cash_value"].to_numpy(dtype=float)
    largest = [
        ShortParty(
            name,
            Causes(*parts[party].tolist()),
            worst_debtor=worst_debtors.get(party, ""),
            cash_value=None if np.isnan(values[party]) else float(values[party]),
        )
        for party, name in zip(listed, view.names(listed), strict=True)
    ]
    return ShortParties(len(short), Causes(*parts.sum(axis=0).tolist()), largest, _injections(view))


def _injections(view: CurrencyView) -> list[tuple[int, str, int]]:
    largest = view.injections.sort_values("amount_minor", ascending=False, kind="stable")
    rows = largest.head(_MAX_LISTED)
    names = view.names(rows["entity"].to_numpy())
    return list(zip(rows["period"].tolist(), names, rows["amount_minor"].tolist(), strict=True))
