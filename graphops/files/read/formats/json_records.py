"""JSON in its usual shapes, and JSON Lines."""

import json
import re
import sys
from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from graphops.errors import InputError
from graphops.files.limits import require_table_size
from graphops.files.read.formats.grid import (
    Grid,
    Number,
    cell_text,
    column_of_cells,
    columns_of_rows,
)
from graphops.messages import printable, quoted

_SPACE = re.compile(r"\s*")
_MAX_DEPTH = 4


def looks_like_json(content: bytes) -> bool:
    """Some programs start a text file with a line `{}`."""
    start = content[:1000]
    is_title = re.match(rb"\s*(\{\s*\}|\[\s*\d*\s*\])\s*[^\s\[{]", start)
    return bool(re.match(rb'\s*(\{\s*["}]|\[\s*[\[\]{"\d])', start)) and not is_title


def read_json(content: bytes, max_decimals: int, source: str) -> list[Grid]:
    """One grid, or one for each list of rows under the keys of an object."""
    values = _decode(content.decode(), max_decimals, source)
    document = values[0] if len(values) == 1 else values
    if isinstance(document, list):
        return [_grid_of_rows(document, "", source)]
    if not isinstance(document, dict):
        raise InputError(f"{source}: the JSON holds no list of rows.")
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return [_grid_of_rows([document["columns"], *document["data"]], "", source, first_row=0)]
    tables = {key: rows for key, rows in document.items() if _is_table(rows)}
    if tables:
        return [_grid_of_rows(rows, key, source) for key, rows in tables.items()]
    return [_grid_of_rows(_records_of_columns(document, source), "", source)]


def _decode(text: str, max_decimals: int, source: str) -> list[Any]:
    def unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        record = dict(pairs)
        if len(record) < len(pairs):
            ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
            raise InputError(f"{source}: an object has the key {quoted(key)} twice.")
        return record

    decoder = json.JSONDecoder(
        object_pairs_hook=unique_keys,
        parse_float=partial(_number, max_decimals),
        parse_int=Number,
        parse_constant=str,
    )
    values, end = [], 0
    try:
        while (space := _SPACE.match(text, end)) and space.end() < len(text):
            value, end = decoder.raw_decode(text, space.end())
            values.append(value)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not valid JSON: {error.msg}.") from None
    except RecursionError:
        raise InputError(f"{source}: the JSON is nested too deeply.") from None
    return values


def _number(max_decimals: int, text: str) -> Number:
    """A JSON number as written, but 1234567.89 for the 1234567.8899999999 that pandas writes."""
    if len(text.partition(".")[2]) <= max_decimals or "e" in text.lower():
        return Number(text)
    shortest = repr(float(text))
    return Number(shortest if len(shortest) <= sys.float_info.dig + 1 else text)


def _is_table(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(row, dict | list) for row in value[:1])


def _records_of_columns(document: dict[str, Any], source: str) -> list[Any]:
    """The rows of an object of columns, as pandas writes it. Any other object is one row."""
    if not all(isinstance(cells, list | dict) for cells in document.values()):
        return [document]
    if len({len(cells) for cells in document.values() if isinstance(cells, list)}) > 1:
        raise InputError(f"{source}: the columns differ in length.")
    records: dict[object, dict[str, Any]] = {}
    for name, cells in document.items():
        for key, cell in cells.items() if isinstance(cells, dict) else enumerate(cells):
            records.setdefault(key, {})[name] = cell
    return list(records.values())


def _grid_of_rows(rows: list[Any], key: str, source: str, first_row: int = 1) -> Grid:
    shape = list if rows and isinstance(rows[0], list) else dict
    for number, row in enumerate(rows, first_row):
        if not isinstance(row, shape):
            expected = "a list" if shape is list else "an object"
            raise InputError(f"{source}, row {number}: not {expected} of cells.")
    numbers = np.arange(first_row, first_row + len(rows))
    facts = {"format": "JSON"} | ({"key": printable(key)} if key else {})
    if shape is list:
        cells = [[_json_text(value) for value in row] for row in rows]
        return Grid(columns_of_rows(cells, source), numbers, sheet=key, facts=facts)
    rows = [_flattened(row) if dict in map(type, row.values()) else row for row in rows]
    header = list(dict.fromkeys(name for row in rows for name in row))
    require_table_size(len(rows), len(header), source)
    columns = [
        column_of_cells([_json_text(row.get(name)) for row in rows], source) for name in header
    ]
    return Grid(columns, numbers, header, sheet=key, facts=facts)


def _flattened(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """The fields of nested objects as columns, such as `recipient.name`."""
    cells: dict[str, Any] = {}
    for key, value in record.items():
        is_object = isinstance(value, dict) and value and prefix.count(".") < _MAX_DEPTH
        cells |= _flattened(value, f"{prefix}{key}.") if is_object else {prefix + key: value}
    return cells


def _json_text(value: object) -> str:
    """A value as text. A list is an error, which matters only in a column that is read."""
    return "#VALUE!" if isinstance(value, dict | list) else cell_text(value)
