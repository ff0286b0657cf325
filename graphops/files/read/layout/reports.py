"""Printed reports as plain tables: without rules, and with the group headings as a column."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from graphops.arrays import Flags
from graphops.files.read.formats.arrow_text import is_empty, matches, text_of, to_series
from graphops.files.read.formats.delimited import HEADER_SEARCH_ROWS
from graphops.files.read.formats.grid import Column, Grid
from graphops.files.read.layout.non_data_rows import MENTIONS_TOTAL, TOTAL_LABEL, without_total_word
from graphops.files.read.problems import Findings
from graphops.files.read.values.numbers import is_number

GROUP = "Group heading"

_GROUPED_COLUMNS = 3
_RULE_CELL = r"^[-=_+|:─ ]*$"
_RULE = "[-=_─]{3}"


def without_rules(grid: Grid, findings: Findings) -> Grid:
    """Take out the lines of dashes of a ruled list, and the page titles outside its bars."""
    top = ["".join(row) for row in grid.top(HEADER_SEARCH_ROWS)]
    if not any(re.match(_RULE_CELL, line) and re.search(_RULE, line) for line in top):
        return grid
    is_rule = np.all([matches(column.text, _RULE_CELL) for column in grid.columns], axis=0)
    is_rule &= np.any([matches(column.text, _RULE) for column in grid.columns], axis=0)
    findings.facts["layout"] = f"a list with {is_rule.sum():,} ruled lines"
    is_title = np.zeros_like(is_rule)
    if grid.delimiter == "|" and grid.widths is not None:
        is_outside = ~is_empty(grid.columns[0].text) & ~is_rule
        if (grid.widths[is_outside] == 1).all():
            is_title = is_outside
    findings.note_rows(grid.rows[is_title], "skipped {} outside the ruled list")
    return grid.where(~(is_rule | is_title))


def filled_down(grid: Grid) -> Grid:
    """Repeat a name that a pivot table writes only in the first row of its group.

    The group must end in a row such as `Acme Total`, or an empty cell could be a fault.
    """
    for at, column in enumerate(grid.columns[:_GROUPED_COLUMNS]):
        is_gap = is_empty(column.text)
        if not is_gap.any() or not (is_total := matches(column.text, MENTIONS_TOTAL)).any():
            continue
        names = to_series(column.text).mask(is_gap)
        closing = names.where(~is_total, names[is_total].map(without_total_word))
        is_inside = (names.ffill() == closing.bfill()) & names.bfill().str.contains(MENTIONS_TOTAL)
        has_cells = np.sum([~is_empty(other.text) for other in grid.columns], axis=0) > 1
        # A name that stands alone in its row is a heading, which `ungrouped` reads.
        is_opened = pd.Series(has_cells, dtype=float).mask(is_gap).ffill() == 1
        fills = is_gap & has_cells & (is_inside & is_opened).to_numpy()
        if fills.any():
            filled = text_of(names.mask(fills, names.ffill()).fillna("").tolist())
            grid = replace(
                grid, columns=[*grid.columns[:at], Column.of(filled), *grid.columns[at + 1 :]]
            )
    return grid


def ungrouped(grid: Grid, findings: Findings) -> Grid:
    """Write each group's heading into its rows, and take out the headings and their totals.

    A heading is a lone cell of text that opens a group, in a table that has total rows.
    """
    is_filled = np.array([~is_empty(column.text) for column in grid.columns])
    filled_cells = is_filled.sum(axis=0)
    if len(grid.columns) < 2 or not (filled_cells == 1).any():
        return grid
    first_column = is_filled.argmax(axis=0)
    labels = pd.Series("", range(len(grid.rows)), dtype="str")
    for at in np.unique(first_column):
        rows = first_column == at
        labels[rows] = grid.columns[at].text.filter(rows).to_pylist()
    is_heading, is_total = _headings_and_totals(labels, filled_cells)
    if not is_heading.any():
        return grid
    is_data = (filled_cells > 1) & ~is_total
    header, columns = list(grid.header or []), list(grid.columns)
    for at in np.unique(first_column[is_heading]):
        group = labels.where(is_heading & (first_column == at)).ffill().where(is_data).fillna("")
        if is_filled[at, is_data].any():
            header, columns = [*header, GROUP], [*columns, Column.of(text_of(group.tolist()))]
        else:
            own_cells = columns[at].text.to_numpy(zero_copy_only=False)
            header[at] = header[at] or GROUP
            columns[at] = Column.of(text_of(np.where(is_data, group, own_cells).tolist()))
    is_subtotal = is_total & ~labels.str.contains(TOTAL_LABEL).to_numpy()
    findings.note_rows(grid.rows[is_heading], "read {} as the headings of groups")
    findings.note_rows(grid.rows[is_subtotal], "skipped {} of the groups' totals")
    return replace(grid, header=header, columns=columns).where(~(is_heading | is_subtotal))


def _headings_and_totals(labels: "pd.Series[str]", filled_cells: np.ndarray) -> tuple[Flags, Flags]:
    """`labels` holds each row's first cell that is not empty."""
    is_lone = filled_cells == 1
    is_lone[is_lone] = [not is_number(label) for label in labels[is_lone]]
    names = {"", *labels[is_lone]}
    is_total = labels.str.contains(MENTIONS_TOTAL).to_numpy() & (filled_cells > 1)
    is_total[is_total] = [without_total_word(label) in names for label in labels[is_total]]
    totalled = {without_total_word(label) for label in labels[is_total]}
    follows_a_break = np.r_[True, (is_total | (filled_cells <= 1))[:-1]]
    has_total_below = np.cumsum(is_total[::-1])[::-1] > 0
    is_heading = is_lone & has_total_below & (follows_a_break | labels.isin(totalled).to_numpy())
    return is_heading, is_total
