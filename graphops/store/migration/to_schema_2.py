"""From graph schema 1 to 2.

No amount changes. Invoices get their numbers, confirmations and payments their ids, and the book's
entries open with the amounts as they stand.
"""

import datetime as dt
import re
from collections import defaultdict
from typing import Any

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.records import Entry, Event, Movement, Payment
from graphops.store.book import tables
from graphops.store.book.reading import read_book
from graphops.store.book.saving import Step, advance_step, event_steps
from graphops.store.errors import StoreError
from graphops.store.lease import Lease
from graphops.store.runs import find_run
from graphops.store.runs.archive import read_archive
from graphops.store.transactions import commit_change

_GENERATED_ID = re.compile(r"L[0-9a-f]{16}(-\d+)?")
_CONFIRMATIONS = """
MATCH (:Run {book: $book})-[:CONFIRMED]->(c)
RETURN c.run_id AS run_id, c.book_version AS book_version, c.by AS by, c.at AS at, c.what AS what
ORDER BY book_version
"""
_SET_OFFS = """
MATCH (r:Run {book: $book, set_off_confirmed: true}) MATCH (d)-[s:SETS_OFF {run_id: r.id}]->(c)
RETURN s.liability_id AS id, [d.id, c.id, s.currency] AS pair, s.amount_minor AS amount,
    r.id AS run, toString(r.dates[0]) AS day
ORDER BY r.number
"""
_PAID = """
MATCH (d:Entity {book: $book})-[p:PAID]->(c) MATCH (r:Run {id: p.run_id})
RETURN d.id AS debtor, c.id AS creditor, p.currency AS currency, p.amount_minor AS amount_minor,
    p.run_id AS run_id, p.period AS period, toString(r.dates[p.period - 1]) AS date,
    p.book_version AS book_version, coalesce(p.reference, '') AS reference,
    p.whole_period AS whole_period
ORDER BY book_version, period, debtor, creditor
"""


def migrate(lease: Lease, period: int) -> None:
    store, name = lease.store, lease.book
    book = read_book(store, name)
    book.invoices.all()
    confirmations = store.read(_CONFIRMATIONS, book=name)
    for number, each in enumerate(confirmations, 1):
        _add_confirmation(book, number, each)
    events = list(book.events.values())
    _remember_set_offs(book, store.read(_SET_OFFS, book=name))
    payments = _placed_payments(lease, book, {each.book_version: each for each in events})
    book.begin("migration", "", "from graph schema 1")
    book.event = book.event._replace(book_version=book.version)
    invoices = [
        each._replace(number="" if _GENERATED_ID.fullmatch(each.id) else each.id)
        for each in book.invoices.values()
    ]
    for invoice in invoices:
        book.enter(Entry("invoice", "opening", invoice.id, invoice.currency, invoice.open_minor))
    for account in book.accounts.all():
        book.enter(Entry("cash", "opening", account.entity, account.currency, account.cash_minor))
    numbered = tables.EVENTS.frame(events)
    steps = [
        Step("update OWES", tables.INVOICES.frame(sorted(invoices, key=lambda each: each.debtor))),
        Step("number PAID", tables.PAYMENTS.frame(payments)),
        Step(
            "update Run", tables.RUNS.frame([run for run in book.runs.values() if run.set_off_by])
        ),
        Step("add BookEvent", numbered),
        Step("number confirmations", numbered.assign(id=[each.id for each in events])),
        *event_steps(book),
        advance_step(book.version, period),
    ]
    commit_change(lease, steps)


def _add_confirmation(book: Book, number: int, stored: dict[str, Any]) -> None:
    at = stored["at"].to_native().astimezone(dt.UTC).isoformat(timespec="seconds")
    book.events[number] = Event(number, "confirm", **stored | {"at": at})
    run = book.runs[stored["run_id"]]
    if not run.set_off_by:
        book.runs[run.id] = run._replace(set_off_by=number)


def _remember_set_offs(book: Book, set_offs: list[dict[str, Any]]) -> None:
    for each in set_offs:
        if invoice := book.invoice(each["id"], tuple(each["pair"])):
            day = dt.date.fromisoformat(each["day"])
            movement = Movement(each["run"], "set_off", -each["amount"], day)
            book.invoices[invoice.id] = invoice._replace(unposted=(*invoice.unposted, movement))


def _placed_payments(lease: Lease, book: Book, events: dict[int, Event]) -> list[Payment]:
    """Schema 1 kept only each invoice's settled total, so the payments are shared out over that.

    Each goes first to the invoices that its run planned to pay, as it did when it was booked.
    """
    counts: dict[int, int] = defaultdict(int)
    planned: dict[str, set[str]] = {}
    payments = []
    for stored in lease.store.read(_PAID, book=book.name):
        event, day = events[stored["book_version"]], dt.date.fromisoformat(stored["date"])
        counts[event.number] += 1
        name = f"{event.id}-{counts[event.number]}"
        payment = Payment(name, **stored, event=event.number)._replace(date=day)
        if payment.run_id not in planned:
            planned[payment.run_id] = _planned_invoices(lease, payment.run_id)
        left, shares, first = payment.amount_minor, [], planned[payment.run_id]
        for invoice in sorted(book.invoices_of(payment.pair), key=lambda x: x.id not in first):
            placed = -sum(each.amount_minor for each in invoice.unposted)
            part = min(left, invoice.amount_minor - invoice.open_minor - placed)
            if part > 0:
                unposted = (*invoice.unposted, Movement(name, "paid", -part, day))
                book.invoices[invoice.id] = invoice._replace(unposted=unposted)
                shares.append((invoice.id, part))
                left -= part
        payments.append(payment._replace(shares=tuple(shares), included_minor=left))
    return payments


def _planned_invoices(lease: Lease, run_id: str) -> set[str]:
    run = find_run(lease.store, run_id)
    if not run or run.status != "published":
        return set()
    try:
        invoices = read_archive(lease.store, run, "invoices")
    except StoreError:
        return set()
    return set(invoices.loc[invoices["paid_minor"] > 0, "id"])
