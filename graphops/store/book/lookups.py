"""Finding events and runs of a book."""

from graphops.store.connection import Store

_LAST_CONFIRMATION = """
MATCH (:Run {book: $book})-[:CONFIRMED]->(c)
MATCH (e:BookEvent {book: $book, number: toInteger(substring(c.id, 1))})
WHERE e.kind = 'confirm' OR (e.kind = 'reconcile' AND c.payments > 0)
RETURN c.id AS id ORDER BY e.number DESC LIMIT 1
"""


def net_runs(store: Store, book: str) -> list[str]:
    """The runs under net settlement."""
    cypher = "MATCH (r:Run {book: $book}) WHERE r.settlement <> 'pairs' RETURN r.id AS id"
    return [row["id"] for row in store.read(cypher, book=book)]


def last_confirmation(store: Store, book: str) -> str | None:
    """The id of the last event that confirmed a run or booked a bank's payments."""
    found = store.read(_LAST_CONFIRMATION, book=book)
    return found[0]["id"] if found else None
