"""The parties named in the files, and names that look like slips."""

from collections import defaultdict
from functools import cached_property
from threading import Lock

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphops.files import limits
from graphops.files.read.formats.arrow_text import Text, as_text, byte_range
from graphops.files.read.formats.hashing import Digests, digest_text, distinct_positions, repeated
from graphops.files.read.problems import Findings
from graphops.files.read.table import Table
from graphops.messages import quoted, some


class Parties:
    """The debtors followed by the creditors. What takes time is worked out only when asked for."""

    def __init__(self, table: Table) -> None:
        self._names = pa.chunked_array(
            [*table["debtor"].chunks, *table["creditor"].chunks], pa.large_string()
        )
        self._findings = table.findings
        self._digests: Digests | None = None
        self._lock = Lock()

    @property
    def digests(self) -> Digests:
        with self._lock:
            if self._digests is None:
                self._digests = digest_text(self._names)
            return self._digests

    @cached_property
    def different(self) -> Text:
        chosen = np.zeros(len(self._names), dtype=np.bool_)
        chosen[distinct_positions(self.digests)] = True
        return as_text(self._names.filter(chosen).combine_chunks())

    def survey(self) -> list[list[str]]:
        """Refuse too many parties. Returns the groups of names that differ in case or spacing."""
        if len(self._names) > limits.MAX_ENTITIES:
            count, source = len(self.different), self._findings.source
            limits.require_at_most(count, limits.MAX_ENTITIES, "entities", source)
        low, high = byte_range(self._names)
        only_codes = low > ord(".") and high < ord("a")
        return [] if only_codes else _lookalikes(self.different)


def folded(names: Text) -> Text:
    """Names without their letter case, their spacing and a final point."""
    low, high = byte_range(names)
    if high > ord("~"):
        lower = pc.utf8_lower(pc.utf8_normalize(names, "NFKD"))
        return pc.replace_substring_regex(lower, r"[\p{Z}\p{Cf}]|\.$", "")
    lower = pc.ascii_rtrim(pc.ascii_lower(names), ".")
    return pc.replace_substring(lower, " ", "") if low <= ord(" ") else lower


def _lookalikes(names: Text) -> list[list[str]]:
    keys = folded(names)
    alike = repeated(digest_text(keys))
    groups = defaultdict(list)
    for key, name in zip(keys.take(alike).to_pylist(), names.take(alike).to_pylist(), strict=True):
        groups[key].append(name)
    return sorted(sorted(group) for group in groups.values() if len(group) > 1)


def note_lookalikes(groups: list[list[str]], findings: Findings) -> None:
    if groups:
        shown = some((" / ".join(map(quoted, group[:4])) for group in groups), len(groups))
        findings.note(
            f"names that differ only in case or spacing, or by a final point, stay apart: {shown}."
        )
