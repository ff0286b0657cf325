"""From a grid to a table: its sheet, its header and the role of each column."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from graphops.errors import InputError
from graphops.files.read import headers, hints
from graphops.files.read.currency_signs import known_sign
from graphops.files.read.formats import open_grids
from graphops.files.read.formats.arrow_text import is_empty, matches, tidy, tidy_cell, to_series
from graphops.files.read.formats.delimited import HEADER_SEARCH_ROWS
from graphops.files.read.formats.files import File, Source, open_files
from graphops.files.read.formats.grid import Grid
from graphops.files.read.headers import LIABILITIES, Kind, fold
from graphops.files.read.layout.columns import table_of
from graphops.files.read.layout.matrix import find_matrix, read_matrix
from graphops.files.read.layout.non_data_rows import COMMENT
from graphops.files.read.layout.reports import without_rules
from graphops.files.read.layout.stacked_headers import joined_with_above, joined_with_below
from graphops.files.read.options import NO_OPTIONS, ReadOptions
from graphops.files.read.problems import AmbiguityError, Findings, problems_error
from graphops.files.read.table import Table
from graphops.files.read.values.numbers import is_number
from graphops.messages import printable, quoted, some


def open_table(source: Source, kind: Kind, options: ReadOptions) -> Table:
    """The one table of this kind in a source."""
    file = _only_file(source, kind.name)
    findings = file.findings()
    grid = choose_sheets(open_grids(file, kind, options, findings), kind, options, findings)[0]
    try:
        return find_table(grid, findings, kind, options)
    except AmbiguityError as error:
        raise InputError(f"{findings.source}: {error}") from None


def find_table(grid: Grid, findings: Findings, kind: Kind, options: ReadOptions) -> Table:
    """The table in a grid, which may be a list or a matrix."""
    findings.facts = grid.facts | findings.facts
    grid = without_rules(grid, findings)
    if not len(grid.rows) and grid.header is None:
        raise InputError(f"{findings.source}: there are no rows and no columns.")
    at, named = _best_header(grid, kind, options)
    if kind is LIABILITIES and named < len(kind.required):
        matrix = find_matrix(grid, certain=options.matrix_rows != "auto")
        if matrix and not (named > 1 or options.columns.keys() & set(kind.required)):
            return read_matrix(matrix, options, findings)
        if options.matrix_rows != "auto" and named < 2:
            raise InputError(
                f"{findings.source}: --matrix-rows was given, but this is not a matrix with "
                "names in its first row and first column, nor a square with a diagonal of zeros."
            )
        at, named = _best_header(grid, kind, options, loosely=True)
    if named < 2 and grid.header is None:
        at = _first_full_row(grid)
        if _is_data(grid.top(at + 2)[at:]):
            return _table_without_header(_rows_from(grid, at, findings), kind, options, findings)
    title = " ".join(cell for row in grid.top(at) for cell in row)
    grid = _with_header(grid, at, findings)
    chosen = headers.positions(kind, options.columns, len(grid.columns)) if kind.is_main else {}
    _refuse_surplus_cells(grid, findings, max(chosen.values(), default=-1) + 1)
    return table_of(grid, kind, options, findings, title)


def read_table(
    source: Source,
    options: ReadOptions = NO_OPTIONS,
    *,
    name: str = "given",
    telling: Collection[str] = (),
) -> pd.DataFrame:
    """Any small table with a header, as text, indexed by row. `Bank Name` becomes `bank_name`.

    Of several sheets, it is the one with this `name`, or else the one with a `telling` column.
    """
    file = _only_file(source, name)
    findings = file.findings()
    with suppress(UnicodeDecodeError):
        # The code page is meant for an export. The tables beside it are often in UTF-8.
        if isinstance(file.content, bytes) and file.content.decode():
            options = options.updated({"encoding": ""})
    grids = open_grids(file, None, options, findings)
    named = [grid for grid in grids if fold(grid.sheet) == name]
    fitting = [grid for grid in grids if _telling_row(grid, telling) is not None]
    if len(named or fitting or grids) > 1 and telling:
        sheets = some((quoted(grid.sheet) for grid in grids), len(grids))
        raise InputError(f"{findings.source}: it has the sheets {sheets}. Call one {name!r}.")
    grid = choose_sheets(named or fitting or grids, None, options, findings)[0]
    at = _telling_row(grid, telling)
    grid = _with_header(grid, _first_full_row(grid) if at is None else at, findings)
    _refuse_surplus_cells(grid, findings)
    if findings.problem_count:
        raise problems_error([findings])
    columns = {}
    for title, column in zip(grid.header or [], grid.columns, strict=True):
        key = _column_name(title)
        if key in columns:
            raise InputError(f"{findings.source}: two columns are named {quoted(title)}.")
        if key:
            columns[key] = to_series(tidy(column.text))
    frame = pd.DataFrame(columns, index=range(len(grid.rows)))
    frame.index = pd.Index(grid.rows, name="row")
    filled = (frame != "").sum(axis="columns")
    is_data = (filled > 1) | ((filled == 1) & ~matches(grid.columns[0].text, COMMENT))
    repeats_header = (frame.map(_column_name) == frame.columns).all(axis="columns")
    return frame[is_data & ~repeats_header]


def _column_name(title: str) -> str:
    return re.sub(r"\W+", "_", title.casefold()).strip("_")


def _telling_row(grid: Grid, telling: Collection[str]) -> int | None:
    """The first row that has one of these headers among others."""
    for at, row in enumerate([grid.header] if grid.header else grid.top(HEADER_SEARCH_ROWS)):
        names = [_column_name(cell) for cell in row if cell.strip()]
        if len(names) > 1 and any(name in telling for name in names):
            return at
    return None


def _only_file(source: Source, what: str) -> File:
    files = [file for file in open_files(source, what) if file.content is not None]
    if len(files) != 1:
        raise InputError(f"{printable(str(source))}: it holds {len(files)} tables. Give one.")
    return files[0]


def choose_sheets(
    grids: list[Grid], kind: Kind | None, options: ReadOptions, findings: Findings
) -> list[Grid]:
    """The chosen sheet, or else those with this kind of table. Only liabilities take several."""
    names = some((quoted(grid.sheet) for grid in grids), len(grids))
    chosen = [grid for grid in grids if grid.sheet and grid.sheet == options.sheet]
    if options.sheet and kind and kind.is_main and any(grid.sheet for grid in grids):
        if not chosen:
            raise InputError(f"{findings.source}: no sheet {quoted(options.sheet)} among {names}.")
        grids = chosen
    grids = [grid for grid in grids if grid.columns]
    if not grids:
        raise InputError(f"{findings.source}: there are no rows and no columns.")
    if len(grids) == 1:
        return grids
    if kind is LIABILITIES:
        fitting = _sheets_of_liabilities(grids, options)
    else:
        fitting = [grid for grid in grids if kind and _holds_kind(grid, kind, options)] or grids
        if len(fitting) > 1 and kind and not kind.is_main:
            fitting = [grid for grid in fitting if fold(grid.sheet) == fold(kind.name)] or fitting
        if len(fitting) > 1:
            fitting = [grid for grid in fitting if grid.sheet == options.sheet]
    if not fitting:
        raise InputError(f"{findings.source}: it has the sheets {names}. Choose one with --sheet.")
    if len(fitting) < len(grids):
        read = some((quoted(grid.sheet) for grid in fitting), len(fitting))
        findings.note(
            f"of the sheets {names}, only {read} {'were' if fitting[1:] else 'was'} read."
        )
    elif len(fitting) > 1:
        findings.note(f"read the sheets {names} as one ledger. --sheet chooses one.")
    return fitting


def _sheets_of_liabilities(grids: list[Grid], options: ReadOptions) -> list[Grid]:
    """The lists of debts, and the exports.

    An export that lacks its owner counts, so that it is refused rather than skipped. Beside a list
    it does not, as it is more likely a summary.
    """
    needed = len(LIABILITIES.required)
    lists = [grid for grid in grids if _best_header(grid, LIABILITIES, options)[1] == needed]
    fitting = []
    for grid in grids:
        at, named = _best_header(grid, LIABILITIES, options, loosely=True)
        header = grid.header or grid.top(at + 1)[at]
        names_side = any(h.is_all_of(c) for h in (hints.SUPPLIER, hints.CUSTOMER) for c in header)
        has_amount = any(hints.AMOUNT.is_in(c) or headers.is_open_amount(c) for c in header)
        is_export = named >= 2 and has_amount and bool(options.owner or names_side)
        if lists and not options.owner:
            fits = any(grid is each for each in lists) or (named == needed and names_side)
        else:
            fits = named == needed or is_export
        fitting += [grid] if fits else []
    other_tables = {
        fold(kind.name) for kind in (headers.CASH, headers.CASH_FLOWS, headers.PAYMENTS)
    }
    return [grid for grid in fitting if fold(grid.sheet) not in other_tables] or fitting


def _holds_kind(grid: Grid, kind: Kind, options: ReadOptions) -> bool:
    at, _ = _best_header(grid, kind, options)
    header = grid.header or grid.top(at + 1)[at]
    try:
        roles = headers.assign_roles(header, kind, options.columns, "")
    except InputError:
        return False
    is_dated = kind is not headers.CASH_FLOWS or "period" in roles or "date" in roles
    return is_dated and roles.keys() >= set(kind.required)


def _best_header(
    grid: Grid, kind: Kind, options: ReadOptions, *, loosely: bool = False
) -> tuple[int, int]:
    rows = [grid.header] if grid.header else grid.top(HEADER_SEARCH_ROWS)
    return headers.best_header(rows, kind, options.columns, loosely=loosely)


def _first_full_row(grid: Grid) -> int:
    """The first row below any titles, which fill fewer cells than the rows of the table."""
    filled = [
        0 if re.match(COMMENT, row[0]) else sum(bool(cell.strip()) for cell in row)
        for row in grid.top(HEADER_SEARCH_ROWS)
    ]
    enough = min(max(filled, default=0), 2)
    return next((at for at, count in enumerate(filled) if count >= enough), 0)


def _is_data(rows: list[list[str]]) -> bool:
    """Whether the first row is data, as it holds a number. pandas' header 0, 1, 2 is not."""
    first, last = rows[0], rows[-1]
    if first == [str(at) for at in range(len(first))] and not is_number(last[0].strip() or "0"):
        return False
    return any(is_number(tidy_cell(cell)) for cell in first)


