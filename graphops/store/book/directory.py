"""The books of a database, with their parties and currencies."""

from collections.abc import Collection

import pandas as pd

from graphops.errors import InputError
from graphops.messages import did_you_mean
from graphops.store.columnar import TEXT, positions_in, read_frame
from graphops.store.connection import Store

PARTY_COLUMNS = ("debtor", "creditor", "entity")
ACCOUNT = ["entity", "currency"]
PAIR = ["debtor", "creditor", "currency"]

_ENTITIES = """
CALL () {
    MATCH (x:Entity {book: $book}) RETURN x UNION ALL MATCH (x:Unlisted {book: $book}) RETURN x
}
"""
_NAMED_ENTITIES = """
UNWIND $names AS name MATCH (x:Entity {book: $book, id: name}) USING INDEX SEEK x:Entity(book, id)
"""


def read_entities(store: Store, book: str, names: Collection[str] | None = None) -> pd.DataFrame:
    """The `name` of each party, or of those with these `names`, and its `node`'s element id."""
    columns = {"node": ("elementId(x)", TEXT), "name": ("x.id", TEXT)}
    match = _ENTITIES if names is None else _NAMED_ENTITIES
    return read_frame(store, match, columns, book=book, names=list(names or ()))


def with_nodes(table: pd.DataFrame, entities: pd.DataFrame) -> pd.DataFrame:
    """Put element ids in place of the parties' names, or null for one that is not there."""
    nodes = {
        column: entities["node"].array.take(
            positions_in(entities["name"], table[column].astype("str")), allow_fill=True
        )
        for column in PARTY_COLUMNS
        if column in table
    }
    return table.assign(**nodes)


def book_version(store: Store, book: str) -> int:
    """The book's version, which is 0 if it is not there yet."""
    cypher = "MATCH (b:Book {name: $book}) RETURN coalesce(max(b.version), 0) AS version"
    version: int = store.read(cypher, book=book)[0]["version"]
    return version


def book_decimals(store: Store, book: str) -> dict[str, int]:
    """The decimals of each currency in the book; none for a book that is not there yet."""
    found = store.read(
        "MATCH (c:Currency {book: $book}) RETURN c.code AS code, c.decimals AS decimals", book=book
    )
    return {currency["code"]: currency["decimals"] for currency in found}


def list_books(store: Store) -> list[str]:
    found = store.read(
        "MATCH (w:BookWriter) MATCH (b:Book {name: w.book}) WHERE b.version IS NOT NULL "
        "RETURN b.name AS name"
    )
    return sorted(row["name"] for row in found)


def require_book(store: Store, book: str) -> None:
    names = list_books(store)
    if book in names:
        return
    cause = f"There is no book {book!r}."
    if hint := did_you_mean(book, names):
        raise InputError(cause + hint)
    raise InputError(cause, "other-book", other=names[0]) if names else InputError(cause, "no-book")
