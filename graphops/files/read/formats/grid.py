"""Cells of any format as columns of text, before their meaning is known."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from graphops.arrays import Flags, Ints
from graphops.errors import InputError
from graphops.files.limits import require_table_size
from graphops.files.read.formats.arrow_text import Text, cast_to_text, text_of

_EXACT_FLOATS = 2.0**53


class Number(str):
    """A cell that its format stores as a number, so that its point is a decimal point."""


@dataclass(frozen=True)
class Column:
    """A column's cells as text. `numeric` marks those that were stored as numbers."""

    text: Text
    numeric: Flags

    @classmethod
    def of(cls, text: Text, *, numeric: bool = False) -> "Column":
        return cls(text, np.broadcast_to(numeric, len(text)))

    def take(self, rows: Ints) -> "Column":
        return Column(self.text.take(rows), self.numeric[rows])

    def __getitem__(self, rows: slice | Flags) -> "Column":
        text = self.text[rows] if isinstance(rows, slice) else self.text.filter(rows)
        return Column(text, self.numeric[rows])


@dataclass(frozen=True)
class Grid:
    """The cells of one file or sheet. `rows` numbers them as the user sees them.

    `header` is None while any row may be the header. `widths` counts each row's cells, for text
    whose rows differ in length. A header that `is_stacked` was joined from two rows.
    """

    columns: list[Column]
    rows: Ints
    header: list[str] | None = None
    sheet: str = ""
    delimiter: str = ""
    widths: Ints | None = None
    facts: dict[str, str] = field(default_factory=dict)
    is_stacked: bool = False

    def where(self, keep: slice | Flags) -> "Grid":
        widths = None if self.widths is None else self.widths[keep]
        columns = [column[keep] for column in self.columns]
        return replace(self, columns=columns, rows=self.rows[keep], widths=widths)

    def top(self, count: int) -> list[list[str]]:
        cells = [column.text[:count].to_pylist() for column in self.columns]
        return [list(row) for row in zip(*cells, strict=True)]


def columns_of_rows(rows: Sequence[Sequence[str]], source: str) -> list[Column]:
    require_table_size(len(rows), max(map(len, rows), default=0), source)
    return [column_of_cells(cells, source) for cells in zip_longest(*rows, fillvalue="")]


def column_of_cells(cells: Sequence[str], source: str) -> Column:
    try:
        text = text_of(cells)
    except UnicodeEncodeError as error:
        raise InputError(f"{source}: {error.object[:60]!r} is not valid Unicode.") from None
    if Number not in set(map(type, cells)):
        return Column.of(text)
    return Column(text, np.array([isinstance(cell, Number) for cell in cells], dtype=np.bool_))


def cell_text(value: object) -> str:
    """A value as text. A float takes the shortest decimal form that gives it back."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else Number(str(value).removesuffix(".0"))
    if isinstance(value, int | np.integer | Decimal):
        return Number(value)
    if isinstance(value, dt.datetime):
        return value.date().isoformat()
    return str(value)


def grid_of_frame(frame: pd.DataFrame, source: str) -> Grid:
    """A DataFrame's cells. An index that has a name or holds labels becomes a column."""
    require_table_size(*frame.shape, source)
    index_names = [name for name in frame.index.names if name is not None]
    has_labels = frame.index.dtype.kind == "O" or frame.index.equals(frame.columns)
    if (index_names or has_labels) and not any(name in frame.columns for name in index_names):
        frame = frame.reset_index(
            names=[name or "" for name in frame.index.names], allow_duplicates=True
        )
    columns = [_column_of_series(frame.iloc[:, at], source) for at in range(frame.shape[1])]
    return Grid(columns, np.arange(1, len(frame) + 1), [cell_text(name) for name in frame.columns])


def _column_of_series(series: "pd.Series[Any]", source: str) -> Column:
    if series.dtype != object:
        try:
            return _column_of_array(pa.array(series, from_pandas=True))
        except (pa.ArrowException, TypeError):
            pass  # A type that Arrow cannot write as text is written cell by cell.
    return column_of_cells([cell_text(value) for value in series], source)


def _column_of_array(values: Any) -> Column:
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    kind = values.type
    if pa.types.is_timestamp(kind):
        values = (pc.local_timestamp(values) if kind.tz else values).cast(pa.date32(), safe=False)
    elif pa.types.is_floating(kind):
        values = _whole_if_possible(pc.if_else(pc.is_nan(values), None, values))
    numeric = pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind)
    return Column.of(cast_to_text(values), numeric=numeric)


def _whole_if_possible(floats: Any) -> Any:
    """Whole floats as integers. pandas makes floats of account numbers when one is missing."""
    if floats.type != pa.float64():
        return floats
    whole = pc.and_(pc.equal(floats, pc.floor(floats)), pc.less(pc.abs(floats), _EXACT_FLOATS))
    return floats.cast(pa.int64()) if pc.all(whole).as_py() else floats
