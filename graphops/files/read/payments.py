"""Confirmations: the payments that were really made."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from graphops.files.read import cells
from graphops.files.read.currencies import read_money, to_minor_units, with_default_currency
from graphops.files.read.findings import problems_error
from graphops.files.read.headers import PAYMENTS
from graphops.files.read.layout import open_table
from graphops.files.read.options import NO_OPTIONS, ReadOptions
from graphops.files.read.sources import Source, findings_for
from graphops.files.read.text import to_series
from graphops.money import require_within_limit


def read_payments(
    source: Source,
    decimals: Mapping[str, int],
    options: ReadOptions = NO_OPTIONS,
    *,
    on_note: Callable[[str], object] = lambda _: None,
) -> pd.DataFrame:
    """Read `debtor, creditor, currency, amount_minor, period, reference, row`.

    `decimals` are those of the book's currencies. An absent period is 0, an absent reference "".
    """
    options = options.model_copy(update={"known_decimals": dict(decimals)})
    findings = findings_for(source, PAYMENTS.name)
    table = open_table(source, PAYMENTS, options, findings)
    (money,) = with_default_currency([read_money(table)], options)
    table.refuse(
        np.array([code not in decimals for code in money.codes])[money.index],
        lambda at: f"the book holds nothing in {money.codes[money.index[at]]}.",
    )
    amount = to_minor_units(money, "amount", dict(decimals))
    table.refuse_cells(amount < 0, "amount", "is negative.")
    cells.check_pairs(table, amount != 0)
    if "reference" in table:
        cells.check_names(table, "reference", optional=True)
    payments = pd.DataFrame(
        {
            "debtor": to_series(table["debtor"]),
            "creditor": to_series(table["creditor"]),
            "currency": to_series(money.currency_text()),
            "amount_minor": amount,
            "period": cells.read_periods(table, "period"),
            "reference": to_series(table["reference"]) if "reference" in table else "",
            "row": table.rows,
        }
    )
    if findings.problem_count:
        raise problems_error([findings])
    for currency, amounts in payments.groupby("currency")["amount_minor"]:
        require_within_limit(amounts, f"{findings.source}: the {currency} payments")
    findings.note_rows(table.rows[amount == 0], "skipped {} with an amount of zero")
    for note in findings.notes:
        on_note(note)
    return payments[amount != 0].reset_index(drop=True)
