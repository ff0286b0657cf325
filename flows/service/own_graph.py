"""A book that takes its liabilities or cash from the user's own graph."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from functools import partial

import pandas as pd

from flows.outcomes.books import Loaded
from flows.service.caller import Caller
from flows.service.load import LoadRequest, load
from flows.settings import BookSettings
from graphops.errors import InputError
from graphops.files.read import PartyList, Reading, read_ledger
from graphops.files.read.options import parse_options
from graphops.store import Store, book_lock, run_query
from graphops.store.errors import BookChangedError

_READ_ATTEMPTS = 5


def load_own_graph(
    caller: Caller, book: str, *, restate_cash: bool = False, today: dt.date | None = None
) -> Loaded:
    """Make the book mirror what its queries return. The user's nodes and edges are only read."""
    section = caller.settings.book(book)
    if not section.has_queries:
        raise InputError(f"Nothing was given to load, and the book {book!r} has no queries.")
    request = LoadRequest(
        book=book,
        read=partial(_read, caller.store, book, section),
        replace_liabilities=bool(section.liabilities_query),
        replace_cash=bool(section.cash_query),
        restate_cash=restate_cash,
        today=today,
    )
    with book_lock(caller.store, book):
        return load(caller, request)


def _read(store: Store, book: str, section: BookSettings, decimals: Mapping[str, int]) -> Reading:
    liabilities, cash = _read_until_stable(store, book, section)
    if cash is not None and cash.empty:
        raise InputError(f"books.{book}.cash_query returned no rows.")
    # A graph's numbers and dates do not come in any locale's form.
    options = {"decimal_mark": "point"} | section.input | {"known_decimals": decimals}
    try:
        reading = read_ledger(liabilities, cash, options=parse_options(options))
    except InputError as error:
        raise InputError(f"The queries of books.{book}: {error}") from None
    # The parties' terms come from the book's own list, and not with its queries.
    return replace(reading, parties=PartyList())


def _read_until_stable(store: Store, book: str, section: BookSettings) -> list[pd.DataFrame | None]:
    """Run the queries until two reads agree, since the graph's writers take no lock of ours."""
    previous = None
    for _ in range(_READ_ATTEMPTS):
        tables = [
            _rows(store, book, key, getattr(section, key))
            for key in ("liabilities_query", "cash_query")
        ]
        content = [sorted(table.values.tolist()) for table in tables if table is not None]
        if content == previous:
            return tables
        previous = content
    raise BookChangedError(f"The graph that books.{book} reads kept changing. Try again.")


def _rows(store: Store, book: str, key: str, cypher: str | None) -> pd.DataFrame | None:
    if not cypher:
        return None
    try:
        return run_query(store, cypher, {"book": book}, book).map(_as_text).astype("str")
    except InputError as error:
        raise InputError(f"books.{book}.{key}: {error}") from None


def _as_text(value: object) -> str:
    """A query's value as a cell. A float becomes the shortest decimal that reads back as it."""
    if isinstance(value, float):
        return f"{Decimal(repr(value)).normalize():f}"
    if isinstance(value, list | dict):
        raise InputError("a column holds nodes, maps or lists. Return their properties instead.")
    return "" if value is None else str(value)
