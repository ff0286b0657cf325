"""Finding records that are stored twice. Reading a book would keep one of them, and hide it."""

from graphops.store.book import tables
from graphops.store.connection import Store

# Their ids are unique in the whole book, and not only between two parties.
_BY_ID = (tables.INVOICES, tables.WITHDRAWN_INVOICES, tables.INSTRUCTIONS, tables.PAYMENTS)


def repeated_records(store: Store, book: str) -> list[str]:
    """A sentence for each record that the book has more than once."""
    sentences = []
    for table in tables.TABLES.values():
        key = table.reading(("id",) if table in _BY_ID else table.key).values()
        # A column is in terms of the record `x`, or of its properties `o`.
        cypher = (
            f"{table.match} WITH x, x AS o WITH [{', '.join(key)}] AS key, count(*) AS copies "
            "WHERE copies > 1 RETURN key, copies ORDER BY key"
        )
        for found in store.read(cypher, book=book):
            name = ", ".join(repr(part) for part in found["key"] if part is not None)
            sentences.append(f"The {table.name} record {name} is stored {found['copies']} times.")
    return sentences
