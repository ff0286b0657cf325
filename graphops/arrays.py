"""Array types shared by every layer."""

import numpy as np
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
