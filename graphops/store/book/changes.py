"""What a book's last events have touched, so that a reader with a copy can bring it up to date.

The `Book` node has two lists, with an item for each event: its mark, which names the tables that it
wrote, and the ids of their rows, where those are few.
"""

import json
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from graphops.bookkeeping.records import Event
from graphops.store.connection import Store

# It stands for the book's latest plan, which changes with no event.
LATEST = "LATEST"
MOST_IDS = 500
NOTE_CHANGE = """
MERGE (b:Book {name: $book})
SET b.change_marks = (coalesce(b.change_marks, []) + $mark[i])[-40..],
    b.change_ids = (coalesce(b.change_ids, []) + $ids[i])[-40..]
"""
_TABLES_WITH_IDS = ("OWES", "OWED", "BookException")
_STAMP = """
MATCH (w:BookWriter {book: $book}), (b:Book {name: $book})
OPTIONAL MATCH (b)-[:LATEST]->(r)
RETURN coalesce(w.changing, false), b.book_id, b.version, r.id, coalesce(b.change_marks, [])
"""
_IDS = "MATCH (b:Book {name: $book}) RETURN b.change_marks AS marks, b.change_ids AS ids"


class Stamp(NamedTuple):
    """A moment of a book. After a restore a version may come again, but not with the same mark."""

    is_changing: bool
    book_id: str
    version: int
    run_id: str | None
    marks: list[str]

    def touched_since(self, earlier: "Stamp") -> set[str] | None:
        """The tables that may differ from what they were then. None if that is not known."""
        touched = {LATEST} if self.run_id != earlier.run_id else set()
        if self.book_id != earlier.book_id:
            return None
        if self.marks[-1:] == earlier.marks[-1:]:
            return touched if self.version == earlier.version else None
        if not earlier.marks or earlier.marks[-1] not in self.marks:
            return None
        later = self.marks[self.marks.index(earlier.marks[-1]) + 1 :]
        return touched.union(*(mark.split()[1:] for mark in later))


def change_note(event: Event, steps: Iterable[tuple[str, pd.DataFrame]]) -> pd.DataFrame:
    """The row of the statement `NOTE_CHANGE`, for an event with these steps."""
    frames = defaultdict(list)
    for statement, rows in steps:
        if len(rows):
            frames[statement.split()[-1]].append(rows)
    ids = {
        table: [name for rows in frames[table] for name in rows["id"].tolist()]
        for table in frames.keys() & _TABLES_WITH_IDS
        if sum(map(len, frames[table])) <= MOST_IDS
    }
    mark = " ".join([f"{event.id}@{event.at}", *sorted(frames)])
    return pd.DataFrame({"mark": [mark], "ids": [json.dumps(ids, sort_keys=True)]})


def book_stamp(store: Store, book: str) -> Stamp | None:
    return next((Stamp(*row.values()) for row in store.read(_STAMP, book=book)), None)


def ids_changed(store: Store, book: str, since: Stamp, tables: Iterable[str]) -> set[str] | None:
    """The rows of these tables that events have written since. None if that is not known."""
    (notes,) = store.read(_IDS, book=book)
    marks, changed = notes["marks"] or [], set[str]()
    if not since.marks or since.marks[-1] not in marks:
        return None
    start = marks.index(since.marks[-1]) + 1
    for mark, text in zip(marks[start:], notes["ids"][start:], strict=True):
        ids = json.loads(text)
        for table in set(tables).intersection(mark.split()):
            if table not in ids:
                return None
            changed.update(ids[table])
    return changed
