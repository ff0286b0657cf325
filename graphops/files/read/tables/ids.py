"""Ids for rows that have none, and rows that share one."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
from numba import njit
from numpy.typing import NDArray

from graphops.arrays import Flags, Ints
from graphops.files.read.formats.arrow_text import Text, as_text, replace, text_of
from graphops.files.read.formats.blocks import for_blocks
from graphops.files.read.formats.hashing import Digests, digest_text, repeated
from graphops.files.read.table import Table
from graphops.messages import quoted

_PREFIX, _ID_BYTES = ord("L"), 17
_DIGITS = np.frombuffer(b"0123456789abcdef", dtype=np.uint8)


def generate_ids(digests: Digests, content: pd.DataFrame) -> Text:
    """`L` and the digest in hexadecimal. Rows with one digest go on with -2, -3 and so on."""
    with ThreadPoolExecutor(1) as pool:
        search = pool.submit(repeated, digests)
        ids, twins = _in_hexadecimal(digests), search.result()
    if not len(twins):
        return ids
    # Twins may still differ in their hold or weight, so those decide which is first.
    ranked = content.iloc[twins].reset_index(drop=True).sort_values(list(content.columns))
    number = ranked.groupby(digests[twins][ranked.index]).cumcount().sort_index().to_numpy() + 1
    later = np.zeros(len(digests), dtype=np.bool_)
    later[twins[number > 1]] = True
    stems = ids.filter(later).to_pylist()
    numbered = [f"{stem}-{n}" for stem, n in zip(stems, number[number > 1], strict=True)]
    return replace(ids, later, text_of(numbered))


def _in_hexadecimal(digests: Digests) -> Text:
    # Arrow's pool has memory at hand from the parsing; NumPy would ask the system for it anew.
    count = len(digests)
    buffers = pa.allocate_buffer(8 * (count + 1)), pa.allocate_buffer(_ID_BYTES * count)
    offsets, cells = np.frombuffer(buffers[0], np.int64), np.frombuffer(buffers[1], np.uint8)
    offsets[0] = 0
    for_blocks(lambda block: _spell(digests, block.start, block.stop, offsets, cells), count)
    return as_text(pa.LargeStringArray.from_buffers(count, *buffers))


@njit(cache=True, nogil=True)
def _spell(
    digests: Digests, start: int, stop: int, offsets: Ints, cells: NDArray[np.uint8]
) -> None:
    for row in range(start, stop):
        digest, cell = digests[row], cells[_ID_BYTES * row :]
        offsets[row + 1], cell[0] = _ID_BYTES * (row + 1), _PREFIX
        for place in range(1, _ID_BYTES):
            cell[place] = _DIGITS[(digest >> np.uint64(64 - 4 * place)) & np.uint64(15)]


def find_repeats(table: Table, ids: Text, content: pd.DataFrame, counts: Flags) -> Flags:
    """Mark the rows that repeat an earlier one, and refuse those that only repeat its id."""
    again = np.zeros(len(table), dtype=np.bool_)
    at = repeated(digest_text(ids))
    at = at[counts[at]]
    if not len(at):
        return again
    rows = content.iloc[at].assign(id=ids.take(at).to_pylist())
    again[at] = rows.duplicated()
    first: Ints = np.arange(len(table))
    first[at] = pd.Series(at).groupby(rows["id"].to_numpy()).transform("min")

    def describe(row: int) -> str:
        pair = content.iloc[[first[row], row]]
        differing = [str(name) for name in pair if pair[name].nunique(dropna=False) > 1]
        return (
            f"the id {quoted(ids[row].as_py())} is also in row {table.rows[first[row]]}, with "
            f"another {' and '.join(differing).replace('_minor', '')}. If the column is not a "
            "unique id, leave it unread with --column id=."
        )

    table.refuse((first != np.arange(len(table))) & ~again, describe)
    table.findings.note_rows(table.rows[again], "skipped {} repeating an earlier one with its id")
    return again
