"""Whole columns of text, held by Arrow."""

import unicodedata
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphops.arrays import Flags, Ints

# Chunks of `large_string` without nulls: an empty cell is "".
Text: TypeAlias = pa.ChunkedArray

_SPACES = dict.fromkeys(map(ord, "\t\n\v\f\r\x85\xa0\u2007\u2009\u2028\u2029\u202f"), " ")
_PADDING = " \0\x1a\ufeff\u200b\u200e\u200f\u3000"


def text_of(cells: Sequence[str]) -> Text:
    return cast_to_text(pa.array(cells, pa.large_string()))


def cast_to_text(values: Any) -> Text:
    """An Arrow array of any type as text, with nulls as empty cells."""
    values = values.cast(pa.large_string())
    values = values.fill_null("") if values.null_count else values
    return values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([values])


def to_series(text: Text) -> "pd.Series[str]":
    return pd.Series(pd.array(text, dtype="str"), copy=False)


def first_filled(*columns: "pd.Series[str]") -> "pd.Series[str]":
    """Each row's first cell that is not empty. `Series.mask` would go through Python's strings."""
    *preferred, found = (cast_to_text(pa.array(column)) for column in columns)
    for text in reversed(preferred):
        if not (is_blank := is_empty(text)).all():
            found = pc.if_else(is_blank, found, text) if is_blank.any() else text
    return to_series(found).set_axis(columns[0].index)


def chunk_bytes(chunk: Any) -> tuple[NDArray[np.uint8], Ints]:
    """A chunk's characters, and the offsets of its cells' bounds, which need not start at 0."""
    _, offsets, characters = chunk.buffers()
    bounds = np.frombuffer(offsets, np.int64, len(chunk) + 1, 8 * chunk.offset)
    return np.frombuffer(characters or b"", np.uint8)[bounds[0] : bounds[-1]], bounds


def byte_range(text: Text) -> tuple[int, int]:
    """The column's lowest and highest byte: a cheap way to rule out a search of each cell."""
    parts = [chunk_bytes(chunk)[0] for chunk in text.chunks if len(chunk)]
    low = min((int(part.min(initial=255)) for part in parts), default=255)
    return low, max((int(part.max(initial=0)) for part in parts), default=0)


def flags(condition: Any) -> Flags:
    """Arrow's booleans as NumPy's."""
    return np.asarray(condition.to_numpy(zero_copy_only=False), dtype=np.bool_)


def is_empty(text: Text) -> Flags:
    return flags(pc.equal(pc.binary_length(text), 0))


def matches(text: Text, pattern: str) -> Flags:
    return flags(pc.match_substring_regex(text, pattern))


def distinct(text: Text) -> tuple[list[str], Ints]:
    """The different cells in order of appearance, and each row's position among them."""
    if not len(text):
        return [], np.zeros(0, dtype=np.int64)
    # The chunks share one dictionary.
    chunks = text.dictionary_encode().chunks
    index = np.concatenate([chunk.indices.to_numpy() for chunk in chunks], dtype=np.int64)
    return chunks[0].dictionary.to_pylist(), index


def replace(text: Text, where: Flags, cells: Text) -> Text:
    return cast_to_text(pc.replace_with_mask(text.combine_chunks(), where, cells.combine_chunks()))


def concatenate(texts: Sequence[Text]) -> Text:
    return pa.chunked_array([chunk for text in texts for chunk in text.chunks], pa.large_string())


def tidy_cell(cell: str) -> str:
    """The cell without padding, with ordinary spaces, and with its accents composed."""
    spaced = cell.replace("\r\n", " ").translate(_SPACES)
    return unicodedata.normalize("NFC", spaced).strip(_PADDING)


def tidy(text: Text) -> Text:
    """`tidy_cell` for a column."""
    low, high = byte_range(text)
    if low < ord(" ") or high > ord("~"):
        unusual = matches(text, "[^ -~]")
        cells, at = distinct(text.filter(unusual))
        text = replace(text, unusual, text_of([tidy_cell(cell) for cell in cells]).take(at))
    return pc.ascii_trim(text, " ") if low <= ord(" ") else text
