"""A liability matrix: a row and a column for each party."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from graphops.arrays import Ints
from graphops.errors import InputError
from graphops.files.read.clutter import TOTAL_LABEL
from graphops.files.read.delimited import HEADER_SEARCH_ROWS
from graphops.files.read.findings import Findings, quoted
from graphops.files.read.grid import Column, Grid
from graphops.files.read.headers import LIABILITIES
from graphops.files.read.numbers import parse_number
from graphops.files.read.options import ReadOptions
from graphops.files.read.table import Table
from graphops.files.read.text import Text, as_text, is_empty, matches, text_of, tidy, tidy_cell


@dataclass(frozen=True)
class Matrix:
    row_names: Text
    column_names: list[str]
    columns: list[Column]
    rows: Ints
    delimiter: str
    labelled: bool = True


def find_matrix(grid: Grid, *, certain: bool) -> Matrix | None:
    """Recognise a matrix by names that head both rows and columns, or by a diagonal of zeros."""
    if bare := _without_labels(grid):
        return bare
    top = [] if grid.header else grid.top(HEADER_SEARCH_ROWS)
    rows = [[tidy_cell(cell) for cell in row] for row in ([grid.header] if grid.header else top)]
    full = [at for at, row in enumerate(rows) if sum(map(bool, row)) > 1]
    if not full:
        return None
    widest = max(full, key=lambda at: sum(map(bool, rows[at][1:])))
    for at in dict.fromkeys([full[0], widest]):
        matrix = _below_header(grid, rows[at], 0 if grid.header else at + 1)
        if _names_recur(matrix):
            return matrix
    return (
        _below_header(grid, rows[full[0]], 0 if grid.header else full[0] + 1) if certain else None
    )


def _below_header(grid: Grid, header: list[str], start: int) -> Matrix:
    columns = [column[start:] for column in grid.columns]
    while len(columns) > 2 and not header[0] and is_empty(columns[0].text).all():
        header, columns = header[1:], columns[1:]
    row_names = tidy(columns[0].text)
    # R leaves out the corner cell.
    if header[0] and not header[-1] and row_names[:1].to_pylist() == header[:1]:
        header = ["", *header[:-1]]
    return Matrix(row_names, header[1:], columns[1:], grid.rows[start:], grid.delimiter)


def _names_recur(matrix: Matrix) -> bool:
    """A list of debts between numbered parties has recurring names too, but many more rows."""
    across = [name for name in matrix.column_names if name]
    down = matrix.row_names.filter(~is_empty(matrix.row_names))
    if len(down) > 2 * len(across):
        return False
    shared = set(across) & set(down.to_pylist())
    return len(shared) > 1 and 2 * len(shared) > len(across)


def _without_labels(grid: Grid) -> Matrix | None:
    size = len(grid.columns)
    if grid.header is not None or not 1 < size <= len(grid.rows) <= size + HEADER_SEARCH_ROWS:
        return None
    below = (is_empty(tidy(column.text[size:])).all() for column in grid.columns)
    diagonal = (tidy_cell(column.text[at].as_py()) for at, column in enumerate(grid.columns))
    if not (all(parse_number(cell).point == 0 for cell in diagonal) and all(below)):
        return None
    names = [str(at) for at in range(size)]
    columns = [column[:size] for column in grid.columns]
    return Matrix(text_of(names), names, columns, grid.rows[:size], grid.delimiter, labelled=False)


def read_matrix(matrix: Matrix, options: ReadOptions, findings: Findings) -> Table:
    """A row of the table for each cell that is neither empty nor zero."""
    if options.matrix_rows == "auto":
        raise InputError(
            f"{findings.source}: this is a matrix, and it does not say which side owes. Give "
            "--matrix-rows debtors if each row owes the columns, or --matrix-rows creditors."
        )
    findings.facts["layout"] = f"matrix whose rows are {options.matrix_rows}"
    if not matrix.labelled:
        findings.note("the matrix has no names, so its parties are numbered from 0.")
    row_is_total, column_is_total = _totals(matrix, findings)
    cells = [tidy(column.text) for column in matrix.columns]
    used = np.array([~matches(text, r"^(0+([.,]0*)?|-)?$") for text in cells])
    used[column_is_total], used[:, row_is_total] = False, False
    down, across = np.nonzero(used.T)
    flat = across * len(matrix.rows) + down
    amounts = pa.chunked_array([part for text in cells for part in text.chunks], pa.large_string())
    numeric = np.concatenate([column.numeric for column in matrix.columns])
    sides = [matrix.row_names.take(down), text_of(matrix.column_names).take(across)]
    debtor, creditor = sides if options.matrix_rows == "debtors" else sides[::-1]
    columns = {
        "debtor": Column.of(debtor),
        "creditor": Column.of(creditor),
        "amount": Column(as_text(amounts.take(flat)), numeric[flat]),
    }
    return Table(LIABILITIES, columns, matrix.rows[down], options, findings, matrix.delimiter)


def _totals(matrix: Matrix, findings: Findings) -> tuple[list[int], list[int]]:
    """A last row or column called Total. A party of that name would owe itself nothing."""
    found: list[list[int]] = []
    for side in (matrix.row_names.to_pylist(), matrix.column_names):
        named = [at for at, name in enumerate(side) if name]
        if len({side[at] for at in named}) < len(named):
            twice = next(side[at] for at in named if side.count(side[at]) > 1)
            raise InputError(f"{findings.source}: the matrix names {quoted(twice)} twice.")
        found.append([at for at in named[-1:] if re.match(TOTAL_LABEL, side[at])])
    rows, columns = found
    if rows and columns:
        corner = tidy_cell(matrix.columns[columns[0]].text[rows[0]].as_py())
        if parse_number(corner).point == 0:
            return [], []
    if rows or columns:
        findings.note("skipped the totals of the matrix.")
    return rows, columns
