"""Work on long columns piece by piece.

Temporaries then stay in the processor's cache. At a million rows, fresh memory for each of them
would take longer than the arithmetic.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate, pairwise, starmap
from typing import Any

import pyarrow as pa

from graphops.files.read.formats.arrow_text import Text

_BLOCK_ROWS = 2**16


def blocks(size: int) -> Iterator[slice]:
    return (slice(start, min(start + _BLOCK_ROWS, size)) for start in range(0, size, _BLOCK_ROWS))


def for_blocks(work: Callable[[slice], None], size: int) -> None:
    """Do the work for each block of rows, on all cores."""
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        list(pool.map(work, blocks(size)))


def for_chunks(work: Callable[[Any, slice], None], text: Text) -> None:
    """Do the work for each chunk and its rows, on all cores."""
    chunks = [chunk for chunk in text.chunks if len(chunk)]
    bounds = accumulate(map(len, chunks), initial=0)
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        list(pool.map(work, chunks, starmap(slice, pairwise(bounds))))
