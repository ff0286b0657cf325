"""Aligned tables for a terminal."""

from collections.abc import Mapping, Sequence

from graphops.messages import printable


def text_table(rows: Sequence[Mapping[str, str]], names: int = 1) -> list[str]:
    """The lines of a table whose first `names` columns hold text, and the others numbers."""
    if not rows:
        return []
    cells = [list(rows[0]), *([printable(cell) for cell in row.values()] for row in rows)]
    return aligned(cells, numeric=[position >= names for position in range(len(cells[0]))])


def aligned(cells: Sequence[Sequence[str]], numeric: Sequence[bool]) -> list[str]:
    """A line for each row of cells, with the numeric columns set to the right."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(line, widths, numeric, strict=True)
        ).rstrip()
        for line in cells
    ]
