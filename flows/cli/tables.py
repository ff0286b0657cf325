"""Printing rows as a table, CSV or JSON."""

import csv
import json
import math
import sys
from typing import Any, Literal

import pandas as pd

from flows.text.tables import aligned
from graphops.messages import printable

Format = Literal["table", "csv", "json"]


def print_rows(rows: pd.DataFrame, format: Format) -> None:
    """The table escapes control characters; CSV and JSON keep text exactly as stored."""
    header, values = [str(name) for name in rows.columns], rows.astype(object).values.tolist()
    if format == "json":
        print(_json([dict(zip(header, row, strict=True)) for row in values], indent=2))
    elif format == "csv":
        lines = [header, *([_text(value) for value in row] for row in values)]
        for line in lines:
            # Only this line end makes the writer quote both kinds of line break within a cell.
            csv.writer(_UnixLines(), lineterminator="\r\n").writerow(line)
    else:
        _print_table(header, [[printable(_text(value)) for value in row] for row in values])


class _UnixLines:
    def write(self, line: str) -> None:
        sys.stdout.write(line.removesuffix("\r\n") + "\n")


def _print_table(header: list[str], cells: list[list[str]]) -> None:
    header = [printable(name) for name in header]
    columns = list(zip(header, *cells, strict=True))
    rule = ["-" * max(map(len, column)) for column in columns]
    numeric = [all(map(_is_number, column[1:])) for column in columns]
    print(*aligned([header, rule, *cells], numeric), sep="\n")


def _is_number(cell: str) -> bool:
    return not cell or cell.removeprefix("-").replace(".", "", 1).isdecimal()


def _text(value: Any) -> str:
    if isinstance(value, list | dict | bool):
        return _json(value)
    return "" if value is None else str(value)


def _json(value: Any, indent: int | None = None) -> str:
    return json.dumps(_finite(value), ensure_ascii=False, indent=indent, default=str)


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _finite(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_finite(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