def _rows_from(grid: Grid, start: int, findings: Findings, header_rows: int = 0) -> Grid:
    """The grid from row `start` on, without its header."""
    titles = [at for at, row in enumerate(grid.top(start)) if any(cell.strip() for cell in row)]
    findings.note_rows(grid.rows[titles], "skipped {} above the table")
    return grid.where(slice(start + header_rows, None))


def _with_header(grid: Grid, at: int, findings: Findings) -> Grid:
    header = grid.header
    if header is None:
        rows = [[tidy_cell(cell) for cell in row] for row in grid.top(at + 2)]
        header, start, end = rows[at], at, at
        if (
            grid.delimiter != " "
            and rows[at + 1 :]
            and (both := joined_with_below(header, rows[-1]))
        ):
            header, end = both, at + 1
        elif at and (whole := joined_with_above(header, rows[at - 1])) != header:
            header, start = whole, at - 1
        first, last = grid.rows[start], grid.rows[end]
        findings.facts["header"] = f"rows {first} and {last}" if start < end else f"row {first}"
        grid = replace(_rows_from(grid, start, findings, end - start + 1), is_stacked=start < end)
        if grid.delimiter == " " and header[0] in ("#", "%"):
            header = [*header[1:], ""]
    return replace(grid, header=[tidy_cell(cell) for cell in header])


