"""The business dates that a book has closed, by which its past is looked up."""

import datetime as dt

from graphops.store.access import book_lock
from graphops.store.connection import Store

_CLOSE = """
MATCH (b:Book {name: $book}) WHERE NOT EXISTS { (b)-[:CLOSED]->(later) WHERE later.date > $date }
MERGE (b)-[:CLOSED]->(d:BusinessDay {date: $date}) SET d.book_version = $version
"""
# Runs stand in for the days that an earlier release closed. Before a book's first event, its
# changes were not recorded.
_FIRST = """
MATCH (e:BookEvent {book: $book}) WITH min(e.book_version) AS known_from
CALL () {
    MATCH (:Book {name: $book})-[:CLOSED]->(d) RETURN d.date AS day, d.book_version AS version
    UNION ALL
    MATCH (r:Run {book: $book, what_if: false}) WHERE r.status IN ['published', 'pruned']
    RETURN r.business_date AS day, r.book_version AS version
}
WITH day WHERE version >= known_from RETURN min(day) AS day
"""


def close_business_day(store: Store, book: str, date: dt.date, version: int) -> None:
    """A night may make no plan, and its run may be pruned, so the day has a record of its own.

    A run for a day before the last finds a later state of the book, and so closes nothing.
    """
    with book_lock(store, book) as lease:
        lease.write(_CLOSE, date=date, version=version)


def first_business_day(store: Store, book: str) -> dt.date | None:
    """The first date for which the book can tell what was open."""
    day = store.read(_FIRST, book=book)[0]["day"]
    return None if day is None else dt.date.fromisoformat(day.iso_format())
