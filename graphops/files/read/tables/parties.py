"""The parties that the liabilities name, and the names that look like slips."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa

from graphops.arrays import Ints
from graphops.files import limits
from graphops.files.read.formats.arrow_text import Text, cast_to_text, to_series
from graphops.files.read.problems import Findings
from graphops.files.read.values.names_and_flags import fold_names
from graphops.messages import quoted, some


@dataclass(frozen=True)
class Parties:
    """Each name once. `debtor` and `creditor` give each row's positions among the names."""

    names: Text
    debtor: Ints
    creditor: Ints

    @classmethod
    def of(cls, rows: pd.DataFrame, source: str) -> Self:
        index, names = pd.factorize(pd.concat([rows["debtor"], rows["creditor"]]))
        limits.require_at_most(len(names), limits.MAX_ENTITIES, "entities", source)
        return cls(cast_to_text(pa.array(names)), *np.split(index, 2))


def note_lookalikes(names: Text, findings: Findings) -> None:
    parties = pd.DataFrame({"name": to_series(names), "key": to_series(fold_names(names))})
    alike = parties[parties["key"].duplicated(keep=False)]
    groups = sorted(sorted(group) for _, group in alike.groupby("key")["name"])
    if groups:
        shown = some((" / ".join(map(quoted, group[:4])) for group in groups), len(groups))
        findings.note(
            f"names that differ only in case or spacing, or by a final point, stay apart: {shown}."
        )
