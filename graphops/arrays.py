"""Array types and helpers shared by every layer."""

from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Ints = NDArray[np.int64]
# Kernels keep positions in half the memory, which halves their cache misses.
Indices = NDArray[np.int32]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Names = NDArray[np.object_]


def sum_by(index: Ints, values: Ints, size: int) -> Ints:
    """Add up `values` per index. `np.bincount` would pass them through floats."""
    totals = np.zeros(size, dtype=np.int64)
    np.add.at(totals, index, values)
    return totals


def positions_in(known: Collection[str], names: Collection[str]) -> Ints:
    """Each name's position among the known ones, or -1. pandas would copy them all into Python."""
    if not len(names):
        return np.zeros(0, dtype=np.int64)
    values, texts = (pa.array(each, pa.large_string()) for each in (known, names))
    return np.array(pc.index_in(texts, value_set=values).fill_null(-1), dtype=np.int64)
