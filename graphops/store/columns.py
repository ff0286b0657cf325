"""Tables to and from Neo4j as one list per column, which is far faster than a record per row."""

import io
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
UNWIND range(0, size(found) - 1, 50000) AS start
CALL { WITH found, start UNWIND found[start..start + 50000] AS x
"""


def read_columns(
    store: Store, cypher: str, types: Mapping[str, pa.DataType], /, **parameters: Any
) -> pd.DataFrame:
    """Join up records of lists. Dates come as ISO text, which is empty where there is none."""
    records = store.read(cypher, **parameters)
    try:
        table = pa.table({name: _column(records, name, kind) for name, kind in types.items()})
    except (pa.ArrowException, TypeError) as error:
        raise StoreError(
            f"The graph was edited into a shape that this model does not have: {error}"
        ) from None
    frame: pd.DataFrame = table.to_pandas()
    return frame


def as_parameters(table: pd.DataFrame) -> dict[str, Any]:
    """Lists for `$column[i]`. One with no value at all is left empty, as that too gives null.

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
            values = column.to_numpy(dtype=object, na_value=None).tolist()
        parameters[str(name)] = values
    return parameters


def batches(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    for start in range(0, len(table), BATCH_ROWS):
        yield table.iloc[start : start + BATCH_ROWS]


def positions_in(known: "pd.Series[Any]", wanted: "pd.Series[Any]") -> Ints:
    """Where each wanted value stands among the known ones, or -1."""
    found = pc.index_in(pa.array(wanted), value_set=pa.array(known))
    return np.array(found.fill_null(-1), dtype=np.int64)


def to_bytes(table: pd.DataFrame) -> bytes:
    return table.to_parquet(index=False, compression="zstd")


def from_bytes(content: bytes) -> pd.DataFrame:
    return pd.read_parquet(io.BytesIO(content))


def _column(records: list[dict[str, Any]], name: str, kind: pa.DataType) -> pa.ChunkedArray:
    if kind == DATE:
        text = _column(records, name, TEXT)
        return pc.if_else(pc.equal(text, ""), None, text).cast(DATE).cast(pa.timestamp("s"))
    # The cast refuses a fraction, where a direct conversion would cut it off.
    return pa.chunked_array([pa.array(record[name]).cast(kind) for record in records], kind)
