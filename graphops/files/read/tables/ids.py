"""Ids for rows that have none, and rows that share one.

Books store generated ids, so the arithmetic of the digests must never change.
"""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from graphops.arrays import Flags, Ints
from graphops.files.limits import MAX_NAME_BYTES
from graphops.files.read.formats.arrow_text import (
    Text,
    cast_to_text,
    chunk_bytes,
    replace,
    text_of,
    to_series,
)
from graphops.files.read.table import Table
from graphops.messages import quoted

Digests = NDArray[np.uint64]

# The multipliers of SplitMix64's finaliser.
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_FIRST_BYTES = np.array([256**count - 1 for count in range(9)], dtype=np.uint64)


def mix_in(digests: Digests, words: NDArray[Any]) -> Digests:
    """Mix one more 64-bit value into each digest."""
    state: Digests = digests ^ words.view(np.uint64)
    state = (state ^ (state >> 30)) * _FIRST
    state = (state ^ (state >> 27)) * _SECOND
    state ^= state >> 31
    return state


def digest_text(text: Text) -> Digests:
    """Digest each cell's size, and then its bytes as little-endian words of eight."""
    characters, bounds = chunk_bytes(text.combine_chunks())
    starts, sizes = bounds[:-1] - bounds[0], np.diff(bounds)
    padded = np.append(characters, np.zeros(8, np.uint8))
    word_at = np.lib.stride_tricks.sliding_window_view(padded, 8).view("<u8")[:, 0]
    digests = sizes.astype(np.uint64) * _FIRST
    for done in range(0, min(sizes.max(initial=0), MAX_NAME_BYTES), 8):
        longer = np.flatnonzero(sizes > done)
        words = word_at[starts[longer] + done] & _FIRST_BYTES[np.minimum(sizes[longer] - done, 8)]
        digests[longer] = mix_in(digests[longer], words)
    return digests


def generate_ids(digests: Digests, content: pd.DataFrame) -> Text:
    """`L` and each digest in hexadecimal. Rows with one digest go on with -2, -3 and so on."""
    digits = np.frombuffer(digests.astype(">u8").tobytes().hex().encode(), "S16")
    ids = cast_to_text(pa.array(np.char.add(b"L", digits)))
    twins = np.flatnonzero(pd.Series(digests).duplicated(keep=False))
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


def find_repeats(table: Table, ids: Text, content: pd.DataFrame, is_debt: Flags) -> Flags:
    """Mark the rows that repeat an earlier one, and refuse those that only repeat its id."""
    is_repeat = np.zeros(len(table), dtype=np.bool_)
    at = np.flatnonzero(to_series(ids).duplicated(keep=False).to_numpy() & is_debt)
    if not len(at):
        return is_repeat
    rows = content.iloc[at].assign(id=ids.take(at).to_pylist())
    is_repeat[at] = rows.duplicated()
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

    table.refuse((first != np.arange(len(table))) & ~is_repeat, describe)
    table.findings.note_rows(
        table.rows[is_repeat], "skipped {} repeating an earlier one with its id"
    )
    return is_repeat
