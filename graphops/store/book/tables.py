"""What a book holds, read as tables. `edge` and `node` are Neo4j's own numbers."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pandas as pd

from graphops.errors import InputError
from graphops.messages import did_you_mean
from graphops.store.columnar import (
    DATE,
    FLAG,
    IN_CHUNKS,
    INTEGER,
    NUMBER,
    TEXT,
    positions_in,
    read_frame,
)
from graphops.store.connection import Store
from graphops.store.errors import StoreError

PARTY_COLUMNS = ("debtor", "creditor", "entity")
ACCOUNT = ["entity", "currency"]
PAIR = ["debtor", "creditor", "currency"]
# Neo4j Community gives a query one thread, so several queries share the invoices.
_READERS = 2

_ENTITIES = """
CALL { MATCH (e:Entity {book: $book}) RETURN e UNION ALL MATCH (e:Unlisted {book: $book}) RETURN e }
RETURN collect(id(e)) AS node, collect(e.id) AS name
"""
_INVOICES = f"""
MATCH (e:Entity {{book: $book}}) WHERE id(e) % $readers = $reader
MATCH (e)-[x:OWES]->()
WHERE $settled_too OR x.open_minor <> 0 OR x.amount_minor = 0
{IN_CHUNKS}
    WITH x, properties(x) AS o
    RETURN collect(id(x)) AS edge, collect(id(startNode(x))) AS debtor,
        collect(id(endNode(x))) AS creditor, collect(o.id) AS id, collect(o.currency) AS currency,
        collect(o.amount_minor) AS amount_minor, collect(o.open_minor) AS open_minor,
        collect(coalesce(toString(o.due_date), '')) AS due_date,
        collect(coalesce(o.hold, false)) AS hold, collect(coalesce(o.weight, 1.0)) AS weight,
        collect(coalesce(o.arrival_period, 0)) AS arrival_period,
        collect(coalesce(o.loaded_in_period, 0)) AS loaded_in_period,
        collect(coalesce(toString(o.arrival_date), '')) AS arrival_date
}}
RETURN edge, debtor, creditor, id, currency, amount_minor, open_minor, due_date, hold, weight,
    arrival_period, loaded_in_period, arrival_date
"""
_INVOICE_TYPES = {
    "edge": INTEGER,
    "id": TEXT,
    "debtor": INTEGER,
    "creditor": INTEGER,
    "currency": TEXT,
    "amount_minor": INTEGER,
    "open_minor": INTEGER,
    "due_date": DATE,
    "hold": FLAG,
    "weight": NUMBER,
    "arrival_period": INTEGER,
    "loaded_in_period": INTEGER,
    "arrival_date": DATE,
}
_CASH = """
MATCH (c:Currency {book: $book}) WITH c, c.code AS code
MATCH (c)<-[h:HOLDS]-(e)
RETURN collect(id(h)) AS edge, collect(id(e)) AS entity, collect(code) AS currency,
    collect(h.cash_minor) AS cash_minor, collect(coalesce(h.min_cash_minor, 0)) AS min_cash_minor,
    collect(coalesce(h.stated_minor, h.cash_minor)) AS stated_minor
"""
_CASH_TYPES = {
    "edge": INTEGER,
    "entity": INTEGER,
    "currency": TEXT,
    "cash_minor": INTEGER,
    "min_cash_minor": INTEGER,
    "stated_minor": INTEGER,
}
_CASH_FLOWS = """
MATCH (c:Currency {book: $book})<-[f:EXPECTS]-(e)
RETURN collect(id(f)) AS edge, collect(id(e)) AS entity, collect(c.code) AS currency,
    collect(f.amount_minor) AS amount_minor, collect(f.period) AS period,
    collect(f.loaded_in_period) AS loaded_in_period, collect(f.booked) AS booked,
    collect(coalesce(toString(f.date), '')) AS date
