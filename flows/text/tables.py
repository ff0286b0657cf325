"""Rows as an aligned table for a terminal, or as CSV or JSON."""

import csv
import json
import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pandas as pd

from graphops.messages import printable

Format = Literal["table", "csv", "json"]
TextOrRows = Literal["text", "csv", "json"]


def text_table(rows: Sequence[Mapping[str, str]], text_columns: int = 1) -> list[str]:
    """The lines of a table whose first `text_columns` columns hold text, and the others numbers."""
    if not rows:
        return []
    cells = [list(rows[0]), *([printable(cell) for cell in row.values()] for row in rows)]
    return aligned(cells, numeric=[column >= text_columns for column in range(len(cells[0]))])


def aligned(cells: Sequence[Sequence[str]], numeric: Sequence[bool]) -> list[str]:
    """A line for each row of cells, with the numeric columns set to the right."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(line, widths, numeric, strict=True)
        ).rstrip()
        for line in cells
    ]


def print_rows(rows: pd.DataFrame, format: Format) -> None:
    """Print the rows. A table escapes control characters; CSV and JSON keep text as stored."""
    header, values = [str(name) for name in rows.columns], rows.astype(object).values.tolist()
    if format == "json":
        print(_json([dict(zip(header, row, strict=True)) for row in values], indent=2))
    elif format == "csv":
        # Only with this line end does the writer quote both kinds of line break within a cell.
        writer = csv.writer(_UnixStdout(), lineterminator="\r\n")
        writer.writerows([header, *([_text(value) for value in row] for row in values)])
    else:
        print(table_text(rows))


class _UnixStdout:
    """Standard output, with each CSV row ended by a bare line feed."""

    def write(self, line: str) -> None:
        sys.stdout.write(line.removesuffix("\r\n") + "\n")


def table_text(rows: pd.DataFrame) -> str:
    header = [printable(str(name)) for name in rows.columns]
    cells = [[printable(_text(value)) for value in row] for row in rows.astype(object).values]
    columns = list(zip(header, *cells, strict=True))
    rule = ["-" * max(map(len, column)) for column in columns]
    numeric = [all(map(_is_number, column[1:])) for column in columns]
    return "\n".join(aligned([header, rule, *cells], numeric))


def _is_number(cell: str) -> bool:
    return not cell or cell.removeprefix("-").replace(".", "", 1).isdecimal()


def _text(value: Any) -> str:
    if isinstance(value, list | dict | bool):
        return _json(value)
    return "" if value is None else str(value)


def _json(value: Any, indent: int | None = None) -> str:
    return json.dumps(_finite(value), ensure_ascii=False, indent=indent, default=str)


def _finite(value: Any) -> Any:
    """Replace NaN and infinity, which JSON lacks, with None."""
    if isinstance(value, dict):
        return {key: _finite(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_finite(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
