"""One table of liabilities as rows of invoices and credit notes."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from graphops.arrays import Ints
from graphops.files.read.formats.arrow_text import to_series
from graphops.files.read.headers import is_open_amount
from graphops.files.read.table import Table
from graphops.files.read.values.currencies import Money, to_minor_units
from graphops.files.read.values.dates import read_as_of, read_dates
from graphops.files.read.values.names_and_flags import (
    check_names,
    check_parties_differ,
    read_flags,
    read_periods,
    read_weights,
)

_READERS: dict[str, Callable[[Table, str], NDArray[Any]]] = {
    "due_date": read_dates,
    "hold": read_flags,
    "weight": read_weights,
    "arrival_period": read_periods,
    "arrival_date": read_dates,
    "pay_first": read_flags,
}
# What a row says about its debt.
CONTENT = ["debtor", "creditor", "currency", "amount_minor", *_READERS]


def read_rows(money: Money, decimals: Mapping[str, int]) -> pd.DataFrame:
    """The table's sound rows, with the columns of `Export.rows` except the id.

    They also have `at`, the position in the table, and the full amount as `whole` and `fraction`.
    """
    table = money.table
    for role in table.kind.names:
        check_names(table, role)
    if "id" in table:
        check_names(table, "id", optional=True)
    amount_minor, is_open = _open_amounts(money, decimals)
    check_parties_differ(table, amount_minor != 0)
    rows = pd.DataFrame(
        {
            "debtor": to_series(table["debtor"]),
            "creditor": to_series(table["creditor"]),
            "currency": to_series(money.currency_text()),
            "amount_minor": amount_minor,
            **{role: read(table, role) for role, read in _READERS.items()},
            "number": to_series(table["id"]) if "id" in table else "",
            "is_open_amount": is_open,
            "as_of": read_as_of(table),
            "at": np.arange(len(table)),
            "whole": money.amounts["amount"].whole,
            "fraction": money.amounts["amount"].fraction,
        },
        copy=False,
    )
    is_zero = (amount_minor == 0) & ~table.faulty
    table.findings.note_rows(table.rows[is_zero], "skipped {} with an amount of zero")
    unusable = table.faulty | (is_zero & (rows["debtor"] == rows["creditor"]).to_numpy())
    return rows[~unusable] if unusable.any() else rows


def _open_amounts(money: Money, decimals: Mapping[str, int]) -> tuple[Ints, bool]:
    """What each row owes, and whether payments have been deducted from that."""
    table = money.table
    if "open_amount" in table:
        return to_minor_units(money, "open_amount", decimals), True
    full = to_minor_units(money, "amount", decimals)
    is_open = is_open_amount(table.headers.get("amount", ""))
    if "paid_amount" in table and not is_open:
        return full - np.sign(full) * np.abs(to_minor_units(money, "paid_amount", decimals)), True
    return full, is_open
