"""Rows that are not data: empty ones, repeated headers, totals and remarks."""

import numpy as np
import pyarrow.compute as pc

from graphops.arrays import Flags
from graphops.files.read.grid import Grid
from graphops.files.read.table import Table, Total
from graphops.files.read.text import Text, byte_range, flags, is_empty, matches, tidy

_TOTAL = "(?:grand |sub-? ?)?(?:totals?|totale|totaal|sum|summe|gesamt|gesamtsumme|合计|合計|итого)"
TOTAL_LABEL = rf"(?i)^{_TOTAL}:?$"
_MENTIONS_TOTAL = rf"(?i)(?:^| ){_TOTAL}(?:$|[ :])"
_COMMENT = "^(?:#(?: |$)|```|//)"


def without_clutter(table: Table, grid: Grid, roles: dict[str, int]) -> Table:
    """Only a row that lacks a party or an amount can be clutter, or one that repeats the header."""
    kind, findings = table.kind, table.findings
    empty = {role: is_empty(table[role]) for role in kind.required}
    repeated = _repeats_header(table, grid, roles)
    if not (repeated.any() or any(cells.any() for cells in empty.values())):
        return table
    missing = np.sum(list(empty.values()), axis=0)
    cells = [tidy(column.text.filter(missing > 0)) for column in grid.columns]
    filled = np.full(len(table), len(cells))
    filled[missing > 0] = np.sum([~is_empty(text) for text in cells], axis=0)
    blank = filled == 0
    no_party = np.array([empty[role] for role in kind.names])
    # A party may be called Total, but then the row names the other party too.
    total = no_party.any(axis=0) & _any_match(cells, _MENTIONS_TOTAL, missing > 0)
    remark = (filled == 1) & empty[kind.money] & ~total
    below_data = np.cumsum(missing == 0) == np.sum(missing == 0)
    # Without an empty row before it, a last line may be a row that was cut off.
    after_gap = np.logical_or.accumulate(below_data & blank)
    remark &= after_gap | _any_match(cells, _COMMENT, missing > 0)
    # A lone amount below the data is refused later unless it is the sum.
    bare = below_data & no_party.all(axis=0) & (filled == 1) & ~empty[kind.money]
    if blank.any():
        findings.facts["empty rows"] = f"{blank.sum():,}"
    findings.note_rows(table.rows[repeated], "skipped {} repeating the header")
    findings.note_rows(table.rows[remark], "skipped {} of remarks")
    data = table.where(~(blank | repeated | total | bare | remark))
    data.totals = [
        Total(int(table.rows[at]), table.cell(kind.money, at), bool(total[at]))
        for at in np.flatnonzero(total | bare)
    ]
    return data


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
