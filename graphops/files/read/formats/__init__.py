"""From bytes to a grid of text. A source's content tells its format."""

import re
from dataclasses import replace

import pandas as pd
import pyarrow as pa

from graphops.errors import InputError
from graphops.files import limits
from graphops.files.encoding import marked_encoding, to_utf8
from graphops.files.read.formats.delimited import read_delimited
from graphops.files.read.formats.files import File
from graphops.files.read.formats.grid import Grid, grid_of_frame
from graphops.files.read.formats.json_records import looks_like_json, read_json
from graphops.files.read.formats.workbook import read_workbook
from graphops.files.read.headers import Kind
from graphops.files.read.options import ReadOptions
from graphops.files.read.problems import Findings
from graphops.messages import printable
from graphops.money import MAX_INFERRED_DECIMALS

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_FORMATS = {
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "a compressed file. Unpack it first",
    rb"%PDF": "a PDF. Export the table as CSV or Excel",
    rb"\s*<(\?xml|!DOCTYPE|html|table)": "XML or HTML. Save the table as CSV or .xlsx",
    rb"[^\n]{0,200}[\x01-\x08]": "not a table in text, Excel, Parquet or JSON",
}


def open_grids(
    file: File, kind: Kind | None, options: ReadOptions, findings: Findings
) -> list[Grid]:
    """The tables in a file: several for a workbook or a JSON object, otherwise one."""
    name, content = file.name, file.content
    if not isinstance(content, bytes):
        return [] if content is None else [grid_of_frame(content, name)]
    if content.startswith(_WORKBOOK_MARKS):
        return read_workbook(content, options.sheet, name)
    if content.startswith(b"PAR1\x15"):
        return [_read_parquet(content, name)]
    if not marked_encoding(content):
        for pattern, what in _OTHER_FORMATS.items():
            if re.match(pattern, content[:1000], re.IGNORECASE):
                raise InputError(f"{name}: this is {what}.")
    content, findings.facts["encoding"], note = to_utf8(content, options.encoding, name)
    if note:
        findings.note(note)
    if not content or content.isspace():
        raise InputError(f"{name}: the file is empty.")
    if looks_like_json(content) or name.lower().endswith((".json", ".jsonl", ".ndjson")):
        max_decimals = max(
            MAX_INFERRED_DECIMALS, options.decimals or 0, *options.known_decimals.values()
        )
        return read_json(content, max_decimals, name)
    return [read_delimited(content, kind, options, findings)]


def _read_parquet(content: bytes, source: str) -> Grid:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        limits.require_table_size(file.metadata.num_rows, file.metadata.num_columns, source)
        unpacked = sum(
            file.metadata.row_group(at).total_byte_size for at in range(file.num_row_groups)
        )
        batches, size = [], 0
        # Repeated values are stored once, so the true size shows only while reading.
        for batch in file.iter_batches():
            size += batch.nbytes
            limits.require_at_most(
                max(size, unpacked), limits.MAX_UNPACKED_BYTES, "bytes when unpacked", source
            )
            batches.append(batch)
        table = pa.Table.from_batches(batches, file.schema_arrow)
        frame = table.to_pandas(types_mapper=pd.ArrowDtype)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{source}: not readable as Parquet: {printable(str(error))}") from None
    return replace(grid_of_frame(frame, source), facts={"format": "Parquet"})
