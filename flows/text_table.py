"""Aligned tables for a terminal."""

from collections.abc import Mapping, Sequence

from graphops.errors import printable


def text_table(rows: Sequence[Mapping[str, str]], names: int = 1) -> list[str]:
    """The lines of a table whose first `names` columns hold text, and the others numbers."""
    if not rows:
        return []
    cells = [list(rows[0]), *([printable(cell) for cell in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if position < names else cell.rjust(width)
            for position, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in cells
    ]
