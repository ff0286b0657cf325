"""64-bit digests of whole columns.

Generated ids are made of these and are stored in books, so the arithmetic must never change.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphops.arrays import Ints
from graphops.files.limits import MAX_NAME_BYTES
from graphops.files.read.text import Text, chunk_bytes, map_chunks

Digests = NDArray[np.uint64]

_WORD = 8
_MASKS = np.array([256**size - 1 for size in range(_WORD + 1)], dtype=np.uint64)
# The multipliers of SplitMix64's finaliser.
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def absorb(state: Digests, words: NDArray[Any]) -> Digests:
    """Mix one more 64-bit value into each digest."""
    state = state ^ words.view(np.uint64)
    state ^= state >> np.uint64(30)
    state *= _FIRST
    state ^= state >> np.uint64(27)
    state *= _SECOND
    state ^= state >> np.uint64(31)
    return state


def digest_text(text: Text) -> Digests:
    return map_chunks(_digest_chunk, text)


def _digest_chunk(chunk: Any) -> Digests:
    characters, offsets = chunk_bytes(chunk)
    padded = np.concatenate([characters, np.zeros(_WORD, np.uint8)])
    # The word that starts at each byte.
    words: Digests = np.ndarray(len(characters) + 1, "<u8", padded.data, strides=(1,))
    starts, sizes = offsets[:-1], np.diff(offsets)
    digests = absorb(
        sizes.view(np.uint64) * _FIRST, words[starts] & _MASKS.take(sizes, mode="clip")
    )
    rows = np.flatnonzero(sizes > _WORD)
    for done in range(_WORD, MAX_NAME_BYTES, _WORD):
        if not len(rows):
            break
        left = sizes[rows] - done
        word = words[starts[rows] + done] & _MASKS.take(left, mode="clip")
        digests[rows] = absorb(digests[rows], word)
        rows = rows[left > _WORD]
    return digests


def representatives(digests: Digests) -> Ints:
    """For each digest, the position of one that stands for all those equal to it.

    Each digest claims a slot. Those that lose it to a different one try again among themselves,
    which is several times faster than sorting them or filling a hash table.
    """
    bits = max(len(digests).bit_length(), 1)
    slots = (digests >> np.uint64(64 - bits)).view(np.int64)
    claims = np.empty(2**bits, dtype=np.int32)
    claims[slots] = np.arange(len(digests), dtype=np.int32)
    winners = claims.take(slots).astype(np.int64)
    losers = np.flatnonzero(digests.take(winners) != digests)
    if len(losers):
        winners[losers] = losers[representatives(digests[losers] * _FIRST)]
    return winners


def repeated(digests: Digests) -> Ints:
    """The ascending positions of all digests that occur more than once."""
    winners = representatives(digests)
    others = np.flatnonzero(winners != np.arange(len(digests)))
    return np.union1d(others, winners[others])
