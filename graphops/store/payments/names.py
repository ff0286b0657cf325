"""What a user may type to name an event, a payment, a bank file or an exception."""

import re
from collections.abc import Sequence
from pathlib import PurePath

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.records import Instruction
from graphops.errors import InputError
from graphops.store.book.directory import require_book
from graphops.store.book.reading import History
from graphops.store.connection import Store

_SHORTEST_START = 8
_RUNS = """
MATCH (:Entity {book: $book})-[x:INSTRUCTS|PAID]->()
WHERE x.release IN $events OR x.event IN $events OR x.file IN $files OR x.reference IN $names
    OR x.message_id IN $names OR any(name IN $names WHERE x.id STARTS WITH toUpper(name))
RETURN DISTINCT x.run_id AS run
"""


def event_number(given: str) -> int:
    """The number of an event such as E12, or 0 for anything else."""
    return int(given[1:]) if re.fullmatch(r"[Ee]\d{1,6}", given) else 0


def history_for(store: Store, book: str, names: Sequence[str]) -> History:
    """The runs that have what these names may mean."""
    require_book(store, book)
    events = [number for name in names if (number := event_number(name))]
    files = [PurePath(name).name for name in names]
    others = [name for name in names if name and not event_number(name)]
    found = store.read(_RUNS, book=book, events=events, files=files, names=others)
    return History(runs=[row["run"] for row in found])


def find_instructions(book: Book, given: str) -> list[Instruction]:
    """Those of a release or a bank file, or the one whose id is or starts with the name."""
    known = [each for each in book.instructions.values() if each.role != "netted"]
    if number := event_number(given):
        return [each for each in known if each.release == number]
    if in_file := [each for each in known if given and given == each.message_id]:
        return in_file
    in_file = [each for each in known if each.file and each.file == PurePath(given).name]
    live = [each for each in in_file if each.status in ("draft", "released")]
    if len({each.message_id for each in live}) > 1:
        raise InputError(f"Several bank files are called {given!r}. Give its message id.")
    if in_file:
        return live or in_file
    is_long = len(given) >= _SHORTEST_START
    found = [each for each in known if is_long and each.id.startswith(given.upper())]
    if len(found) > 1:
        raise InputError(f"Several payments have an id that starts with {given!r}.")
    return found
