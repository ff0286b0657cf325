"""Changes that wait for a book. They are stored beside it, so that no lock is needed."""

from typing import NamedTuple

from graphops.store.connection import Store

_ONE = "MATCH (p:PendingChange {book: $book, id: $id})"
_ALL = """
MATCH (p:PendingChange {book: $book})
RETURN p.id AS id, p.kind AS kind, p.about AS about, p.by AS by, p.added_by AS added_by, p.at AS at,
    p.digest AS digest, p.refused AS refused
ORDER BY at, id
"""
_ADD = "CREATE (p:PendingChange {book: $book, request: $request}) SET p += $change"
_ITS_EVENT = "MATCH (e:BookEvent {book: $book, pending: $id}) RETURN e.number LIMIT 1"


class StoredChange(NamedTuple):
    """`added_by` tells its user from an earlier one of that name. The administrator has none."""

    id: str
    kind: str
    about: str
    by: str
    added_by: int | None
    at: str
    digest: str
    refused: str = ""


def read_changes(store: Store, book: str) -> list[StoredChange]:
    return [StoredChange(**row) for row in store.read(_ALL, book=book)]


def read_request(store: Store, book: str, change_id: str) -> str:
    (row,) = store.read(f"{_ONE} RETURN p.request AS request", book=book, id=change_id)
    return str(row["request"])


def is_applied(store: Store, book: str, change_id: str) -> bool:
    return bool(store.read(_ITS_EVENT, book=book, id=change_id))


def add_change(store: Store, book: str, change: StoredChange, request: str) -> None:
    _write(store, _ADD, book=book, change=change._asdict(), request=request)


def refuse_change(store: Store, book: str, change_id: str, cause: str) -> None:
    cypher = f"{_ONE} SET p.refused = $cause REMOVE p.request"
    _write(store, cypher, book=book, id=change_id, cause=cause)


def remove_change(store: Store, book: str, change_id: str) -> None:
    _write(store, f"{_ONE} DELETE p", book=book, id=change_id)


def _write(store: Store, cypher: str, **parameters: object) -> None:
    with store.session(write=True) as session:
        session.run(cypher, parameters).consume()
