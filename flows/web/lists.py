"""What the pages of lists share: their parameters, short lists in memory, and downloads."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar
from urllib.parse import quote

from starlette.responses import Response

from flows.outcomes.lists import ListRequest, Page
from flows.report.statements import for_spreadsheets
from flows.web.visit import Visit
from graphops.files.write.escaping import inert_text
from graphops.money import format_minor

_Item = TypeVar("_Item")
_ON_A_PAGE = 50


class Figure(str):
    """An amount in a download. Any other text is a user's, which a spreadsheet must not run."""


def list_request(visit: Visit, *, whole: bool = False) -> ListRequest:
    given = {name: visit.query(name) for name in ("party", "q", "status", "sort")}
    cursor = "" if whole else visit.query("cursor")
    return ListRequest(book=visit.book, cursor=cursor, limit=None if whole else _ON_A_PAGE, **given)


def page_of(
    visit: Visit, items: Sequence[_Item], texts: Callable[[_Item], Iterable[str]]
) -> Page[_Item]:
    """A page of items that are in their order already. A search looks in their `texts`."""
    request, start = list_request(visit), visit.number("cursor")
    if words := request.q.strip().casefold():
        items = [item for item in items if any(words in text.casefold() for text in texts(item))]
    return Page(request, items[start : start + _ON_A_PAGE], start, len(items), {}, ())


def figure(amount_minor: int, currency: str, decimals: Mapping[str, int]) -> Figure:
    return Figure(format_minor(amount_minor, decimals[currency]) if currency in decimals else "")


def sheet(name: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> Response:
    cells = ([inert_text(cell) if type(cell) is str else cell for cell in row] for row in rows)
    return attachment(name, for_spreadsheets(columns, cells), "text/csv")


def attachment(name: str, content: bytes, media_type: str) -> Response:
    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='')}"
    return Response(content, 200, {"Content-Disposition": disposition}, media_type)
