"""A book that takes its liabilities or cash from the user's own graph."""

import datetime as dt
import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from flows.outcomes.books import Loaded
from flows.service.caller import Caller
from flows.service.load import LoadRequest, load
from flows.service.own_nodes import as_text
from flows.service.sources import parse_table
from flows.settings import Settings
from graphops.errors import ClearingError, InputError
from graphops.files.read import PartyList, Reading, ReadOptions, inspect_ledger, read_ledger
from graphops.files.read.formats.files import labelled
from graphops.files.read.options import NO_OPTIONS
from graphops.files.read.reading import Inspection
from graphops.messages import Note
from graphops.store import book_decimals, book_lock, run_query
from graphops.store.errors import BookChangedError
from graphops.store.own_nodes import last_copy, note_copy

_READ_ATTEMPTS = 5


class _Rows(NamedTuple):
    """What the book's queries return, as text. A query that it does not have gives None."""

    liabilities: pd.DataFrame | None
    cash: pd.DataFrame | None

    @property
    def digest(self) -> str:
        """The same for the same rows, in whatever order."""
        digest = hashlib.sha256()
        for table in self:
            if table is not None:
                rows = pd.util.hash_pandas_object(table, index=False).sort_values()
                digest.update(repr(list(table)).encode() + rows.to_numpy().tobytes())
        return digest.hexdigest()


def load_own_graph(
    caller: Caller,
    book: str,
    *,
    options: ReadOptions = NO_OPTIONS,
    restate_cash: bool = False,
    today: dt.date | None = None,
) -> Loaded:
    """Make the book mirror what its queries return. `options` go on top of the book's own."""
    section = caller.settings.book(book)
    if not section.has_queries:
        raise InputError(f"Nothing was given to load, and the book {book!r} has no queries.")
    if section.as_of and today:
        # A load by hand closes no day: the day's payments may be yet to come.
        options = options.updated({"as_of": options.as_of or today})

    def read(decimals: Mapping[str, int], _: object) -> Reading:
        known = _options(caller.settings, book, rows, options, decimals)
        reading = read_ledger(rows.liabilities, rows.cash, options=known)
        # The parties' terms come from the book's own list, and not with its queries.
        return replace(reading, parties=PartyList())

    request = LoadRequest(
        book=book,
        read=read,
        replace_liabilities=bool(section.liabilities_query),
        replace_cash=bool(section.cash_query),
        restate_cash=restate_cash,
        today=today,
        may_list_balances=True,
    )
    with book_lock(caller.store, book) as lease:
        rows = _read_until_stable(caller, book)
        loaded = load(caller, request)
        if not loaded.skipped:
            note_copy(lease, rows.digest)
    return loaded


def inspect_own_graph(caller: Caller, book: str, options: ReadOptions = NO_OPTIONS) -> Inspection:
    """How the rows of the book's queries are read, with all their problems."""
    rows = _read_until_stable(caller, book)
    known = _options(caller.settings, book, rows, options, book_decimals(caller.store, book))
    return inspect_ledger(rows.liabilities, rows.cash, options=known)


def stale_copy(caller: Caller, book: str) -> tuple[Note, ...]:
    """For an analysis, which must not change the book: a note if the graph has moved on."""
    if not caller.settings.book(book).has_queries:
        return ()
    copy = last_copy(caller.store, book)
    if copy is None:
        text = "This uses the book as it was last loaded, and not the graph as it is now."
        return (Note(text, "stale-copy"),)
    try:
        if _read(caller, book).digest == copy.digest:
            return ()
        since = "The graph has changed since."
    except ClearingError as error:
        since = f"The graph could not be compared with it: {error}"
    text = f"This uses the book's copy of the graph, read on {copy.read_at:%F at %T} UTC. {since}"
    return (Note(text, "stale-copy"),)


def _options(
    settings: Settings, book: str, rows: _Rows, given: ReadOptions, decimals: Mapping[str, int]
) -> ReadOptions:
    section = settings.book(book)
    # A graph's numbers and dates do not come in any locale's form.
    table = {"decimal_mark": "point"} | section.input
    options = parse_table(ReadOptions, table, settings, f"books.{book}.input")
    changes = {"parties": section.parties, "known_decimals": decimals}
    options = options.updated(changes | given.model_dump(exclude_defaults=True))
    if rows.liabilities is not None and "open_amount" in rows.liabilities and not options.columns:
        # In a file, such a header only hints. The author of a query has chosen it.
        return options.updated({"columns": {"open_amount": "open_amount"}})
    return options


def _read_until_stable(caller: Caller, book: str) -> _Rows:
    """Run the queries until two reads agree, since the graph's writers take no lock of ours."""
    previous = None
    for _ in range(_READ_ATTEMPTS):
        rows = _read(caller, book)
        if rows.digest == previous:
            if rows.cash is not None and rows.cash.empty:
                raise InputError(f"books.{book}.cash_query returned no rows.")
            return rows
        previous = rows.digest
    raise BookChangedError(f"The graph that books.{book} reads kept changing. Try again.")


def _read(caller: Caller, book: str) -> _Rows:
    return _Rows(*(_table(caller, book, f"{name}_query") for name in _Rows._fields))


def _table(caller: Caller, book: str, key: str) -> pd.DataFrame | None:
    cypher, name = getattr(caller.settings.book(book), key), f"books.{book}.{key}"
    if not cypher:
        return None
    try:
        table = run_query(caller.store, cypher, {"book": book}, book).map(_cell).astype("str")
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return labelled(table, name)


def _cell(value: object) -> str:
    if isinstance(value, list | dict):
        raise InputError("a column holds nodes, maps or lists. Return their properties instead.")
    return as_text(value)
