"""The fast way to read amounts that are only digits, a minus and a decimal mark."""

from typing import Any

import numpy as np
import pyarrow as pa

from graphops.arrays import Ints
from graphops.files.read.formats.arrow_text import Text, chunk_bytes
from graphops.files.read.formats.blocks import for_chunks

FRACTION_DIGITS = 18
_POWERS = 10 ** np.arange(FRACTION_DIGITS + 1)


def split_plain(text: Text, mark: str) -> tuple[Ints, Ints] | None:
    """Each amount's whole part and its fraction times 10**18, or None unless all are plain."""
    whole, fraction = np.empty((2, len(text)), dtype=np.int64)

    def split(chunk: Any, rows: slice) -> None:
        whole[rows], fraction[rows] = _split_chunk(chunk, ord(mark))

    try:
        for_chunks(split, text)
    except ValueError:
        return None
    return whole, fraction


def _split_chunk(chunk: Any, mark: int) -> tuple[Ints, Ints]:
    """With a zero for its mark, 12.34 is the integer 12034, which Arrow parses and checks."""
    characters, bounds = chunk_bytes(chunk)
    bounds = bounds - bounds[0]
    if characters.max(initial=0) > ord("9") or np.diff(bounds).max() > FRACTION_DIGITS:
        raise ValueError("not plain")
    marks = np.flatnonzero(characters == mark)
    digits = characters.copy()
    digits[marks] = ord("0")
    cells = pa.LargeStringArray.from_buffers(len(chunk), pa.py_buffer(bounds), pa.py_buffer(digits))
    number = cells.cast(pa.int64()).to_numpy()
    after = _digits_after(characters, marks, bounds)
    # Division by a single number is much faster.
    after = after[0] if after.min() == after.max() else after
    size = np.abs(number)
    whole = size // _POWERS[after]
    fraction = (size - whole * _POWERS[after]) * _POWERS[FRACTION_DIGITS - np.maximum(after - 1, 0)]
    if number.min() < 0:
        return whole * np.sign(number), fraction * np.sign(number)
    return whole, fraction


def _digits_after(characters: Any, marks: Ints, bounds: Ints) -> Ints:
    """How many of each cell's characters are its mark or follow it."""
    starts, ends = bounds[:-1], bounds[1:]
    if (characters.take(ends - 1) < ord("0")).any():
        raise ValueError("a cell does not end in a digit")
    if len(marks) == len(ends) and ((starts <= marks) & (marks < ends)).all():
        return ends - marks
    cells = np.searchsorted(ends, marks, side="right")
    if (np.diff(cells) == 0).any():
        raise ValueError("a cell has two marks")
    after = np.zeros(len(ends), dtype=np.int64)
    after[cells] = ends[cells] - marks
    return after
