"""Reading a book's requests for releases."""

from collections.abc import Collection

from graphops.bookkeeping.control_records import RESTORED, RequestContent, RequestedRelease
from graphops.bookkeeping.records import Event, Instruction
from graphops.store.book import tables
from graphops.store.connection import Store

_WITH_ID = "MATCH (x:{} {{book: $book, id: $id}})"
_LAST_PAYMENTS = """
UNWIND $parties AS party MATCH (:Entity {book: $book, id: party})-[i:INSTRUCTS]-()
WHERE NOT i.status IN ['draft', 'withdrawn'] AND coalesce(i.role, '') <> 'netted'
WITH DISTINCT i ORDER BY i.date DESC, i.release DESC
WITH startNode(i) AS debtor, endNode(i) AS creditor, i.currency AS currency, i.status AS status,
    head(collect(i)) AS x
"""
_LAST_RELEASE = """
MATCH (e:BookEvent {book: $book, kind: 'release'}) RETURN coalesce(max(e.number), 0) AS number
"""
_EVENTS_BETWEEN = """
MATCH (x:BookEvent {book: $book})
WHERE x.number > $after AND ($before = 0 OR x.number < $before) AND NOT x.kind IN $kinds
"""
_VOID_ALL = (
    "MATCH (r:ReleaseRequest {status: 'requested'}) SET r.status = 'void', r.reason = $reason"
)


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


def last_payments(store: Store, book: str, parties: Collection[str]) -> list[Instruction]:
    """The last payment of each status that these parties have made or got, for each pair."""
    with store.session() as session:
        return tables.INSTRUCTIONS.read(session, _LAST_PAYMENTS, book=book, parties=list(parties))


def last_release(store: Store, book: str) -> int:
    """The number of the last event that released anything, or 0."""
    number: int = store.read(_LAST_RELEASE, book=book)[0]["number"]
    return number


def events_between(
    store: Store, book: str, after: int, before: int, other_than: Collection[str]
) -> list[Event]:
    """The events of other kinds than these, the oldest first. `before` is 0 for no limit."""
    wanted = {"book": book, "after": after, "before": before, "kinds": list(other_than)}
    with store.session() as session:
        return sorted(tables.EVENTS.read(session, _EVENTS_BETWEEN, **wanted))


def void_after_restore(store: Store) -> None:
    """Void every book's open requests and invitations: they may have been answered or used since.

    It is no event, since a book must take back its release log before it has any of its own.
    """
    with store.session(write=True) as session:
        session.run(_VOID_ALL, reason=RESTORED).consume()
        session.run("MATCH (s:UserSecret {kind: 'invitation'}) DELETE s").consume()
