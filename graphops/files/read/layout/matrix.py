"""A liability matrix: a row and a column for each party."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from graphops.arrays import Flags, Floats, Ints
from graphops.errors import InputError
from graphops.files.read.formats.arrow_text import (
    Text,
    cast_to_text,
    concatenate,
    distinct,
    is_empty,
    matches,
    text_of,
    tidy,
    tidy_cell,
)
from graphops.files.read.formats.delimited import HEADER_SEARCH_ROWS
from graphops.files.read.formats.grid import Column, Grid
from graphops.files.read.headers import LIABILITIES, fold
from graphops.files.read.layout.non_data_rows import MENTIONS_TOTAL, TOTAL_LABEL
from graphops.files.read.options import ReadOptions
from graphops.files.read.problems import AmbiguityError, Findings
from graphops.files.read.table import Table
from graphops.files.read.values.names_and_flags import fold_names
from graphops.files.read.values.numbers import is_number, parse_number
from graphops.messages import quoted, some

_TOTAL_WORDS = (
    r"(?i)(?:(?:grand|row|column|totals?|sum|owed|owing|to|by|debts?|liabilities|assets|claims"
    r"|payables?|receivables?)\W*)+"
)
_NO_DEBT = r"^(0+([.,]0*)?|[-\x{2013}\x{2014}]+)?$"


@dataclass(frozen=True)
class Matrix:
    """The cells of a matrix, without its names. Unless it is `labelled`, those are numbers."""

    row_names: Text
    column_names: list[str]
    columns: list[Column]
    rows: Ints
    delimiter: str
    labelled: bool = True


def find_matrix(grid: Grid, *, certain: bool) -> Matrix | None:
    """Recognise a matrix by names that head both rows and columns, or by a diagonal of zeros."""
    top = [grid.header] if grid.header else grid.top(HEADER_SEARCH_ROWS)
    rows = [[tidy_cell(cell) for cell in row] for row in top]
    full = [at for at, row in enumerate(rows) if sum(map(bool, row)) > 1]
    if not full:
        return None
    numbers = [str(at) for at in range(len(grid.columns))]
    if not grid.header and (bare := _without_row_names(grid, numbers, full[0])):
        return replace(bare, labelled=False)
    widest = max(full, key=lambda at: sum(map(bool, rows[at][1:])))
    starts = {at: 0 if grid.header else at + 1 for at in (full[0], widest)}
    found = [_below_header(grid, rows[at], start) for at, start in starts.items()]
    for (at, start), matrix in zip(starts.items(), found, strict=True):
        if _names_recur(matrix) and not (is_number(rows[at][0]) and _ends_in_a_debt(matrix)):
            return matrix
        if headed := _without_row_names(grid, rows[at], start):
            return headed
    # Where no name recurs, numbers are more likely to be amounts than names.
    names = [*found[-1].column_names, *found[-1].row_names[:HEADER_SEARCH_ROWS].to_pylist()]
    return found[-1] if certain and not any(map(is_number, names)) else None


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
    """Whether most column names are row names too. A list of debts has many more rows."""
    across = [fold(name) for name in matrix.column_names if name]
    down = matrix.row_names.filter(~is_empty(matrix.row_names))
    if len(down) > 2 * len(across):
        return False
    shared = set(across) & set(map(fold, down.to_pylist()))
    return len(shared) > 1 and 2 * len(shared) > len(across)


def _ends_in_a_debt(matrix: Matrix) -> bool:
    """Whether the last cell holds an amount, as in a list. A matrix ends on its diagonal."""
    cells = filter(None, tidy(matrix.columns[-1].text).to_pylist()[::-1])
    return parse_number(next(cells, "0")).point != 0


def _without_row_names(grid: Grid, names: list[str], start: int) -> Matrix | None:
    """The square from row `start`, if it has a diagonal of zeros and nothing below it."""
    size = len(grid.columns)
    end = start + size
    if not end <= len(grid.rows) <= end + HEADER_SEARCH_ROWS:
        return None
    diagonal = (column.text[at].as_py() for at, column in enumerate(grid.columns, start))
    below = (is_empty(tidy(column.text[end:])).all() for column in grid.columns)
    if not (all(parse_number(tidy_cell(cell)).point == 0 for cell in diagonal) and all(below)):
        return None
    columns = [column[start:end] for column in grid.columns]
    return Matrix(text_of(names), names, columns, grid.rows[start:end], grid.delimiter)


def read_matrix(matrix: Matrix, options: ReadOptions, findings: Findings) -> Table:
    """A row of the table for each cell that is neither empty nor zero."""
    if options.matrix_rows == "auto":
        raise AmbiguityError(
            "this is a matrix, and it does not say which side owes. Give "
            "--matrix-rows debtors if each row owes the columns, or --matrix-rows creditors.",
            *({"matrix_rows": rows} for rows in ("debtors", "creditors")),
            must_ask=True,
        )
    findings.facts["layout"] = f"matrix whose rows are {options.matrix_rows}"
    if not matrix.labelled:
        findings.note("the matrix has no names, so its parties are numbered from 0.")
    row_is_total, column_is_total = _totals(matrix, findings)
    column_names = _spelt_as_rows(matrix, findings)
    cells = [tidy(cast_to_text(column.text.combine_chunks())) for column in matrix.columns]
    used = np.array([~matches(text, _NO_DEBT) for text in cells])
    used[column_is_total], used[:, row_is_total] = False, False
    if used.any():
        _clear_sums(matrix.row_names.to_pylist(), column_names, cells, used, findings)
    _clear_diagonal(matrix, column_names, cells, used, options, findings)
    down, across = np.nonzero(used.T)
    flat = across * len(matrix.rows) + down
    amounts = concatenate(cells)
    numeric = np.concatenate([column.numeric for column in matrix.columns])
    sides = [matrix.row_names.take(down), text_of(column_names).take(across)]
    debtor, creditor = sides if options.matrix_rows == "debtors" else sides[::-1]
    columns = {
        "debtor": Column.of(debtor),
        "creditor": Column.of(creditor),
        "amount": Column(cast_to_text(amounts.take(flat)), numeric[flat]),
    }
    return Table(LIABILITIES, columns, matrix.rows[down], options, findings, matrix.delimiter)


def _clear_sums(
    down: list[str], across: list[str], cells: list[Text], used: Flags, findings: Findings
) -> None:
    """Pass over the rows and columns that sum those before them, whatever their names.

    A party owes nothing to itself, so a sum has an amount where it meets its own name, or it has
    only a row or only a column. With neither, the last name may be a party's or the totals'.
    """
    row_of = {name: at for at, name in enumerate(down)}
    diagonal = {name: cells[at][row_of[name]] for at, name in enumerate(across) if name in row_of}
    names = {name for at, name in enumerate(across) if name in row_of and used[at, row_of[name]]}
    names |= set(down) ^ set(across)
    blank = [name for name, cell in diagonal.items() if name and not cell.as_py()]
    first_row = np.nan_to_num(_both_readings([text[0].as_py() for text in cells]))
    is_last_a_sum = np.isclose(first_row[:-1].sum(axis=0), first_row[-1]).any()
    unsure = {across[-1]} - names if is_last_a_sum else set()
    names |= unsure
    if not names - {""}:
        return
    texts, index = distinct(concatenate(cells))
    numbers = _both_readings(texts)[index]
    for values in np.nan_to_num(numbers.T).reshape(2, *used.shape):  # With either decimal mark.
        for name in [name for name in dict.fromkeys([*across, *down]) if name and name in names]:
            lines = [
                (amounts, is_used, side.index(name), [other.index(name)] if name in unsure else [])
                for side, other, amounts, is_used in (
                    (across, down, values, used),
                    (down, across, values.T, used.T),
                )
                if name in side
            ]
            if not all(_sums_others(*line) for line in lines):
                continue
            names.remove(name)
            if name in unsure and blank != [name]:
                findings.warn(
                    f"{quoted(name)} was read as a party, but its row and column sum the others. "
                    "If they are totals, call them Total."
                )
                continue
            for _, is_used, at, _ in lines:
                is_used[at] = False
            findings.note(f"skipped {quoted(name)}, which holds the totals of the matrix.")


def _both_readings(cells: list[str]) -> Floats:
    return np.array([parse_number(cell)[:2] for cell in cells], dtype=float)


def _sums_others(lines: Floats, used: Flags, at: int, corner: list[int]) -> bool:
    """Whether a line sums at least two before it. The first may sum those after it.

    `corner` is a position that is not compared.
    """
    others = slice(at) if at else slice(1, None)
    if not used[at].any():
        return False
    sums = (lines[others] * used[others]).sum(axis=0)
    is_sum = np.isclose(sums, lines[at] * used[at], rtol=1e-6, atol=0.011)
    is_sum[corner] = True
    return bool(is_sum.all() and used[others].any(axis=1).sum() > 1)


def _clear_diagonal(
    matrix: Matrix,
    names: list[str],
    cells: list[Text],
    used: Flags,
    options: ReadOptions,
    findings: Findings,
) -> None:
    """Pass over a filler such as `x` on the diagonal, and with --skip-diagonal an amount too."""
    row_of = {name: at for at, name in enumerate(matrix.row_names.to_pylist()) if name}
    amounts = []
    for across, name in enumerate(names):
        if (down := row_of.get(name)) is not None and used[across, down]:
            used[across, down] = False
            if is_number(cells[across][down].as_py()):
                amounts.append((down, name))
    amounts.sort()
    rows = matrix.rows[[down for down, _ in amounts]]
    if options.skip_diagonal:
        findings.note_rows(rows, "skipped the amount on the diagonal in {}")
    else:
        advice = "--skip-diagonal leaves such amounts out."
        remedy = {"skip_diagonal": True}
        findings.refuse(rows, lambda at: f"{quoted(amounts[at][1])} owes itself. {advice}", remedy)


def _spelt_as_rows(matrix: Matrix, findings: Findings) -> list[str]:
    """The column names, each spelt as the row name that it equals but for case or spacing."""
    down, across = matrix.row_names.to_pylist(), matrix.column_names
    only_down = sorted(set(down) - set(across))
    spelling = dict(zip(fold_names(text_of(only_down)).to_pylist(), only_down, strict=True))
    known, names = set(down), []
    for name, key in zip(across, fold_names(text_of(across)).to_pylist(), strict=True):
        names.append(name if name in known else spelling.pop(key, name))
    if names != across:
        findings.note("headings that differ from a row's name in case or spacing were read as it.")
    one_sided = [name for name in sorted(known ^ set(names)) if name]
    if one_sided := [name for name in one_sided if not _is_total(name, is_last=True)]:
        shown = some(map(quoted, one_sided), len(one_sided))
        findings.note(f"names with only a row or only a column: {shown}.")
    return names


def _is_total(name: str, is_last: bool) -> bool:
    """`Total` is a total anywhere, and `Total owed` or pandas' `All` as the last of its side."""
    if re.match(TOTAL_LABEL, name):
        return True
    is_worded = re.search(MENTIONS_TOTAL, name) and re.fullmatch(_TOTAL_WORDS, name)
    return is_last and (name == "All" or bool(is_worded))


def _totals(matrix: Matrix, findings: Findings) -> tuple[list[int], list[int]]:
    """Find the rows and columns of totals. With 0 in the corner, Total is a party."""
    found: list[list[int]] = []
    for side in (matrix.row_names.to_pylist(), matrix.column_names):
        named = [at for at, name in enumerate(side) if name]
        if len({side[at] for at in named}) < len(named):
            ((twice, _),) = Counter(side[at] for at in named).most_common(1)
            raise InputError(f"{findings.source}: the matrix names {quoted(twice)} twice.")
        found.append([at for at in named if _is_total(side[at], at == named[-1])])
    rows, columns = found
    if rows and columns and matrix.row_names[rows[0]].as_py() == matrix.column_names[columns[0]]:
        corner = tidy_cell(matrix.columns[columns[0]].text[rows[0]].as_py())
        if parse_number(corner).point == 0:
            return [], []
    if rows or columns:
        findings.note("skipped the totals of the matrix.")
    return rows, columns
