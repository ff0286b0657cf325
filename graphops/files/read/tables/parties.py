"""The parties that the liabilities name, their aliases, and the names that are alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from graphops.arrays import Ints
from graphops.errors import InputError
from graphops.files import limits
from graphops.files.read.formats.arrow_text import Text, cast_to_text, text_of, to_series
from graphops.files.read.formats.grid import Column
from graphops.files.read.table import Table
from graphops.messages import quoted, some

_PARTY_ROLES = {"debtor", "creditor", "owner", "counterparty", "entity"}
_LEGAL_FORMS = (
    r"^(?:the )?(.+?)(?:[ ,&]+(?:ltd|limited|plc|llc|llp|lp|inc|incorporated|corp|corporation|co"
    "|company|and|gmbh|mbh|ag|kg|ug|ohg|se|sa|sas|sarl|sl|slu|srl|spa|lda|bv|nv|ab|as|a/s|aps|oy"
    "|oyj|sp z oo|sro|kft|pty|pte|pvt|private|bhd|sdn|kk))*$"
)
_FILLING = r"(\d[-/ ]\d)|\band\b|[\p{Z}\p{Cf}\pM\pP]"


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


def apply_aliases(table: Table, aliases: Mapping[str, str]) -> None:
    """Replace each alias in the table's columns of parties by its party's name."""
    if not aliases:
        return
    known, names = text_of(list(aliases)).combine_chunks(), text_of(list(aliases.values()))
    for role in _PARTY_ROLES & table.columns.keys():
        found = names.take(pc.index_in(table[role], known))
        table.columns[role] = Column.of(cast_to_text(pc.coalesce(found, table[role])))


def apply_owner(table: Table, owner: str, is_own: bool) -> None:
    """Make `owner` the party whose export this is.

    A column of companies wins, unless the owner `is_own`: named for this table and no other.
    """
    if not owner:
        return None
    if "owner" in table:
        companies = [name for name in pc.unique(table["owner"]).to_pylist() if name]
        column = f"the column {quoted(table.headers['owner'])}"
        if set(companies) - {owner} and not is_own:
            return table.findings.note(f"{column} names the owner, so --owner was not used.")
        if len(companies) > 1:
            raise InputError(
                f"{table.findings.source}: {column} names several companies, so it is not the "
                f"export of {quoted(owner)} alone. Leave out --owner, or choose rows with --where."
            )
        if companies not in ([], [owner]):
            table.findings.note(f"read {quoted(companies[0])} in {column} as {quoted(owner)}.")
            apply_aliases(table, {companies[0]: owner})
    table.owner = owner
    table.columns["owner"] = Column.of(text_of([owner]).take(np.zeros(len(table), dtype=np.int64)))
    return None


def near_keys(names: Text) -> Text:
    """The names without case, accents, punctuation and legal forms such as `Ltd` and `Limited`."""
    lower = pc.utf8_lower(pc.utf8_normalize(names, "NFKD"))
    bare = pc.replace_substring_regex(pc.replace_substring(lower, ".", ""), _LEGAL_FORMS, r"\1")
    # Between digits a separator counts: 1-12 is not 11-2.
    return cast_to_text(pc.replace_substring_regex(bare, _FILLING, r"\1"))


def note_unknown_gross(names: Text, gross: Sequence[str]) -> list[str]:
    """A gross party that the list spells in another way would be set off after all."""
    listed = text_of(gross)
    unknown = listed.filter(pc.invert(pc.is_in(listed, names.combine_chunks())))
    if not len(unknown):
        return []
    meant = names.take(pc.index_in(near_keys(unknown), near_keys(names).combine_chunks()))
    pairs = sorted(zip(unknown.to_pylist(), meant.to_pylist(), strict=True), key=lambda x: not x[1])
    shown = (quoted(name) + (f" (is it {quoted(like)}?)" if like else "") for name, like in pairs)
    return [f"marked gross, but named by none of these invoices: {some(shown, len(pairs))}."]


def note_near_names(names: Text) -> list[str]:
    parties = pd.DataFrame({"name": to_series(names), "key": to_series(near_keys(names))})
    alike = parties[parties["key"].duplicated(keep=False) & (parties["key"] != "")]
    if alike.empty:
        return []
    groups = sorted(sorted(group) for _, group in alike.groupby("key")["name"])
    shown = some((" / ".join(map(quoted, group[:4])) for group in groups), len(groups))
    return [
        "names that differ only in case or spacing, in punctuation or in legal form stay apart: "
        f"{shown}. Aliases in --parties merge them."
    ]
