"""From graph schema 2 to 3. No amount or status changes, so there is no event.

What schema 2 inferred from names and scans becomes a field. Its payments get no bank entries: they
keep the days on which statements showed them.
"""

import datetime as dt
import hashlib
import json
from collections import Counter

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.changes import Before
from graphops.bookkeeping.evidence import BankEntry, BankStatus
from graphops.bookkeeping.exceptions import BANK_FILE, FROM_EXPORT
from graphops.store.book.reading import read_book
from graphops.store.book.saving import advance_step, record_steps
from graphops.store.connection import Store
from graphops.store.lease import Lease
from graphops.store.transactions import commit_change

_NODE = "MATCH (b:Book {name: $book}) RETURN split(elementId(b), ':')[-1] AS number"
_NOTIFIED = """
MATCH (e:Entity {book: $book})-[x:HOLDS]->(c) WHERE x.notified IS NOT NULL
RETURN e.id AS entity, c.code AS currency, x.notified AS notified
"""
_RAISED_BY_PEOPLE = """
MATCH (x:BookEntries {book: $book, of: 'invoice'}) WHERE 'resolved' IN x.kind
UNWIND range(0, size(x.kind) - 1) AS i
WITH x, i WHERE x.kind[i] = 'resolved' AND x.amount_minor[i] > 0
RETURN x.subject[i] AS id, sum(x.amount_minor[i]) AS amount
"""


def migrate(lease: Lease, period: int) -> None:
    store, name = lease.store, lease.book
    book = read_book(store, name)
    book.read_whole()
    before = Before.of(book)
    reports = (event for event in book.events.values() if event.what != "refused files")
    book.modes = book.modes._replace(
        book_id=_lasting_id(store, book),
        has_cash=bool(book.accounts),
        is_told=any(event.kind in ("confirm", "reconcile") for event in reports),
    )
    _mark_invoices(store, book)
    _mark_exceptions(book)
    _keep_rejections(book)
    _keep_notified_entries(store, book)
    if book.instructions or book.payments or any(x.set_off_confirmed for x in book.runs.values()):
        # The log then lags, and is filled with the whole book.
        last = book.events[max(book.events)]
        book.events[last.number] = last._replace(is_logged=True)
    commit_change(lease, [*record_steps(before, book), advance_step(book.version, period)])


def _lasting_id(store: Store, book: Book) -> str:
    """An id that every backup of the book gives. Schema 1 kept no time, so its node must do."""
    if book.events and all(event.kind != "migration" for event in book.events.values()):
        origin = book.events[min(book.events)].at
    else:
        origin = store.read(_NODE, book=book.name)[0]["number"]
    return hashlib.sha256(repr((book.name, origin)).encode()).hexdigest()[:32]


def _mark_invoices(store: Store, book: Book) -> None:
    allowed = {row["id"]: row["amount"] for row in store.read(_RAISED_BY_PEOPLE, book=book.name)}
    uses: Counter[tuple[str, str, str]] = Counter()
    for invoice in sorted(book.invoices.values()):
        uses[key := (invoice.debtor, invoice.creditor, invoice.label)] += 1
        if uses[key] > 1 or invoice.unposted or invoice.id in allowed:
            book.invoices[invoice.id] = invoice._replace(
                is_separate=uses[key] > 1,
                allowed_minor=allowed.get(invoice.id, 0),
                unposted=tuple(
                    movement._replace(is_netted=movement.key.startswith("N"))
                    for movement in invoice.unposted
                ),
            )


def _mark_exceptions(book: Book) -> None:
    for record in list(book.exceptions.values()):
        if record.kind.startswith(FROM_EXPORT):
            book.exceptions[record.id] = record._replace(source="export")
        elif record.kind == BANK_FILE and record.subject.startswith("inbox "):
            book.exceptions[record.id] = record._replace(source="inbox")


def _keep_rejections(book: Book) -> None:
    """Only a status report made a payment `rejected`, so that report is its evidence."""
    last_event = max(book.events, default=0)
    for sent in list(book.instructions.values()):
        if sent.status == "rejected":
            status = BankStatus("rejected", sent.id, "", sent.date, sent.reason, last_event)
            book.instructions[sent.id] = sent._replace(statuses=(status,))


def _keep_notified_entries(store: Store, book: Book) -> None:
    """Schema 2 kept each as its day, and a text of its reference, its amount and a count."""
    for row in store.read(_NOTIFIED, book=book.name):
        entries = []
        for position, (booked_on, text) in enumerate(json.loads(row["notified"])):
            reference, amount, _ = text.rsplit(" ", 2)
            day = dt.date.fromisoformat(booked_on)
            entries.append(
                BankEntry("schema 2", position, "camt.054", day, day, int(amount), reference)
            )
        holder = row["entity"], row["currency"]
        book.accounts[holder] = book.accounts[holder]._replace(entries=tuple(entries))