"""
_CASH_FLOW_TYPES = {
    "edge": INTEGER,
    "entity": INTEGER,
    "currency": TEXT,
    "amount_minor": INTEGER,
    "period": INTEGER,
    "loaded_in_period": INTEGER,
    "booked": FLAG,
    "date": DATE,
}


@dataclass(frozen=True, eq=False)
class BookTables:
    """A book as stored. `period` counts the periods confirmed since the book began."""

    version: int
    period: int
    decimals: dict[str, int]
    entities: pd.DataFrame
    invoices: pd.DataFrame
    cash: pd.DataFrame
    cash_flows: pd.DataFrame


def read_book(store: Store, book: str, *, settled_too: bool = False) -> BookTables:
    """Read the book in several queries, so hold its lock or go through `read_unchanged`."""
    shared = {"book": book, "settled_too": settled_too, "readers": _READERS}
    with ThreadPoolExecutor(_READERS) as pool:
        parts = [
            pool.submit(read_frame, store, _INVOICES, _INVOICE_TYPES, reader=reader, **shared)
            for reader in range(_READERS)
        ]
        entities = read_entities(store, book)
        cash = with_names(read_frame(store, _CASH, _CASH_TYPES, book=book), entities)
        flows = with_names(read_frame(store, _CASH_FLOWS, _CASH_FLOW_TYPES, book=book), entities)
        invoices = with_names(pd.concat([p.result() for p in parts], ignore_index=True), entities)
    state = store.read("MATCH (b:Book {name: $book}) RETURN b.version, b.period", book=book)
    version, period = state[0].values() if state else (0, 0)
    return BookTables(version, period, book_decimals(store, book), entities, invoices, cash, flows)


def read_entities(store: Store, book: str) -> pd.DataFrame:
    return read_frame(store, _ENTITIES, {"node": INTEGER, "name": TEXT}, book=book)


def book_decimals(store: Store, book: str) -> dict[str, int]:
    """The decimals of each currency in the book; none for a book that is not there yet."""
    found = store.read(
        "MATCH (c:Currency {book: $book}) RETURN c.code AS code, c.decimals AS decimals", book=book
    )
    return {currency["code"]: currency["decimals"] for currency in found}


def list_books(store: Store) -> list[str]:
    found = store.read("MATCH (w:BookWriter) MATCH (b:Book {name: w.book}) RETURN b.name AS name")
    return sorted(row["name"] for row in found)


def require_book(store: Store, book: str) -> None:
    names = list_books(store)
    if book not in names:
        other = f", or choose another with --book, such as {names[0]!r}" if names else ""
        hint = did_you_mean(book, names) or f" Load a file of liabilities into it{other}."
        raise InputError(f"There is no book {book!r}.{hint}")


def periods_ahead(table: pd.DataFrame, column: str, now: int) -> "pd.Series[int]":
    """Periods stated when a row was loaded, counted from `now` instead; 0 once they are past."""
    ahead = table[column] + table["loaded_in_period"] - now
    return ahead.where((table[column] > 0) & (ahead > 0), 0)


def with_names(table: pd.DataFrame, entities: pd.DataFrame) -> pd.DataFrame:
    """Put names in place of the parties' node numbers."""
    return _translate(table, entities["node"], entities["name"])


def with_nodes(table: pd.DataFrame, entities: pd.DataFrame) -> pd.DataFrame:
    """Put node numbers in place of the parties' names."""
    return _translate(table, entities["name"], entities["node"])


def _translate(table: pd.DataFrame, old: pd.Series, new: pd.Series) -> pd.DataFrame:
    translated = {}
    for column in PARTY_COLUMNS:
        if column in table:
            position = positions_in(old, table[column])
            if (position < 0).any():
                stranger = table[column][position < 0].iloc[0]
                raise StoreError(f"The {column} {stranger!r} is not an entity of this book.")
            translated[column] = new.array.take(position)
    return table.assign(**translated)
