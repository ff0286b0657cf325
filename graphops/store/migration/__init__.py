"""Bringing a book to the current graph schema. Each step is one change that a kill cannot split."""

from graphops.store.lease import Lease
from graphops.store.migration import counting, to_schema_2, to_schema_3

_SCHEMA = """
MATCH (b:Book {name: $book}) WHERE b.version IS NOT NULL
RETURN coalesce(b.schema, 1) AS schema, b.period AS period,
    b.counted_version = b.version AS is_counted
"""


def migrate(lease: Lease) -> None:
    for stored in lease.store.read(_SCHEMA, book=lease.book):
        if stored["schema"] < 2:
            to_schema_2.migrate(lease, stored["period"])
        if stored["schema"] < 3:
            to_schema_3.migrate(lease, stored["period"])
        if stored["schema"] < 3 or not stored["is_counted"]:
            counting.count(lease, stored["period"])
