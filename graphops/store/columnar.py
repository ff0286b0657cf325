"""Tables to and from Neo4j as one list per column, which is far faster than a record per row."""

import io
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from neo4j import Session, Transaction

from graphops.arrays import Ints
from graphops.store.connection import Store
from graphops.store.errors import StoreError

BATCH_ROWS = 10_000
TEXT, INTEGER, NUMBER, FLAG, DATE = pa.string(), pa.int64(), pa.float64(), pa.bool_(), pa.date32()
_PYTHON_TYPES: dict[pa.DataType, set[type]] = {
    TEXT: {str},
    DATE: {str},
    INTEGER: {int},
    NUMBER: {int, float},
    FLAG: {bool},
}
# The chunks bound the size of a record. Reading all properties at once is faster than one by one.
_IN_CHUNKS = """
WITH collect(x) AS found
UNWIND range(0, size(found) - 1, 20000) AS start
WITH found[start..start + 20000] AS chunk
"""
_WITH_MAPS = "WITH chunk, [x IN chunk | properties(x)] AS maps "
# Plain properties are named in parameters, since Neo4j takes long to plan a query of many columns.
_PLAIN = {
    "plain_keys": (re.compile(r"o\.(\w+)"), "o[key]"),
    "date_keys": (re.compile(r"toString\(o\.(\w+)\)"), "toString(o[key])"),
}


def read_lists(
    reader: Session | Transaction, match: str, columns: Mapping[str, str], /, **parameters: Any
) -> dict[str, list[Any]]:
    """A list for each column, over every `x` that `match` finds.

    A column is Cypher in terms of `x`, or of `o`, which is the map of its properties.
    """
    names, lists = list[str](), []
    for keys, (form, value) in _PLAIN.items():
        plain = {name: key[1] for name in columns if (key := form.fullmatch(columns[name]))}
        if plain:
            names += plain
            lists.append(f"[key IN ${keys} | [o IN maps | {value}]]")
            parameters[keys] = list(plain.values())
    for name, value in columns.items():
        if name not in names:
            names.append(name)
            lists.append(
                f"[[o IN maps | {value}]]" if "o." in value else f"[[x IN chunk | {value}]]"
            )
    found: dict[str, list[Any]] = {name: [] for name in columns}
    maps = _WITH_MAPS if any("o." in value for value in columns.values()) else ""
    cypher = f"{match}{_IN_CHUNKS}{maps}RETURN {' + '.join(lists)} AS lists"
    for record in reader.run(cypher, parameters):
        for name, values in zip(names, record["lists"], strict=True):
            found[name] += values
    return found


def read_frame(
    store: Store, match: str, columns: Mapping[str, tuple[str, pa.DataType]], /, **parameters: Any
) -> pd.DataFrame:
    """`read_lists` as a table. Each column has its Cypher and its type; a date comes as text."""
    with store.session() as session:
        values = {name: value for name, (value, _) in columns.items()}
        lists = read_lists(session, match, values, **parameters)
    arrays = {name: as_array(lists[name], kind, name) for name, (_, kind) in columns.items()}
    frame: pd.DataFrame = pa.table(arrays).to_pandas()
    return frame


def as_array(
    values: list[Any], kind: pa.DataType, name: str, *, optional: bool = False
) -> pa.Array:
    require_type(values, kind, name, optional=optional or kind == DATE)
    if kind != DATE:
        return pa.array(values, kind)
    try:
        return pa.array(values, TEXT).cast(DATE).cast(pa.timestamp("s"))
    except pa.ArrowException as error:
        raise edited_error(f"{name}: {error}") from None


def require_type(values: list[Any], kind: pa.DataType, name: str, *, optional: bool) -> None:
    for found in set(map(type, values)) - _PYTHON_TYPES[kind]:
        if found is not type(None):
            raise edited_error(f"a value of {name} is a {found.__name__}")
        if not optional:
            raise edited_error(f"{name} is missing")


def edited_error(cause: str) -> StoreError:
    return StoreError(f"The graph was edited into a shape that this model does not have: {cause}.")


def as_parameters(table: pd.DataFrame) -> dict[str, Any]:
    """Turn each column into a list for `$column[i]`. An all-null column is sent as no items.

    A date is slow to send, so the column holds positions: `$column_dates[$column[i]]`.
    """
    parameters: dict[str, Any] = {"rows": len(table)}
    for name in table:
        column = table[name]
        if column.dtype.kind == "M":
            positions, dates = pd.factorize(column)
            # A missing date has the position -1, which is the null at the end.
            parameters[f"{name}_dates"] = [*pd.DatetimeIndex(dates).date, None]
            values = positions.tolist() if len(dates) else []
        elif column.isna().all():
            values = []
        else:
            values = pa.array(column, from_pandas=True).to_pylist()
        parameters[str(name)] = values
    return parameters


def batches(table: pd.DataFrame, rows: int = BATCH_ROWS) -> Iterator[pd.DataFrame]:
    for start in range(0, len(table), rows):
        yield table.iloc[start : start + rows]


def positions_in(known: "pd.Series[Any]", wanted: "pd.Series[Any]") -> Ints:
    """Where each wanted value stands among the known ones, or -1."""
    found = pc.index_in(pa.array(wanted), value_set=pa.array(known))
    return np.array(found.fill_null(-1), dtype=np.int64)


def to_bytes(table: pd.DataFrame) -> bytes:
    return table.to_parquet(index=False, compression="zstd")


def from_bytes(content: bytes) -> pd.DataFrame:
    return pd.read_parquet(io.BytesIO(content))
