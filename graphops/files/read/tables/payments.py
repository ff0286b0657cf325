"""Tables in a ledger's own currencies: confirmations, and the files of an exported plan."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from graphops.files.read.formats.arrow_text import to_series
from graphops.files.read.formats.files import Source
from graphops.files.read.headers import PAYMENTS, Kind
from graphops.files.read.layout import open_table
from graphops.files.read.options import NO_OPTIONS, ReadOptions
from graphops.files.read.party_list import read_parties
from graphops.files.read.problems import problems_error
from graphops.files.read.table import Table
from graphops.files.read.tables.parties import apply_aliases
from graphops.files.read.values.currencies import read_money, to_minor_units, with_default_currency
from graphops.files.read.values.dates import read_dates
from graphops.files.read.values.names_and_flags import (
    check_names,
    check_parties_differ,
    read_periods,
    warn_of_rounded,
)
from graphops.money import require_within_limit


def read_payments(
    source: Source,
    decimals: Mapping[str, int],
    options: ReadOptions = NO_OPTIONS,
    *,
    on_note: Callable[[str], object] = lambda _: None,
) -> pd.DataFrame:
    """Read `debtor, creditor, currency, amount_minor, period, date, reference, row`.

    `decimals` are those of the book's currencies. What is absent is 0, NaT or "".
    """
    table, payments = _read(source, PAYMENTS, decimals, options)
    amount = payments["amount_minor"].to_numpy()
    table.refuse_cells(amount < 0, "amount", "is negative.")
    check_parties_differ(table, amount != 0, table["debtor"], table["creditor"])
    payments["period"] = read_periods(table, "period")
    payments["date"] = read_dates(table, "date")
    payments["reference"] = ""
    if "reference" in table:
        check_names(table, "reference", optional=True)
        warn_of_rounded(table, "reference")
        payments["reference"] = to_series(table["reference"])
    table.findings.note_rows(table.rows[amount == 0], "skipped {} with an amount of zero")
    payments = _checked(table, payments)
    for note in table.findings.notes:
        on_note(note)
    return payments.iloc[np.flatnonzero(amount)].reset_index(drop=True)


def read_plan_table(
    source: Source,
    decimals: Mapping[str, int],
    options: ReadOptions = NO_OPTIONS,
    *,
    names: Sequence[str],
    amounts: Sequence[str],
    dated: bool = False,
) -> pd.DataFrame:
    """Read the `names` as text, `currency`, each of the `amounts` as `..._minor`, and `row`.

    With `dated` there are also `period` (0 if absent) and `date`. Zero and negative amounts stay.
    """
    optional = ("currency", "period", "date") if dated else ("currency",)
    table, frame = _read(source, Kind("given", (*names,), (*amounts,), optional), decimals, options)
    if dated:
        frame["period"] = read_periods(table, "period")
        frame["date"] = read_dates(table, "date")
    return _checked(table, frame)


def _read(
    source: Source, kind: Kind, decimals: Mapping[str, int], options: ReadOptions
) -> tuple[Table, pd.DataFrame]:
    options = options.model_copy(update={"known_decimals": dict(decimals)})
    table = open_table(source, kind, options)
    apply_aliases(table, read_parties(options.parties, options.encoding).aliases)
    (money,) = with_default_currency([read_money(table)], options)
    table.refuse(
        np.array([code not in decimals for code in money.codes])[money.index] & ~table.faulty,
        lambda at: f"the ledger holds nothing in {money.codes[money.index[at]]}.",
    )
    for role in kind.names:
        check_names(table, role)
    frame = pd.DataFrame({role: to_series(table[role]) for role in kind.names})
    frame["currency"] = to_series(money.currency_text())
    for role in kind.amounts:
        frame[f"{role}_minor"] = to_minor_units(money, role, decimals)
    return table, frame


def _checked(table: Table, frame: pd.DataFrame) -> pd.DataFrame:
    if table.findings.problem_count:
        raise problems_error([table.findings])
    for role in table.kind.amounts:
        for currency, amounts in frame.groupby("currency")[f"{role}_minor"]:
            require_within_limit(amounts, f"{table.findings.source}: the {currency} amounts")
    return frame.assign(row=table.rows)
