"""64-bit digests of whole columns.

Generated ids are made of these and are stored in books, so the arithmetic must never change.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from graphops.arrays import Flags, Indices, Ints
from graphops.files.limits import MAX_NAME_BYTES
from graphops.files.read.formats.arrow_text import Text, chunk_bytes
from graphops.files.read.formats.blocks import for_chunks

Digests = NDArray[np.uint64]

_WORD = 8
# The multipliers of SplitMix64's finaliser.
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def absorb(state: Digests, words: NDArray[Any]) -> Digests:
    """Mix one more 64-bit value into each digest."""
    state = state ^ words.view(np.uint64)
    _mix_all(state)
    return state


def digest_text(text: Text) -> Digests:
    digests = np.empty(len(text), dtype=np.uint64)
    for_chunks(lambda chunk, rows: _digest_cells(*chunk_bytes(chunk), digests[rows]), text)
    return digests


def distinct_positions(digests: Digests) -> Ints:
    """The ascending positions of one digest of each value."""
    return np.flatnonzero(~_seen_before(digests)[0])


def repeated(digests: Digests) -> Ints:
    """The ascending positions of all digests that occur more than once."""
    return np.flatnonzero(np.logical_or(*_seen_before(digests)))


def _seen_before(digests: Digests) -> tuple[Flags, Flags]:
    """Which digests repeat an earlier one, and which are the first of several."""
    again, first = np.zeros((2, len(digests)), dtype=np.bool_)
    # NumPy gets zeroed memory from the system faster than a kernel can clear it.
    _find_repeats(digests, np.zeros(2 << len(digests).bit_length(), np.int32), again, first)
    return again, first


@njit(cache=True, nogil=True)
def _mix(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> np.uint64(30))) * _FIRST
    state = (state ^ (state >> np.uint64(27))) * _SECOND
    return state ^ (state >> np.uint64(31))


@njit(cache=True, nogil=True)
def _mix_all(states: Digests) -> None:
    for index in range(len(states)):
        states[index] = _mix(states[index])


@njit(cache=True, nogil=True)
def _digest_cells(characters: NDArray[np.uint8], bounds: Ints, digests: Digests) -> None:
    """Absorb a cell's size, and then its bytes as little-endian words."""
    for cell in range(len(digests)):
        start, size = bounds[cell] - bounds[0], bounds[cell + 1] - bounds[cell]
        digest = np.uint64(size) * _FIRST
        for done in range(0, min(size, MAX_NAME_BYTES), _WORD):
            word, at = np.uint64(0), np.uint64(start + done)
            # A fixed count of bytes compiles to a single load.
            if start + done + _WORD <= len(characters):
                for byte in range(_WORD):
                    word |= np.uint64(characters[at + np.uint64(byte)]) << np.uint64(8 * byte)
                word &= ~np.uint64(0) >> np.uint64(8 * max(_WORD - (size - done), 0))
            else:
                for byte in range(size - done):
                    word |= np.uint64(characters[at + np.uint64(byte)]) << np.uint64(8 * byte)
            digest = _mix(digest ^ word)
        digests[cell] = digest


@njit(cache=True, nogil=True)
def _find_repeats(digests: Digests, slots: Indices, again: Flags, first: Flags) -> None:
    """`slots` is an open hash table of positions, counted from 1."""
    last = np.uint64(len(slots) - 1)
    for index in range(len(digests)):
        slot = digests[index] & last
        while slots[slot] and digests[slots[slot] - 1] != digests[index]:
            slot = (slot + np.uint64(1)) & last
        if slots[slot]:
            again[index] = first[slots[slot] - 1] = True
        else:
            slots[slot] = index + 1
