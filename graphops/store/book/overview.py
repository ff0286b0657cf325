"""A book's invoices and payments as tables for people to search, and the history of each."""

import datetime as dt
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from graphops.arrays import Ints
from graphops.bookkeeping.records import ExceptionRecord, Holder, Pair
from graphops.store.book.tables import BETWEEN, EXCEPTIONS
from graphops.store.columnar import DATE, FLAG, INTEGER, TEXT, as_array, read_lists
from graphops.store.connection import Store

_Columns = dict[str, tuple[str, pa.DataType]]

_EDGES = "MATCH (:Entity {{book: $book}})-[x:{}]->() WHERE {}"
_INVOICES_WITH_IDS = """
UNWIND $ids AS id CALL (id) {
    MATCH (s)-[x:OWES]->() USING INDEX x:OWES(id) WHERE x.id = id AND s.book = $book RETURN x
    UNION ALL
    MATCH (s)-[x:OWED]->() USING INDEX x:OWED(id) WHERE x.id = id AND s.book = $book RETURN x
}
"""
_SETTLED = "x.open_minor = 0 AND x.amount_minor <> 0"
_OF_PAIR = {side: (name, TEXT) for side, name in BETWEEN.items()} | {
    "id": ("o.id", TEXT),
    "currency": ("o.currency", TEXT),
    "amount_minor": ("o.amount_minor", INTEGER),
}
_INVOICE: _Columns = _OF_PAIR | {
    "number": ("coalesce(o.number, '')", TEXT),
    "debtor_number": ("coalesce(o.debtor_number, '')", TEXT),
    "creditor_number": ("coalesce(o.creditor_number, '')", TEXT),
    "open_minor": ("o.open_minor", INTEGER),
    "in_flight_minor": ("coalesce(o.in_flight_minor, 0)", INTEGER),
    "due_date": ("toString(o.due_date)", DATE),
    "held": ("coalesce(o.hold, false)", FLAG),
    "is_withdrawn": ("x:OWED", FLAG),
}
_PAYMENT: _Columns = _OF_PAIR | {
    "date": ("toString(o.date)", DATE),
    "role": ("coalesce(o.role, 'payment')", TEXT),
    "status": ("coalesce(o.status, 'settled')", TEXT),
    "reason": ("coalesce(o.reason, '')", TEXT),
    # What a bank statement shows of it.
    "reference": ("CASE WHEN o.status IS NULL THEN coalesce(o.reference, '') ELSE o.id END", TEXT),
    "file": ("coalesce(o.file, '')", TEXT),
    "reverses": ("coalesce(o.reverses, '')", TEXT),
    "is_return": ("coalesce(o.is_return, false)", FLAG),
}
# A payment that was written for a bank is listed once, and not again for what it settled.
_MOVES_MONEY = """coalesce(x.role, '') <> 'netted' AND x.instruction IS NULL
    AND NOT coalesce(x.status, '') IN ['draft', 'withdrawn']"""
_PAIR = """
MATCH (:Entity {book: $book, id: $debtor})-[x:INSTRUCTS|PAID]->(c {book: $book, id: $creditor})
"""
_LAST_STATEMENTS = """
MATCH (e:Entity {book: $book})-[h:HOLDS]->(c) WHERE h.bank_minor IS NOT NULL AND h.as_of IS NOT NULL
RETURN e.id AS party, c.code AS currency, h.as_of AS day
"""
_FAILED = """
MATCH (d)-[x:INSTRUCTS {run_id: $run}]->(c) WHERE x.role IS NULL
WITH x.period AS period, d, c, x.currency AS currency, collect(x.status) AS statuses
WHERE any(status IN statuses WHERE status IN ['cancelled', 'rejected', 'returned'])
    AND none(status IN statuses WHERE status IN ['released', 'settled'])
RETURN period, count(*) AS payments ORDER BY period
"""
_ACTED_ON = """
MATCH (e:BookEvent {book: $book}) WHERE e.kind IN ['release', 'confirm'] RETURN e.run_id AS id
UNION MATCH (r:Run {book: $book})-[:CONFIRMED]->() RETURN r.id AS id
"""
# A node of entries is known by one number, its place.
_POSITIONS_PER_EVENT = 2**24
_SUBJECTS = """
MATCH (n:BookEntries {book: $book}) WITH n, n.event * $span + n.position AS place
WHERE NOT place IN $known AND n.of = $of RETURN place, n.subject
"""
_ENTRIES = """
MATCH (n:BookEntries {book: $book}) WHERE n.event * $span + n.position IN $places
UNWIND [i IN range(0, size(n.subject) - 1) WHERE n.subject[i] = $subject] AS i
RETURN n.event, n.kind[i], n.amount_minor[i], n.reference[i] ORDER BY n.event, n.position, i
"""


