"""Which of the book's invoices a party's rows are, by the rules that match two exports."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from graphops.bookkeeping.records import Invoice, Row
from graphops.files.read.sides.links import link_rows
from graphops.files.read.tables.directions import SIDE_OF

_COLUMNS = (
    *("side", "parties", "number", "reference", "currency"),
    *("amount_minor", "whole", "due_date"),
)


class Debt(NamedTuple):
    """The rows and invoices of one number. Either list may be empty."""

    rows: list[Row]
    invoices: list[Invoice]


def link(rows: Sequence[Row], invoices: Sequence[Invoice], side: str) -> list[Debt]:
    """A row's `number` is its side's own, and its other side's number is its reference."""
    if not (rows and invoices):
        return [*(Debt([row], []) for row in rows), *(Debt([], [x]) for x in invoices)]
    sign = SIDE_OF[side]
    cells: list[tuple[object, ...]] = []
    for row in rows:
        numbers = row.number, row.creditor_number if side == "payables" else row.debtor_number
        amounts = row.amount_minor, row.amount_minor, row.terms.due_date
        cells.append((sign, row.pair[:2], *numbers, row.currency, *amounts))
    for invoice in invoices:
        creditors = invoice.creditor_number or invoice.number
        debtors = invoice.debtor_number or invoice.other_number
        numbers = (creditors, debtors) if side == "payables" else (debtors, creditors)
        # A debtor's row may be a paid invoice under another number. A creditor's then waits.
        whole = invoice.amount_minor if invoice.open_minor or side == "payables" else 0
        amounts = invoice.open_minor, whole, invoice.terms.due_date
        cells.append((-sign, invoice.pair[:2], *numbers, invoice.currency, *amounts))
    table = pd.DataFrame(cells, columns=list(_COLUMNS))
    table = table.assign(due_date=table["due_date"].astype("datetime64[s]"), fraction=0)
    table["invoice_date"] = np.full(len(table), "NaT", dtype="datetime64[s]")
    groups = link_rows(table, pd.factorize(table["parties"])[0].astype(np.int64)).group.tolist()
    debts: dict[int, Debt] = defaultdict(lambda: Debt([], []))
    for group, row in zip(groups, rows, strict=False):
        debts[group].rows.append(row)
    for group, invoice in zip(groups[len(rows) :], invoices, strict=True):
        debts[group].invoices.append(invoice)
    return list(debts.values())
