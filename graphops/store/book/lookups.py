"""Finding which runs a use case must read, from what its user has named."""

from collections.abc import Sequence

from graphops.store.connection import Store

_RUNS_WITH = """
MATCH (:Entity {book: $book})-[x:INSTRUCTS|PAID]->()
WHERE x.release IN $events OR x.event IN $events OR x.file IN $files OR x.reference IN $names
    OR x.message_id IN $names OR any(name IN $names WHERE x.id STARTS WITH toUpper(name))
RETURN DISTINCT x.run_id AS run
"""
_RUNS_CONFIRMED_BY = "MATCH (r:Run {book: $book})-[:CONFIRMED]->({id: $id}) RETURN r.id AS run"
_LAST_CONFIRMATION = """
MATCH (:Run {book: $book})-[:CONFIRMED]->(c)
MATCH (e:BookEvent {book: $book, number: toInteger(substring(c.id, 1))})
WHERE e.kind = 'confirm' OR (e.kind = 'reconcile' AND c.payments > 0)
RETURN c.id AS id ORDER BY e.number DESC LIMIT 1
"""


def runs_with(
    store: Store, book: str, events: Sequence[int], files: Sequence[str], names: Sequence[str]
) -> list[str]:
    """The runs with a payment of these events or bank files, or with such an id or reference."""
    found = store.read(_RUNS_WITH, book=book, events=events, files=files, names=names)
    return [row["run"] for row in found]


def runs_confirmed_by(store: Store, book: str, event_id: str) -> list[str]:
    return [row["run"] for row in store.read(_RUNS_CONFIRMED_BY, book=book, id=event_id)]


def last_confirmation(store: Store, book: str) -> str | None:
    """The id of the last event that confirmed a run or booked a bank's payments."""
    found = store.read(_LAST_CONFIRMATION, book=book)
    return found[0]["id"] if found else None
