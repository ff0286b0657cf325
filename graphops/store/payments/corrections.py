"""Putting a book right: reversing, resolving exceptions, and auditing."""

import datetime as dt
import re
from decimal import Decimal

from graphops.bookkeeping import review
from graphops.bookkeeping.audit import audit
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.records import Event, Payment
from graphops.bookkeeping.reversal import Reversal, return_payment, reverse_event
from graphops.errors import InputError
from graphops.money import to_minor
from graphops.store.access import book_lock, read_unchanged
from graphops.store.book.changing import changing
from graphops.store.book.directory import read_entities, require_book
from graphops.store.book.reading import History, read_book, read_entries
from graphops.store.connection import Store
from graphops.store.payments.names import event_number, find_instructions, history_for
from graphops.store.runs.archive import plan_reader

LAST = "last"
_LAST_CONFIRMATION = """
MATCH (:Run {book: $book})-[:CONFIRMED]->(c)
MATCH (e:BookEvent {book: $book, number: toInteger(substring(c.id, 1))})
WHERE e.kind = 'confirm' OR (e.kind = 'reconcile' AND c.payments > 0)
RETURN c.id AS id ORDER BY e.number DESC LIMIT 1
"""
_RUNS_OF_EVENT = "MATCH (r:Run {book: $book})-[:CONFIRMED]->({id: $id}) RETURN r.id AS run"


def reverse(
    store: Store, name: str, given: str, *, by: str, reason: str, day: dt.date | None = None
) -> tuple[Book, Reversal]:
    """Undo a confirmation, or book that one payment came back, on `day` if that is known."""
    if not reason.strip():
        raise InputError("A reversal needs its reason.")
    with book_lock(store, name):
        if given == LAST:
            require_book(store, name)
            found = store.read(_LAST_CONFIRMATION, book=name)
            if not found:
                raise InputError(f"Nothing has been confirmed in the book {name!r}.")
            given = found[0]["id"]
        runs = [row["run"] for row in store.read(_RUNS_OF_EVENT, book=name, id=given.upper())]
        history = History(runs={*runs, *history_for(store, name, [given]).runs}, all_invoices=True)
        with changing(store, name, "reverse", by, f"{given}: {reason}", history) as book:
            if event := book.events.get(event_number(given)):
                done = _reverse_event(store, book, event, day)
            else:
                payments = [each for each in _payments(book, given) if not book.reversal_of(each)]
                done = Reversal([return_payment(book, x, day or x.date, reason) for x in payments])
    return book, done


def _reverse_event(store: Store, book: Book, event: Event, day: dt.date | None) -> Reversal:
    if day:
        raise InputError("--date is the day on which one payment came back. Name that payment.")
    return reverse_event(book, event, plan_reader(store))


def _payments(book: Book, given: str) -> list[Payment]:
    """The payment with this id or reference, or those of an instruction."""
    made = [each for each in book.payments.values() if not each.reverses]
    found = [each for each in made if given.upper() == each.id or given == each.reference != ""]
    if len(found) > 1:
        ids = ", ".join(each.id for each in found)
        raise InputError(f"Several payments have the reference {given!r}. Give one of {ids}.")
    sent = [] if found else find_instructions(book, given)
    found += [each for each in made if len(sent) == 1 and each.instruction == sent[0].id]
    if len(sent) == 1 and not found:
        raise InputError(
            f"The payment {sent[0].id} is {sent[0].status}, and nothing is booked for it. If it "
            "will not be made, use `clearing cancel`."
        )
    if not found:
        raise InputError(
            f"The book {book.name!r} has no confirmation or payment {given!r}. `clearing query "
            "events` and `clearing query payments` list them."
        )
    return found


def resolve(
    store: Store,
    name: str,
    exception_id: str,
    *,
    by: str,
    decision: str = "",
    amount: str | None = None,
    reason: str = "",
) -> tuple[Book, str]:
    """End an exception. Returns the book, and a sentence that says what became of it."""
    require_book(store, name)
    what = f"{exception_id}: {reason}" if reason else exception_id
    with changing(store, name, "resolve", by, what, History(all_invoices=True)) as book:
        record = book.exceptions.get(exception_id[:1].upper() + exception_id[1:].lower())
        if not record:
            raise InputError(
                f"The book {name!r} has no exception {exception_id!r}. "
                "`clearing exceptions` lists them."
            )
        if record.status != "open":
            return book, f"The exception {record.id} is {record.status} already."
        decimals = book.decimals.get(record.currency, 0)
        minor = None if amount is None else to_minor(_typed(amount), decimals, "--amount")
        decision = review.resolve(book, record, decision, minor)
    return book, f"Resolved {record.id} as {decision}."


def _typed(amount: str) -> Decimal:
    if not re.fullmatch(r"-?[0-9]{1,20}(\.[0-9]{1,20})?", amount.strip()):
        raise InputError(f"The amount {amount!r} is not written as digits with a decimal point.")
    return Decimal(amount)


def read_state(store: Store, name: str) -> Book:
    """The book with its cash, its exceptions and what is in flight, and without its invoices."""
    require_book(store, name)
    return read_unchanged(
        store, name, lambda: read_book(store, name, read_entities(store, name), with_invoices=False)
    )


def audit_book(store: Store, name: str) -> tuple[Book, list[str]]:
    """The book, and a sentence for each way in which it differs from its entries."""

    def read() -> tuple[Book, list[str]]:
        book = read_book(
            store, name, read_entities(store, name), History(everything=True, all_invoices=True)
        )
        return book, audit(book, read_entries(store, name))

    require_book(store, name)
    return read_unchanged(store, name, read)