def _table_without_header(
    grid: Grid, kind: Kind, options: ReadOptions, findings: Findings
) -> Table:
    first = [tidy_cell(cell) for cell in grid.top(1)[0]]
    used = [at for at, cell in enumerate(first) if cell]
    roles = headers.positions(kind, options.columns, len(first))
    if not (roles.keys() >= set(kind.required) or (options.owner and len(roles) > 1)):
        plain = kind.required
        if len(used) == len(plain) + 1 and known_sign(first[used[-1]]):
            plain = (*plain, "currency")
        if len(used) != len(plain) or (kind.is_main and roles):
            flags = " ".join(f"--column {role}={at}" for at, role in enumerate(kind.required, 1))
            raise InputError(
                f"{findings.source}, row {grid.rows[0]}: no header names the columns "
                f"{', '.join(kind.required)}. Add one, or give their positions, as in {flags}."
            )
        roles = dict(zip(plain, used, strict=True))
        findings.note(f"no header, so the columns were read as {', '.join(plain)}.")
        _refuse_surplus_cells(replace(grid, header=first), findings)
    findings.facts["header"] = "none"
    by_position = options.updated({"columns": {role: str(at + 1) for role, at in roles.items()}})
    return table_of(replace(grid, header=[""] * len(first)), kind, by_position, findings)


def _refuse_surplus_cells(grid: Grid, findings: Findings, min_width: int = 0) -> None:
    """Refuse lines with cells beyond the last header: the delimiter split a name or an amount."""
    if not grid.delimiter:
        return
    width = max([min_width, *(at + 1 for at, cell in enumerate(grid.header or []) if cell)])
    surplus = np.zeros(len(grid.rows), dtype=np.bool_)
    for column in grid.columns[width:]:
        surplus |= ~is_empty(tidy(column.text))
    cause = (
        f"more than {width} cells. Put names and amounts that hold {grid.delimiter!r} in quotes."
    )
    findings.refuse(grid.rows[surplus], lambda _: cause)
    if grid.widths is not None:
        short = (grid.widths > 1) & (grid.widths < width)
        findings.note_rows(grid.rows[short], "the last cells are missing, so empty, in {}")
