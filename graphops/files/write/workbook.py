"""The plan as an Excel workbook, in which no cell is a formula and no amount is rounded."""

import datetime as dt
import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd

from graphops.files.summary_file import TOTALS
from graphops.files.write.plan_tables import (
    MINOR,
    amount_columns,
    as_text,
    plan_tables,
    row_decimals,
)
from graphops.plan import Plan
from graphops.verify import VerifiedPlan

WORKBOOK_FILE = "plan.xlsx"
SHEET_ROWS = 1_048_576

# Excel keeps 15 digits of a number.
_EXACT_BELOW = 10**15
_WIDTHS = (11, 42)
_ROWS_MEASURED = 1000

_CellWriter = Callable[[Any, int, int, Any, int], None]


def write_workbook(verified: VerifiedPlan, folder: Path) -> None:
    """Write a sheet for each table. One that is too long goes on in `Statement 2`, and so on."""
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    plan = verified.plan
    tables = {"summary": _summary_table(plan), "periods": _period_table(plan)} | plan_tables(plan)
    settings = {"constant_memory": True, "use_zip64": True, "tmpdir": str(folder)}
    workbook = Workbook(str(folder / WORKBOOK_FILE), settings)
    cells = _Cells(workbook, plan.decimals)
    for name, table in tables.items():
        writers = [cells.writer(table, column) for column in table.columns]
        starts = range(0, max(len(table), 1), SHEET_ROWS - 1)
        for number, start in enumerate(starts, 1):
            sheet = workbook.add_worksheet(name.title() + (f" {number}" if number > 1 else ""))
            cells.fill(sheet, table.iloc[start : start + SHEET_ROWS - 1], writers)
    try:
        workbook.close()
    except FileCreateError as error:
        raise error.args[0] from None


class _Cells:
    """Writes each kind of value with its own method, so that none is guessed at."""

    def __init__(self, workbook: Any, decimals: Mapping[str, int]) -> None:
        self._decimals = decimals
        self._header = workbook.add_format({"bold": True, "bottom": 1, "bg_color": "#EEF1F5"})
        # The prefix keeps a cell as text even after someone edits it.
        self._text = workbook.add_format({"num_format": "@", "quote_prefix": True})
        self._long_amount = workbook.add_format({"num_format": "@", "align": "right"})
        self._date = workbook.add_format({"num_format": "yyyy-mm-dd", "align": "left"})
        self._amount = {
            places: workbook.add_format({"num_format": f"#,##0.{'0' * places}".rstrip(".")})
            for places in set(decimals.values())
        }

    def fill(self, sheet: Any, table: pd.DataFrame, writers: list[_CellWriter]) -> None:
        text = as_text(table, self._decimals)
        for column, name in enumerate(text.columns):
            longest = max(len(str(value)) for value in [name, *text[name].head(_ROWS_MEASURED)])
            sheet.set_column(column, column, min(max(longest * 1.25 + 3, _WIDTHS[0]), _WIDTHS[1]))
            sheet.write_string(0, column, name, self._header)
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, len(text), len(text.columns) - 1)
        places = row_decimals(table, self._decimals).tolist()
        for row, values in enumerate(text.itertuples(index=False, name=None), 1):
            for column, value in enumerate(values):
                writers[column](sheet, row, column, value, places[row - 1])

    def writer(self, table: pd.DataFrame, column: str) -> _CellWriter:
        if column in amount_columns(table):
            # A whole column turns to text, because a sum would silently skip single cells.
            too_long = (table[column].abs() >= _EXACT_BELOW).any()
            return self._write_long_amount if too_long else self._write_amount
        if column == "date":
            return self._write_date
        is_number = pd.api.types.is_numeric_dtype(table[column])
        return self._write_number if is_number else self._write_text

    def _write_amount(self, sheet: Any, row: int, column: int, text: str, places: int) -> None:
        sheet.write_number(row, column, Decimal(text), self._amount[places])

    def _write_long_amount(self, sheet: Any, row: int, column: int, text: str, _: int) -> None:
        sheet.write_string(row, column, text, self._long_amount)

    def _write_date(self, sheet: Any, row: int, column: int, text: str, _: int) -> None:
        sheet.write_datetime(row, column, dt.date.fromisoformat(text), self._date)

    def _write_number(self, sheet: Any, row: int, column: int, number: float, _: int) -> None:
        if math.isfinite(number):
            sheet.write_number(row, column, number)

    def _write_text(self, sheet: Any, row: int, column: int, text: str, _: int) -> None:
        sheet.write_string(row, column, text, self._text)


def _summary_table(plan: Plan) -> pd.DataFrame:
    columns = [
        *(name + MINOR for name in TOTALS),
        *("non_cleared", "status", "objective", "lower_bound", "gap", "solver"),
    ]
    rows = [
        (currency, *(getattr(summary, name) for name in columns))
        for currency, summary in plan.currencies.items()
    ]
    return pd.DataFrame(rows, columns=["currency", *columns])


def _period_table(plan: Plan) -> pd.DataFrame:
    dates = plan.dates
    rows = [
        (period, dates[period - 1].isoformat(), currency, paid, owed)
        for currency, summary in plan.currencies.items()
        for period, (paid, owed) in enumerate(
            zip(summary.paid_by_period_minor, summary.liability_by_period_minor[1:], strict=True), 1
        )
    ]
    return pd.DataFrame(rows, columns=["period", "date", "currency", "paid_minor", "owed_minor"])
