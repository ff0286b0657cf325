"""What a book keeps about the user's own graph: links to its nodes, and when it was last read."""

import datetime as dt
from typing import NamedTuple

import pandas as pd

from graphops.store.columnar import as_parameters, batches
from graphops.store.connection import Store
from graphops.store.lease import Lease
from graphops.store.query import plain_value

# The label and the key are parameters, so no name can change the statement.
_IS_OWN = "$label IN labels(n) AND n[$key] IS NOT NULL AND NOT (n:Entity AND n.book IS NOT NULL)"
_NODES = f"MATCH (n) WHERE {_IS_OWN} RETURN elementId(n) AS node, n[$key] AS key"
_LINKS = """
MATCH (e:Entity {book: $book})-[:STANDS_FOR]->(n) RETURN e.id AS name, elementId(n) AS node
"""
_PARTY = """
UNWIND range(0, $rows - 1) AS i
MATCH (e:Entity {book: $book, id: $name[i]}) USING INDEX SEEK e:Entity(book, id)
"""
_UNLINK = f"{_PARTY} MATCH (e)-[x:STANDS_FOR]->(n) WHERE elementId(n) = $node[i] DELETE x"
# An element id can pass to another node after a delete, so the key is checked again.
_LINK = f"""{_PARTY}
MATCH (n) WHERE elementId(n) = $node[i] AND {_IS_OWN} AND n[$key] = $keys[i]
MERGE (e)-[:STANDS_FOR]->(n)
"""
_BOOK = "MATCH (b:Book {name: $book})"


class Copy(NamedTuple):
    """When the book last loaded its queries' rows, and a digest of those."""

    read_at: dt.datetime
    digest: str


def read_own_nodes(store: Store, label: str, key: str) -> pd.DataFrame:
    """Each such node's element id as `node`, its `key` as it is, and that as a `plain` value."""
    found = store.read(_NODES, label=label, key=key)
    rows = [(row["node"], row["key"], plain_value(row["key"])) for row in found]
    return pd.DataFrame(rows, columns=["node", "key", "plain"], dtype=object)


def party_names(store: Store, book: str) -> "pd.Series[str]":
    """The book's parties. A netting centre is none of the user's."""
    cypher = "MATCH (e:Entity {book: $book}) WHERE e.is_centre IS NULL RETURN e.id AS name"
    return pd.Series([row["name"] for row in store.read(cypher, book=book)], dtype="str")


def has_links(store: Store, book: str) -> bool:
    """Whether the links are the product's. Otherwise any that there are, are the user's."""
    return bool(store.read(f"{_BOOK} WHERE b.entity_nodes IS NOT NULL RETURN 1", book=book))


def set_links(lease: Lease, links: pd.DataFrame, label: str, key: str) -> None:
    """Leave the book with exactly these links from a party's `name` to a `node` with its `key`."""
    lease.write(f"{_BOOK} SET b.entity_nodes = [$label, $key]", label=label, key=key)
    present = _present_links(lease)
    _unlink(lease, present - set(zip(links["name"], links["node"], strict=True)))
    is_new = [link not in present for link in zip(links["name"], links["node"], strict=True)]
    for batch in batches(links.loc[is_new]):
        ends = as_parameters(batch[["name", "node"]])
        lease.write(_LINK, label=label, key=key, keys=batch["key"].tolist(), **ends)


def remove_links(lease: Lease) -> None:
    _unlink(lease, _present_links(lease))
    lease.write(f"{_BOOK} REMOVE b.entity_nodes")


def note_copy(lease: Lease, digest: str) -> None:
    cypher = f"{_BOOK} SET b.graph_read_at = datetime({{timezone: 'Z'}}), b.graph_digest = $digest"
    lease.write(cypher, digest=digest)


def last_copy(store: Store, book: str) -> Copy | None:
    cypher = f"{_BOOK} RETURN b.graph_read_at AS at, b.graph_digest AS digest"
    known = [row for row in store.read(cypher, book=book) if row["at"] is not None]
    return Copy(known[0]["at"].to_native(), known[0]["digest"]) if known else None


def _present_links(lease: Lease) -> set[tuple[str, str]]:
    return {(row["name"], row["node"]) for row in lease.store.read(_LINKS, book=lease.book)}


def _unlink(lease: Lease, links: set[tuple[str, str]]) -> None:
    for batch in batches(pd.DataFrame(sorted(links), columns=["name", "node"])):
        lease.write(_UNLINK, **as_parameters(batch))
