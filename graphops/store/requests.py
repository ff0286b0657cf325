"""Reading a book's requests for releases."""

from graphops.bookkeeping.control_records import RequestContent, RequestedRelease
from graphops.store.book import tables
from graphops.store.connection import Store

_WITH_ID = "MATCH (x:{} {{book: $book, id: $id}})"


def read_requests(store: Store, book: str, *, open_only: bool = False) -> list[RequestedRelease]:
    """The newest first."""
    match = tables.REQUESTS.match + " WHERE x.status = 'requested'" * open_only
    with store.session() as session:
        found = tables.REQUESTS.read(session, match, book=book)
    return sorted(found, key=lambda request: -request.raised_by)


def read_request(store: Store, book: str, request_id: str) -> RequestedRelease | None:
    table = tables.REQUESTS
    with store.session() as session:
        found = table.read(session, _WITH_ID.format(table.name), book=book, id=request_id)
    return found[0] if found else None


def read_content(store: Store, book: str, request_id: str) -> RequestContent:
    """A request that was taken back from the release log has an empty one."""
    table = tables.REQUEST_CONTENTS
    with store.session() as session:
        found = table.read(session, _WITH_ID.format(table.name), book=book, id=request_id)
    return found[0] if found else RequestContent(request_id)
