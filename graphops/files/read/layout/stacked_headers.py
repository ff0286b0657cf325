"""Headers in two rows, where a cell of the upper row spans several columns."""

from graphops.files.read.values.dates import is_date
from graphops.files.read.values.numbers import is_number


def joined_with_below(header: list[str], below: list[str]) -> list[str] | None:
    """The header with the row below it, if that names columns which the header leaves empty."""
    spans = _spans(header)
    fills_gap = any(s and not own and sub for s, own, sub in zip(spans, header, below, strict=True))
    if not (fills_gap and _is_words(below)):
        return None
    return [
        f"{span} {sub}".strip() if sub else own
        for span, own, sub in zip(spans, header, below, strict=True)
    ]


def joined_with_above(header: list[str], above: list[str]) -> list[str]:
    """The header, with the row above it where a name is missing or stands twice."""
    if not _is_words(above) or sum(map(bool, header)) == len({*header} - {""}) == len(header):
        return header
    # A title beside a date may stand above any table. Only a spanning cell has names below it.
    if not any(
        own and s and not up for own, s, up in zip(header, _spans(above), above, strict=True)
    ):
        return header
    return [
        f"{span} {own}".strip() if own and header.count(own) > 1 else own or upper
        for span, upper, own in zip(_spans(above), above, header, strict=True)
    ]


def _spans(row: list[str]) -> list[str]:
    spans = [""]
    for cell in row:
        spans.append(cell or spans[-1])
    return spans[1:]


def _is_words(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    return len(cells) > 1 and not any(is_number(cell) or is_date(cell) for cell in cells)