class ItemEntry(NamedTuple):
    event: int
    kind: str
    amount_minor: int
    reference: str


def exceptions(
    store: Store, book: str, ids: Collection[str] | None = None
) -> list[ExceptionRecord]:
    """All of them, or those with these ids."""
    match = EXCEPTIONS.match + ("" if ids is None else " WHERE x.id IN $ids")
    with store.session() as session:
        return EXCEPTIONS.read(session, match, book=book, ids=list(ids or ()))


def invoices_with_ids(store: Store, book: str, ids: Collection[str]) -> pa.Table:
    return _table(store, book, _INVOICES_WITH_IDS, _INVOICE, ids=list(ids))


def open_invoices(store: Store, book: str) -> pa.Table:
    return _table(store, book, _EDGES.format("OWES", f"NOT ({_SETTLED})"), _INVOICE)


def closed_invoices(store: Store, book: str) -> pa.Table:
    return _table(store, book, _EDGES.format("OWES|OWED", f"x:OWED OR ({_SETTLED})"), _INVOICE)


def payments(store: Store, book: str) -> pa.Table:
    """Those that were released, and those that were booked with no release, with reversals."""
    return _table(store, book, _EDGES.format("INSTRUCTS|PAID", _MOVES_MONEY), _PAYMENT)


def last_statements(store: Store, book: str) -> dict[Holder, dt.date]:
    """The day of each balance that comes from a bank's statement."""
    rows = store.read(_LAST_STATEMENTS, book=book)
    return {(row["party"], row["currency"]): row["day"].to_native() for row in rows}


def failed_payments(store: Store, run_id: str) -> list[tuple[int, int]]:
    """Each period with payments that ended unpaid and were not sent again, and how many."""
    return [(row["period"], row["payments"]) for row in store.read(_FAILED, run=run_id)]


def runs_acted_on(store: Store, book: str) -> set[str]:
    """The runs of which something has been released or confirmed."""
    return {row["id"] for row in store.read(_ACTED_ON, book=book)}


def subject_hashes(store: Store, book: str, of: str, known: Collection[int]) -> dict[int, Ints]:
    """For each further node of these entries, by its place, this process's hashes of their ids."""
    wanted = {"book": book, "of": of, "known": list(known), "span": _POSITIONS_PER_EVENT}
    with store.session() as session:
        found = session.run(_SUBJECTS, wanted)
        return {place: np.fromiter(map(hash, subjects), np.int64) for place, subjects in found}


def entries_about(store: Store, book: str, subject: str, places: list[int]) -> list[ItemEntry]:
    """The changes of one invoice or instruction that these nodes have, oldest first."""
    rows = store.read(
        _ENTRIES, book=book, subject=subject, places=places, span=_POSITIONS_PER_EVENT
    )
    return [ItemEntry(*row.values()) for row in rows]


def payments_of_invoice(store: Store, book: str, pair: Pair, invoice_id: str) -> list[str]:
    """The ids, as `payments` has them, of those that pay it or were meant to."""
    cypher = f"{_PAIR} WHERE $id IN x.shares RETURN DISTINCT coalesce(x.instruction, x.id) AS id"
    rows = store.read(cypher, book=book, debtor=pair[0], creditor=pair[1], id=invoice_id)
    return [row["id"] for row in rows]


def payment_edges(store: Store, book: str, pair: Pair, payment_id: str) -> list[dict[str, Any]]:
    """The properties of a payment's instruction, of its bookings, and of their reversals."""
    cypher = f"{_PAIR} WHERE $id IN [x.id, x.instruction, x.reverses] RETURN properties(x) AS edge"
    rows = store.read(cypher, book=book, debtor=pair[0], creditor=pair[1], id=payment_id)
    return sorted((row["edge"] for row in rows), key=lambda edge: edge.get("event", 0))


def _table(store: Store, book: str, match: str, columns: _Columns, **parameters: Any) -> pa.Table:
    with store.session() as session:
        values = {name: value for name, (value, _) in columns.items()}
        lists = read_lists(session, match, values, book=book, **parameters)
    arrays = {name: as_array(lists[name], kind, name) for name, (_, kind) in columns.items()}
    return pa.table(arrays).cast(pa.schema({name: kind for name, (_, kind) in columns.items()}))
