"""Markdown in which a user's text stays text."""

import re
from collections.abc import Mapping, Sequence


def table(rows: Sequence[Mapping[str, str]], if_empty: str = "", *, total: int = 0) -> str:
    """A table of cells that are Markdown already. `total` is the count, if rows were left out."""
    if not rows:
        return if_empty
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(list(row.values()) for row in rows)]
    more = f"\n\nAnd {total - len(rows):,} more." if total > len(rows) else ""
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines) + more


def cell(text: str) -> str:
    """A table cell that shows the text as typed. It is inline code, or Markdown would add links."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    if not printable:
        return ""
    # A bar is escaped with a backslash, which a backslash just before it would undo: split there.
    pieces = re.split(r"(?<=\\)(?=\|)", printable)
    return "\N{ZERO WIDTH SPACE}".join(
        f"{_fence(piece, 1)} {piece} {_fence(piece, 1)}".replace("|", r"\|") for piece in pieces
    )


def code_block(text: str) -> str:
    fence = _fence(text, 3)
    return f"{fence}\n{text}\n{fence}"


def _fence(text: str, shortest: int) -> str:
    """A run of backticks longer than any in the text, so that the text cannot end the code."""
    return "`" * max([shortest, *(len(run) + 1 for run in re.findall("`+", text))])
