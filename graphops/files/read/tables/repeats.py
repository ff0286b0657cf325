"""Rows that share an invoice number: repeats, lines and instalments."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from graphops.files.read.formats.arrow_text import flags
from graphops.files.read.table import Table
from graphops.files.read.tables.liabilities import ALSO_PAID, CONTENT
from graphops.messages import quoted

# Rows that differ in one of these are different debts, or instalments of one.
_INSTALMENT = ["debtor", "creditor", "side", "number", "due_date"]
_SAME_ROW = [*CONTENT, "side", "number"]


def without_repeats(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """Count a repeated row once, and refuse two different rows for one instalment.

    With --sum-lines, such rows are added up instead.
    """
    if "id" not in table:
        return rows
    shared = rows[rows["number"].duplicated(keep=False) & (rows["number"] != "")]
    if shared.empty:
        return rows
    instalment = shared.groupby(_INSTALMENT, dropna=False, sort=False).ngroup()
    is_open = shared["amount_minor"] != 0
    # A void row gives way to the row that replaced it.
    is_void = ~is_open & (is_open.groupby(instalment).transform("any") | instalment.duplicated())
    same_amount = shared.groupby([instalment, "whole", "fraction"]).ngroup()
    has_paid_twin = is_open & same_amount.isin(same_amount[~is_open & shared["is_open_amount"]])
    rows, shared = rows.drop(shared.index[is_void]), shared[is_open]
    if table.options.sum_lines:
        return _with_lines_added(table, rows, shared)
    rows.loc[has_paid_twin.index[has_paid_twin], "doubt"] = ALSO_PAID
    is_repeat = shared.duplicated(_SAME_ROW)
    repeats = table.rows[shared["at"][is_repeat]]
    table.findings.note_rows(repeats, "skipped {} repeating an earlier one with its id")
    if is_repeat.any():
        _note_lines(table, shared, is_repeat)
    # Credit notes and payments often carry the number of their invoice.
    _refuse_rivals(table, shared[~is_repeat & (shared["amount_minor"] > 0)])
    return rows.drop(shared.index[is_repeat])


def _note_lines(table: Table, shared: pd.DataFrame, is_repeat: "pd.Series[bool]") -> None:
    """Repeats that differ in an unread column may be lines. Some systems give each the total."""
    first = shared.groupby(_SAME_ROW, dropna=False, sort=False)["at"].transform("first")
    later, earlier = shared["at"][is_repeat].to_numpy(), first[is_repeat].to_numpy()
    for other in table.unread:
        text = other.column.text
        differs = flags(pc.not_equal(text.take(later), text.take(earlier)))
        if differs.any():
            table.findings.note_rows(
                table.rows[later[differs]],
                "{} skipped as a repeat differs from the earlier one in "
                f"{other.name}. If these are the lines of an invoice, --sum-lines adds them up",
            )
            return


def _with_lines_added(table: Table, rows: pd.DataFrame, shared: pd.DataFrame) -> pd.DataFrame:
    lines = shared.groupby([*_INSTALMENT, "currency"], dropna=False, sort=False)
    is_later = lines.cumcount() > 0
    rows.loc[shared.index, "amount_minor"] = lines["amount_minor"].transform("sum")
    rows.loc[shared.index, "hold"] = lines["hold"].transform("any")
    added = table.rows[shared["at"][is_later]]
    table.findings.note_rows(added, "added {} to the first line of its invoice")
    return rows.drop(shared.index[is_later])


def _refuse_rivals(table: Table, shared: pd.DataFrame) -> None:
    shared = shared.set_index("at", drop=False).rename_axis(None)
    first = shared.groupby(_INSTALMENT, dropna=False, sort=False)["at"].transform("first")

    def describe(at: int) -> str:
        both = shared.loc[[first[at], at], CONTENT]
        differing = [str(name) for name in both if both[name].nunique(dropna=False) > 1]
        return (
            f"the id {quoted(table.cell('id', at))} is also in row {table.rows[first[at]]}, with "
            f"another {' and '.join(differing).replace('_minor', '')}. If these are an invoice's "
            "lines, give --sum-lines. If the column is not an id, give --column id=."
        )

    table.refuse(np.isin(np.arange(len(table)), shared["at"][first != shared["at"]]), describe)
