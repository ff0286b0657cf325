"""A book that takes its liabilities or cash from the user's own graph."""

import datetime as dt
import logging
from decimal import Decimal

import pandas as pd

from flows.settings import BookSettings
from graphops.accounting import Export
from graphops.errors import InputError
from graphops.files.read import read_ledger
from graphops.files.read.options import parse_options
from graphops.store import Loaded, Store, book_decimals, book_lock, load_ledger, run_query
from graphops.store.errors import BookChangedError

_READ_ATTEMPTS = 5
_log = logging.getLogger(__name__)


def load_own_graph(
    store: Store,
    book: str,
    section: BookSettings,
    *,
    restate_cash: bool = False,
    today: dt.date | None = None,
    by: str = "",
) -> Loaded | None:
    """Make the book mirror what its queries return. The user's nodes and edges are only read."""
    if not (section.liabilities_query or section.cash_query):
        return None
    with book_lock(store, book):
        export = _read(store, book, section)
        return load_ledger(
            store,
            book,
            export,
            replace=bool(section.liabilities_query),
            replace_cash=bool(section.cash_query),
            restate_cash=restate_cash or section.restate_cash,
            today=today,
            by=by,
        )


def _read(store: Store, book: str, section: BookSettings) -> Export:
    liabilities, cash = _read_until_stable(store, book, section)
    if cash is not None and cash.empty:
        raise InputError(f"books.{book}.cash_query returned no rows.")
    # A graph's numbers and dates do not come in any locale's form.
    options = {"decimal_mark": "point"} | section.input
    options["known_decimals"] = book_decimals(store, book)
    try:
        reading = read_ledger(liabilities, cash, options=parse_options(options))
    except InputError as error:
        raise InputError(f"The queries of books.{book}: {error}") from None
    for note in reading.notes:
        _log.warning("%s", note)
    return reading.export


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
