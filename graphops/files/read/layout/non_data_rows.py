"""Rows that are not data: empty ones, repeated headers, totals and remarks."""

import re

import numpy as np
import pyarrow.compute as pc

from graphops.arrays import Flags
from graphops.files.read.formats.arrow_text import Text, byte_range, flags, is_empty, matches, tidy
from graphops.files.read.formats.grid import Grid
from graphops.files.read.table import Table, Total

_TOTAL = "(?:grand |sub-? ?)?(?:totals?|totale|totaal|sum|summe|gesamt|gesamtsumme|合计|合計|итого)"
TOTAL_LABEL = rf"(?i)^{_TOTAL}:?$"
_MENTIONS_TOTAL = rf"(?i)(?:^| ){_TOTAL}(?:$|[ :])"
_FILLER = re.compile(r"(?i)\(?(?:[A-Z]{3}|amount|owed|liabilities|(?:for|of) .*)\)?:?$")
COMMENT = "^(?:[#%](?: |$)|```|//)"


def without_clutter(table: Table, grid: Grid, roles: dict[str, int]) -> Table:
    """Only a row that lacks a party or an amount can be clutter, or one that repeats the header."""
    kind, findings = table.kind, table.findings
    empty = {role: is_empty(table[role]) for role in kind.required}
    repeated = _repeats_header(table, grid, roles)
    gaps: Flags = np.logical_or.reduce(list(empty.values()))
    if not (repeated.any() or gaps.any()):
        return table
    cells = [tidy(column.text.filter(gaps)) for column in grid.columns]
    filled = np.full(len(table), len(cells) + 1)
    filled[gaps] = np.sum([~is_empty(text) for text in cells], axis=0)
    blank, below_data = filled == 0, np.cumsum(~gaps) == np.sum(~gaps)
    no_party = np.array([empty[role] for role in kind.names])
    # A party may be called Total, but then the row names the other party too.
    total = no_party.any(axis=0) & _any_match(cells, _MENTIONS_TOTAL, gaps)
    # Without an empty row before it, a last line may be a row that was cut off.
    remark = np.logical_or.accumulate(below_data & blank) & (filled == 1) & empty[kind.money]
    remark |= _any_match(cells[:1], COMMENT, gaps) & empty[kind.money]
    bare = below_data & no_party.all(axis=0) & (filled == 1) & ~empty[kind.money]
    if blank.any():
        findings.facts["empty rows"] = f"{blank.sum():,}"
    findings.note_rows(table.rows[repeated], "skipped {} repeating the header")
    findings.note_rows(table.rows[remark & ~total], "skipped {} of remarks")
    data = table.where(~(blank | repeated | total | bare | remark))
    data.totals = _totals(table, data, total, bare)
    return data


def _totals(table: Table, data: Table, worded: Flags, bare: Flags) -> list[Total]:
    """A total is certain unless it has no label, or its label could be a party's name."""
    if not (worded.any() or bare.any()):
        return []
    parties = {name for role in table.kind.names for name in pc.unique(data[role]).to_pylist()}

    def is_label(cell: str) -> bool:
        rest = re.sub(_MENTIONS_TOTAL, "", cell).strip()
        return cell not in parties and (not rest or rest in parties or bool(_FILLER.match(rest)))

    return [
        Total(
            int(table.rows[at]),
            table.cell(table.kind.money, at),
            bool(worded[at]) and all(is_label(table.cell(role, at)) for role in table.kind.names),
        )
        for at in np.flatnonzero(worded | bare)
    ]


def _repeats_header(table: Table, grid: Grid, roles: dict[str, int]) -> Flags:
    money = table.kind.money
    title = grid.header[roles[money]] if grid.header else ""
    if not any(map(str.isalpha, title)) or byte_range(table[money])[1] < ord("A"):
        return np.zeros(len(table), dtype=np.bool_)
    repeated = flags(pc.equal(table[money], title))
    if repeated.any() and grid.header:
        for role, at in roles.items():
            repeated = repeated & flags(pc.equal(table[role], grid.header[at]))
    return repeated


def _any_match(cells: list[Text], pattern: str, among: Flags) -> Flags:
    found = np.zeros(len(among), dtype=np.bool_)
    found[among] = np.any([matches(text, pattern) for text in cells], axis=0)
    return found
