"""A unique id for each row.

Books store generated ids, so the arithmetic of the digests must never change.
"""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from graphops.files.limits import MAX_NAME_BYTES
from graphops.files.read.formats.arrow_text import (
    Text,
    cast_to_text,
    chunk_bytes,
    text_of,
    to_series,
)
from graphops.files.read.tables.liabilities import CONTENT
from graphops.files.read.tables.parties import Parties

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


def unique_ids(rows: pd.DataFrame, parties: Parties) -> "pd.Series[str]":
    """Each row's number, or else an id made from its content. Neither depends on the row order.

    Rows with one number go on with #2, #3, and rows with one content with -2, -3.
    """
    ids = rows["number"]
    unnumbered = (ids == "").to_numpy()
    if unnumbered.any():
        digests = _content_digests(rows, parties)
        generated = _in_hexadecimal(digests).set_axis(rows.index)
        is_twin = pd.Series(digests, rows.index)[unnumbered].duplicated(keep=False)
        generated = _numbered_apart(generated, rows.loc[is_twin.index[is_twin], CONTENT], "-")
        if unnumbered.all():
            return generated
        ids = ids.mask(unnumbered, generated)
    # A second round is needed if a row is called `7#2` already.
    while (is_shared := ids.duplicated(keep=False)).any():
        shared = rows[is_shared]
        order = {"is_renamed": ids[is_shared] != shared["number"]}
        order |= {"is_closed": shared["amount_minor"] == 0, "is_credit": shared["amount_minor"] < 0}
        order |= {name: shared[name] for name in ("debtor", "creditor", "due_date", *CONTENT)}
        ids = _numbered_apart(ids, pd.DataFrame(order), "#")
    return ids


def _numbered_apart(ids: "pd.Series[str]", order: pd.DataFrame, mark: str) -> "pd.Series[str]":
    """Append a count to the later rows of each id, among those in `order` and sorted by it."""
    if order.empty:
        return ids
    shared = ids.loc[order.sort_values(list(order.columns)).index]
    count = shared.groupby(shared, sort=False).cumcount() + 1
    renamed = (shared + mark + count.astype("str"))[count > 1]
    return renamed.reindex(ids.index).fillna(ids)


def _in_hexadecimal(digests: Digests) -> "pd.Series[str]":
    digits = np.frombuffer(digests.astype(">u8").tobytes().hex().encode(), "S16")
    return to_series(cast_to_text(pa.array(np.char.add(b"L", digits))))


def _content_digests(rows: pd.DataFrame, parties: Parties) -> Digests:
    """Digest what makes a debt the same next time. Its payments, hold and weight do not."""
    names = digest_text(parties.names)
    currency, codes = pd.factorize(rows["currency"])
    digests = mix_in(names[parties.debtor], digest_text(text_of(list(codes)))[currency])
    for words in (names[parties.creditor], rows["whole"].to_numpy(), rows["fraction"].to_numpy()):
        digests = mix_in(digests, words)
    # An empty cell gives the same id as no column.
    for salt, column in enumerate(("due_date", "arrival_period", "arrival_date"), 1):
        values = rows[column].to_numpy()
        given = values > 0 if column == "arrival_period" else ~np.isnat(values)
        if given.any():
            digests = np.where(given, mix_in(digests + np.uint64(salt), values), digests)
    return digests
