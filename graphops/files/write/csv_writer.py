"""CSV in UTF-8, quoted only where a field needs it.

Arrow's own writer quotes every string or none, and pandas' is several times slower.
"""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_BATCH_ROWS = 200_000
_NEED_QUOTES = (b",", b'"', b"\r", b"\n")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    with path.open("wb") as file:
        file.write(",".join(table.columns).encode() + b"\n")
        for start in range(0, len(table), _BATCH_ROWS):
            file.write(_concatenated(csv_lines(table.iloc[start : start + _BATCH_ROWS])))


def csv_lines(table: pd.DataFrame) -> pa.Array:
    """Each row as one string, with its line end."""
    fields = [_field(table[name]) for name in table.columns]
    rows = pc.binary_join_element_wise(*fields, _text(","))
    return pc.binary_join_element_wise(rows, _text(""), _text("\n"))


def _field(column: "pd.Series[str]") -> pa.Array:
    values = pa.table({"values": column})["values"]
    text = values.cast(pa.large_string()).combine_chunks().fill_null("")
    # One scan of the whole column is far quicker than a match per row, and nearly always enough.
    content = _concatenated(text)
    if not any(sign in content for sign in _NEED_QUOTES):
        return text
    doubled = pc.replace_substring(text, '"', '""')
    quoted = pc.binary_join_element_wise(_text('"'), doubled, _text('"'), _text(""))
    return pc.if_else(pc.match_substring_regex(text, '[,"\r\n]'), quoted, text)


def _concatenated(text: pa.Array) -> bytes:
    one_list = pa.LargeListArray.from_arrays([0, len(text)], text)
    return bytes(pc.binary_join(one_list, _text(""))[0].as_buffer())


def _text(value: str) -> pa.Scalar:
    return pa.scalar(value, pa.large_string())
