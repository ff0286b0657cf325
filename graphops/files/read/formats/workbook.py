"""Excel and OpenDocument workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from graphops.errors import InputError
from graphops.files import limits
from graphops.files.read.currency_signs import known_sign
from graphops.files.read.formats.grid import Grid, Number, cell_text, columns_of_rows
from graphops.messages import printable


def read_workbook(content: bytes, chosen: str, source: str) -> list[Grid]:
    """The visible sheets, and the chosen one even if it is hidden."""
    try:
        sheets = _xlsx_sheets if _is_xlsx(content, source) else _other_sheets
        with warnings.catch_warnings():
            # They are about styles and extensions, which do not affect values.
            warnings.simplefilter("ignore")
            return [_grid(name, rows, source) for name, rows in sheets(content, chosen, source)]
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in too many ways to list.
        raise InputError(
            f"{source}: not a readable workbook ({printable(str(error)[:200])}). "
            "Save it as .xlsx or CSV, without a password."
        ) from None


def _is_xlsx(content: bytes, source: str) -> bool:
    if not content.startswith(b"PK"):
        return False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(part.file_size for part in archive.infolist())
        limits.require_at_most(unpacked, limits.MAX_UNPACKED_BYTES, "bytes when unpacked", source)
        # This stops at the declared sizes, so it also finds a part that understates its own.
        if archive.testzip():
            raise zipfile.BadZipFile("a part is damaged")
        return "content.xml" not in archive.namelist()


def _grid(name: str, rows: list[list[str]], source: str) -> Grid:
    facts = {"format": "workbook", "sheet": printable(name)}
    return Grid(columns_of_rows(rows, source), np.arange(1, len(rows) + 1), sheet=name, facts=facts)


def _xlsx_sheets(content: bytes, chosen: str, source: str) -> Iterator[tuple[str, list[list[str]]]]:
    """Read with openpyxl, which unlike calamine streams and shows errors and number formats."""
    import openpyxl

    book = openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=True, keep_links=False
    )
    for sheet in book.worksheets:
        if sheet.sheet_state == "visible" or sheet.title == chosen:
            sheet.reset_dimensions()  # Some programs declare too few rows.
            yield sheet.title, _xlsx_rows(sheet.iter_rows(), source)


def _xlsx_rows(cells: Iterable[Any], source: str) -> list[list[str]]:
    rows: list[list[str]] = []
    signed: dict[int, list[tuple[int, str]]] = {}
    width = visited = 0
    for row in cells:
        visited += len(row)
        limits.require_at_most(visited, limits.MAX_CELLS, "cells", source)
        texts = [cell_text(cell.value) for cell in row]
        # Formatting makes cells exist far beyond the data.
        while texts and not texts[-1]:
            texts.pop()
        width = max(width, len(texts))
        limits.require_table_size(len(rows) + 1, width if texts else 0, source)
        for at, text in enumerate(texts):
            if isinstance(text, Number):
                digits, sign = _format_parts(row[at].number_format or "")
                if digits and text.isdigit():
                    texts[at] = Number(text.zfill(digits))
                if sign:
                    signed.setdefault(at, []).append((len(rows), sign))
        rows.append(texts)
    while rows and not rows[-1]:
        rows.pop()
    _show_differing_signs(rows, signed)
    return rows


@lru_cache(maxsize=1024)
def _format_parts(number_format: str) -> tuple[int, str]:
    """The width that a format pads to with zeros (7 shown as 007), and its currency sign."""
    words = re.findall(r'\[\$([^-\]]*)[^\]]*\]|"([^"]*)"|(?<!_)([$€£¥₹])', number_format)
    signs = filter(None, (known_sign("".join(word).strip()) for word in words))
    return (len(number_format) if re.fullmatch("00+", number_format) else 0), next(signs, "")


def _show_differing_signs(rows: list[list[str]], signed: dict[int, list[tuple[int, str]]]) -> None:
    """Add each cell's currency sign where a column's formats differ. One alone may be a habit."""
    for column, cells in signed.items():
        if len({sign for _, sign in cells}) > 1:
            for row, sign in cells:
                rows[row][column] = Number(f"{rows[row][column]} {sign}")


def _other_sheets(
    content: bytes, chosen: str, source: str
) -> Iterator[tuple[str, list[list[str]]]]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for about in book.sheets_metadata:
        if about.visible == SheetVisibleEnum.Visible or about.name == chosen:
            sheet = book.get_sheet_by_name(about.name)
            limits.require_table_size(sheet.total_height, sheet.total_width, source)
            rows = sheet.to_python(skip_empty_area=False)
            yield about.name, [[cell_text(value) for value in row] for row in rows]
