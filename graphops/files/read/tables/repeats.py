"""Rows that share an invoice number: repeats, lines and instalments."""

from itertools import permutations

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from graphops.arrays import Flags
from graphops.files.read import hints
from graphops.files.read.formats.arrow_text import Text, flags, matches
from graphops.files.read.layout.export_roles import holds_numbers
from graphops.files.read.layout.second_amounts import MAX_TAX_RATE
from graphops.files.read.layout.unread_columns import holds_dates
from graphops.files.read.table import Table
from graphops.files.read.tables.liabilities import ALSO_PAID, CONTENT
from graphops.files.read.values.amounts import rough_numbers
from graphops.files.read.values.words import DOUBTFUL_NUMBER
from graphops.messages import quoted

# Rows that differ in one of these are different debts, or instalments of one.
_INSTALMENT = ["debtor", "creditor", "side", "number", "due_date"]
_SAME_ROW = [*CONTENT, "side", "number"]
_AS_SEVERAL = ({"sum_lines": True}, {"columns": {"id": ""}})
_CENT = 0.0101


def without_repeats(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """Count a repeated row once, and refuse two different rows for one instalment.

    With --sum-lines, such rows are added up instead, unless each line bears its invoice's total.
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
    is_repeat = shared.duplicated(_SAME_ROW)
    line_amounts = _column_of_line_amounts(table, shared) if is_repeat.any() else ""
    if table.options.sum_lines and not line_amounts:
        return _with_lines_added(table, rows, shared)
    rows.loc[has_paid_twin.index[has_paid_twin], "doubt"] = ALSO_PAID
    text = "skipped {} repeating an earlier one with its id"
    if line_amounts:
        text = f"skipped {{}} repeating the total of an invoice whose lines are in {line_amounts}"
    elif is_repeat.any() and not table.options.skip_repeats:
        is_repeat = _true_repeats(table, shared, is_repeat)
    table.findings.note_rows(table.rows[shared["at"][is_repeat]], text)
    # Credit notes and payments often carry the number of their invoice.
    _refuse_rivals(table, shared[~is_repeat & (shared["amount_minor"] > 0)])
    return rows.drop(shared.index[is_repeat])


def _column_of_line_amounts(table: Table, shared: pd.DataFrame) -> str:
    """The unread column whose lines add up to the amount that each of them repeats, if any."""
    invoice = shared.groupby(_INSTALMENT, dropna=False, sort=False).ngroup().to_numpy()
    if shared["amount_minor"].groupby(invoice).nunique().max() > 1:
        return ""
    at = shared["at"].to_numpy()
    total = (
        pd.Series(np.abs(rough_numbers(table, table.columns["amount"].take(at))))
        .groupby(invoice)
        .first()
    )
    lines = {
        other.name: pd.Series(np.abs(rough_numbers(table, other.column.take(at)))).groupby(invoice)
        for other in table.unread
        if other.cells and holds_numbers(other.column.text)
    }
    sums = {name: column.sum() for name, column in lines.items()}
    for name, other in [*((name, "") for name in lines), *permutations(lines, 2)]:
        # The lines add up to the total, to the total less their tax, or to a repeated subtotal.
        wanted = [total - sums[other], lines[other].first()] if other else [total]
        is_near = sums[name].between(total / (1 + MAX_TAX_RATE), total + _CENT)
        is_sum = np.any([(sums[name] - each).abs() < _CENT for each in wanted], axis=0)
        if (is_sum & is_near & (lines[name].nunique() > 1)).any():
            return name
    return ""


def _true_repeats(
    table: Table, shared: pd.DataFrame, is_repeat: "pd.Series[bool]"
) -> "pd.Series[bool]":
    """Rows that differ in a date or a reference are no repeats.

    Such credits all count, and such invoices are refused. Rows that differ in another column count
    once, with a warning, as they may be lines.
    """
    first = shared.groupby(_SAME_ROW, dropna=False, sort=False)["at"].transform("first")
    later, earlier = shared["at"][is_repeat].to_numpy(), first[is_repeat].to_numpy()
    causes = np.full(len(later), "", dtype=object)
    causes[matches(table["id"].take(later), DOUBTFUL_NUMBER)] = "but may be no real number"

    def differ(text: Text) -> Flags:
        return flags(pc.not_equal(text.take(later), text.take(earlier)))

    for role in sorted(table.columns.keys() & {"invoice_date", "reference"}):
        causes[differ(table[role])] = f"with another {quoted(table.headers[role])}"
    for other in table.unread:
        if holds_dates(other) or hints.IDENTIFYING.is_in(other.header):
            causes[differ(other.column.text)] = f"with another {other.name}"
    is_other = causes != ""
    for other in table.unread:
        if (differs := differ(other.column.text) & ~is_other).any():
            table.findings.warn(
                f"row {table.rows[later[differs][0]]} was skipped as a repeat, but differs from "
                f"the earlier one in {other.name}. If these are the lines of an invoice, "
                "--sum-lines adds them up. If they are not, give --skip-repeats."
            )
            break
    is_credit = (shared["amount_minor"][is_repeat] < 0).to_numpy()
    position = {int(at): place for place, at in enumerate(later) if is_other[place]}
    table.refuse(
        np.isin(np.arange(len(table)), later[is_other & ~is_credit]),
        lambda at: (
            f"the id {quoted(table.cell('id', at))} is also in row "
            f"{table.rows[earlier[position[at]]]} for the same amount, {causes[position[at]]}. "
            "It may be a second invoice, or the same one again."
        ),
        *_AS_SEVERAL,
        {"skip_repeats": True},
    )
    return is_repeat & ~shared["at"].isin(later[is_other & is_credit])


def _refuse_repeated_settlement(table: Table, shared: pd.DataFrame) -> None:
    """An invoice's paid or open amount on each of its lines would count once for each."""
    invoice = shared.groupby(_INSTALMENT, dropna=False, sort=False).ngroup().to_numpy()
    at = shared["at"].to_numpy()

    def is_constant(role: str) -> Flags:
        cells = pd.Series(table[role].take(at).to_pylist())
        return np.asarray(cells.groupby(invoice).transform("nunique") == 1)

    for role in sorted(table.columns.keys() & {"paid_amount", "open_amount"}):
        is_given = matches(table[role].take(at), "[1-9]")
        is_repeated = is_given & is_constant(role) & ~is_constant("amount")
        cause = "is on each line of its invoice, so the lines cannot be added up. Export invoices."
        table.refuse_cells(np.isin(np.arange(len(table)), at[is_repeated]), role, cause)


def _with_lines_added(table: Table, rows: pd.DataFrame, shared: pd.DataFrame) -> pd.DataFrame:
    _refuse_repeated_settlement(table, shared)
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

    is_rival = np.isin(np.arange(len(table)), shared["at"][first != shared["at"]])
    table.refuse(is_rival, describe, *_AS_SEVERAL)
