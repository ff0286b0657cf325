"""Credit notes and payment lines: a negative row reduces what its debtor owes its creditor."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from graphops.accounting import Doubt, InvoiceNumbers, credit_notes_text
from graphops.arrays import Flags
from graphops.files.read.formats.arrow_text import to_series
from graphops.files.read.table import Table
from graphops.messages import quoted
from graphops.money import format_money

_PAIR = ["debtor", "creditor", "currency"]
_FIRST_TO_SETTLE = ["pair", "hold", "arrival_period", "has_arrival_date", "arrival_date"]
_NUMBERS = ["number", "debtor_number", "creditor_number"]
_LONGEST_MENTION = 200


def mentions(table: Table, is_negative: Flags) -> "str | pd.Series[str]":
    """For each negative row, its cells that may name an invoice, a line for each."""
    at = np.flatnonzero(is_negative)
    if not len(at):
        return ""
    texts = [table["reference"]] if "reference" in table else []
    texts += [other.column.text for other in table.unread]
    columns = [text.take(at).to_pylist() for text in texts]
    if "id" in table:
        # Notes have their own series, so only a number that this table repeats is an invoice's.
        numbers = to_series(table["id"])
        own = numbers[is_negative]
        columns.append(own.where(own.isin(numbers[~is_negative]), "").tolist())
    joined = np.full(len(table), "", dtype=object)
    joined[at] = [
        "\n".join(cell[:_LONGEST_MENTION] for cell in cells if any(map(str.isdigit, cell)))
        for _, *cells in zip(at, *columns, strict=True)
    ]
    return pd.Series(joined, dtype="str")


def deduct_credit_notes(
    rows: pd.DataFrame, decimals: Mapping[str, int]
) -> tuple[pd.DataFrame, list[Doubt]]:
    """The invoices less their pair's credit, each with its `credit_notes`.

    A note goes to the invoice that it names, and else to those that are settled first. Also returns
    the credit that is left over, by pair.
    """
    is_note = rows["amount_minor"] < 0
    if not is_note.any():
        return rows.assign(credit_notes=""), []
    credited = _pairs_with_credit(rows)
    columns = ["pair", "id", "amount_minor", "is_payment", "mentions", *_NUMBERS]
    lowered, notes = {}, {}
    for _, of_pair in groupby(credited[columns].itertuples(), attrgetter("pair")):
        for index, amount, applied in _deducted(list(of_pair)):
            lowered[index], notes[index] = amount, credit_notes_text(applied)
    invoices = rows.assign(credit_notes="")
    invoices.loc[list(lowered), "amount_minor"] = list(lowered.values())
    invoices.loc[list(notes), "credit_notes"] = list(notes.values())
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


def _deducted(rows: list[Any]) -> list[tuple[int, int, list[tuple[str, int]]]]:
    """For each of a pair's invoices that falls: its index, what is left, and its notes' shares."""
    invoices = [row for row in rows if row.amount_minor > 0]
    credits = [row for row in rows if row.amount_minor < 0]
    left = {row.Index: abs(row.amount_minor) for row in rows}
    applied: dict[int, list[tuple[str, int]]] = defaultdict(list)

    def apply(credit: Any, index: int) -> None:
        if share := min(left[credit.Index], left[index]):
            left[credit.Index] -= share
            left[index] -= share
            applied[index] += [] if credit.is_payment else [(credit.number or credit.id, share)]

    numbers = InvoiceNumbers((row.Index, attrgetter(*_NUMBERS)(row)) for row in invoices)
    for credit in credits:
        if (named := numbers.named_by(credit.mentions)) is not None:
            apply(credit, named)
    waiting = [row.Index for row in reversed(invoices)]
    for credit in credits:
        while left[credit.Index] and waiting:
            apply(credit, waiting[-1])
            if not left[waiting[-1]]:
                waiting.pop()
    return [(index, left[index], shares) for index, shares in applied.items()]


def _pairs_with_credit(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of the pairs that have a credit note, in the order in which they are settled."""
    rows = rows[rows["debtor"].isin(rows["debtor"][rows["amount_minor"] < 0].unique())]
    pair = rows.groupby(_PAIR, sort=False).ngroup()
    rows = rows.assign(pair=pair, has_arrival_date=rows["arrival_date"].notna())
    rows = rows[pair.isin(pair[rows["amount_minor"] < 0])]
    return rows.sort_values([*_FIRST_TO_SETTLE, "due_date", "id"])
