"""Tables to and from Neo4j as one list per column, which is far faster than a record per row."""

import io
from array import array
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from graphops.arrays import Ints
from graphops.store.connection import Store
from graphops.store.errors import StoreError

BATCH_ROWS = 10_000
TEXT, INTEGER, NUMBER, FLAG, DATE = pa.string(), pa.int64(), pa.float64(), pa.bool_(), pa.date32()
# Goes between a MATCH and the `collect`s of its `x`, and so bounds the size of each record.
IN_CHUNKS = """
WITH collect(x) AS found
UNWIND range(0, size(found) - 1, 20000) AS start
CALL { WITH found, start UNWIND found[start..start + 20000] AS x
"""


def read_frame(
    store: Store, cypher: str, types: Mapping[str, pa.DataType], /, **parameters: Any
) -> pd.DataFrame:
    """Join up records of lists. Dates come as ISO text, which is empty where there is none."""
    schema = pa.schema(
        {name: pa.timestamp("s") if kind == DATE else kind for name, kind in types.items()}
    )
    try:
        with store.session() as session:
            # Each record is converted while the server gathers the next.
            parts = [
                pa.record_batch([_column(record[name], types[name]) for name in types], schema)
                for record in session.run(cypher, parameters)
            ]
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise StoreError(
            f"The graph was edited into a shape that this model does not have: {error}"
        ) from None
    frame: pd.DataFrame = pa.Table.from_batches(parts, schema).to_pandas()
    return frame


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
            values = positions.tolist()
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


def _column(values: list[Any], kind: pa.DataType) -> pa.Array:
    if kind == DATE:
        text = pa.array(values, TEXT)
        return pc.if_else(pc.equal(text, ""), None, text).cast(DATE).cast(pa.timestamp("s"))
    if kind == INTEGER:
        # Arrow would cut a fraction off, where this refuses it.
        return pa.array(np.frombuffer(array("q", values), dtype=np.int64))
    return pa.array(values, kind)
