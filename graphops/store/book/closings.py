"""Reading what a book was on an earlier day."""

import datetime as dt
from collections.abc import Collection

from graphops.bookkeeping.records import Entry
from graphops.store.connection import Store

_CLOSINGS = """
CALL () {
    MATCH (:Book {name: $book})-[:CLOSED]->(d:BusinessDay)
    RETURN d.date AS day, d.book_version AS version
    UNION ALL
    MATCH (r:Run {book: $book, what_if: false}) WHERE r.status IN ['published', 'pruned']
    RETURN r.business_date AS day, r.book_version AS version
}
RETURN day, max(version) AS version
"""
_ENTRIES = """
CALL () {
    UNWIND coalesce($parties, []) AS party
    MATCH (:Entity {book: $book, id: party})-[x:OWES|OWED]-() RETURN collect(x.id) AS ids
}
MATCH (n:BookEntries {book: $book, of: 'invoice'})
WITH ids, n.event AS event, n.kind AS kinds, n.subject AS subjects, n.currency AS currencies,
    n.amount_minor AS amounts, n.reference AS references
UNWIND range(0, size(subjects) - 1) AS i WITH * WHERE $parties IS NULL OR subjects[i] IN ids
RETURN event, collect([kinds[i], subjects[i], currencies[i], amounts[i], references[i]]) AS rows
"""


def read_closings(store: Store, book: str) -> dict[dt.date, int]:
    """The book's version when each business day was last closed."""
    return {row["day"].to_native(): row["version"] for row in store.read(_CLOSINGS, book=book)}


def invoice_entries(
    store: Store, book: str, parties: Collection[str] | None
) -> list[tuple[int, Entry]]:
    """Every change of these parties' invoices, or of all, with the number of its event."""
    found = store.read(_ENTRIES, book=book, parties=None if parties is None else list(parties))
    return [(of["event"], Entry("invoice", *row)) for of in found for row in of["rows"]]
