"""64-bit digests of whole columns.

Generated ids are made of these and are stored in books, so the arithmetic must never change.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphops.arrays import Ints
from graphops.files.limits import MAX_NAME_BYTES
from graphops.files.read.blocks import blocks, for_chunks
from graphops.files.read.text import Text, chunk_bytes

Digests = NDArray[np.uint64]

_WORD = 8
_SIEVE_BITS = 20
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
    digests = np.empty(len(text), dtype=np.uint64)

    def digest(chunk: Any, rows: slice) -> None:
        digests[rows] = _digest_chunk(chunk)

    for_chunks(digest, text)
    return digests


def _digest_chunk(chunk: Any) -> Digests:
    characters, offsets = chunk_bytes(chunk)
    padded = np.concatenate([characters, np.zeros(_WORD, np.uint8)])
    # The word that starts at each byte.
    words: Digests = np.ndarray(len(characters) + 1, "<u8", padded.data, strides=(1,))
    starts, sizes = offsets[:-1] - offsets[0], np.diff(offsets)
    digests = sizes.view(np.uint64) * _FIRST
    shortest = int(sizes.min())
    for done in range(0, min(int(sizes.max()) or 1, MAX_NAME_BYTES), _WORD):
        rows = slice(None) if done < max(shortest, 1) else np.flatnonzero(sizes > done)
        word = words[done:][starts[rows]]
        if done + _WORD > shortest:
            word &= _MASKS.take(sizes[rows] - done, mode="clip")
        digests[rows] = absorb(digests[rows], word)
    return digests


def distinct_positions(digests: Digests) -> Ints:
    """The ascending positions of one digest of each value."""
    # A sieve of the values seen lately leaves few repeats for the exact search.
    bits = min(len(digests).bit_length() + 1, _SIEVE_BITS)
    seen, passed = np.zeros(2**bits, dtype=np.uint64), [np.zeros(0, dtype=np.int64)]
    seen[0] = ~seen[0]  # No digest that belongs in a slot is in it at first.
    for block in blocks(len(digests)):
        part = digests[block]
        slots = _slots(part, bits)
        unseen = seen.take(slots) != part
        unseen[1:] &= part[1:] != part[:-1]
        new = np.flatnonzero(unseen)
        seen[slots.take(new)] = part.take(new)
        passed.append(new + block.start)
    candidates = np.concatenate(passed)
    return np.delete(candidates, _repeats(digests.take(candidates))[0])


def repeated(digests: Digests) -> Ints:
    """The ascending positions of all digests that occur more than once."""
    return np.union1d(*_repeats(digests))


def _repeats(digests: Digests) -> tuple[Ints, Ints]:
    """The positions of all but one digest of each value, and for each, the position of that one.

    Each digest claims a slot. Those that lose it to a different one try again among themselves,
    which is faster than sorting them or filling a hash table.
    """
    bits = len(digests).bit_length() + 1
    if not len(digests):
        return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64)
    claims = np.empty(2**bits, dtype=np.int32)
    for block in blocks(len(digests)):
        claims[_slots(digests[block], bits)] = _positions(block)
    losers = np.concatenate(
        [
            np.flatnonzero(claims.take(_slots(digests[block], bits)) != _positions(block))
            + block.start
            for block in blocks(len(digests))
        ]
    )
    values = digests.take(losers)
    winners = claims.take(_slots(values, bits))
    same = digests.take(winners) == values
    rest = losers[~same]
    later, theirs = _repeats(values[~same] * _FIRST)
    return np.r_[losers[same], rest[later]], np.r_[winners[same], rest[theirs]]


def _positions(block: slice) -> NDArray[np.int32]:
    return np.arange(block.start, block.stop, dtype=np.int32)


def _slots(digests: Digests, bits: int) -> Ints:
    return (digests >> np.uint64(64 - bits)).view(np.int64)
