"""The parties named in the files, and names that look like slips."""

from collections import defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphops.files import limits
from graphops.files.read.findings import Findings, quoted, some
from graphops.files.read.hashing import Digests, digest_text, repeated, representatives
from graphops.files.read.text import Text, as_text, byte_range


def join(columns: list[Text]) -> Text:
    return pa.chunked_array([part for text in columns for part in text.chunks], pa.large_string())


def different_names(names: Text, digests: Digests, source: str) -> Text:
    stands_for_itself = representatives(digests) == np.arange(len(digests))
    count = int(np.count_nonzero(stands_for_itself))
    limits.require_at_most(count, limits.MAX_ENTITIES, "entities", source)
    return as_text(names.filter(stands_for_itself).combine_chunks())


def folded(names: Text) -> Text:
    """Names without their letter case and spacing."""
    low, high = byte_range(names)
    if high > ord("~"):
        return pc.replace_substring_regex(pc.utf8_lower(names), r"[\p{Z}\p{Cf}]", "")
    lower = pc.ascii_lower(names)
    return pc.replace_substring(lower, " ", "") if low <= ord(" ") else lower


def lookalikes(names: Text) -> list[list[str]]:
    """Groups of different names that differ only in case or spacing."""
    keys = folded(names)
    alike = repeated(digest_text(keys))
    groups = defaultdict(list)
    for key, name in zip(keys.take(alike).to_pylist(), names.take(alike).to_pylist(), strict=True):
        groups[key].append(name)
    return sorted(sorted(group) for group in groups.values() if len(group) > 1)


def note_lookalikes(groups: list[list[str]], findings: Findings) -> None:
    if groups:
        shown = some((" / ".join(map(quoted, group[:4])) for group in groups), len(groups))
        findings.note(f"names that differ only in case or spacing stay separate parties: {shown}.")
