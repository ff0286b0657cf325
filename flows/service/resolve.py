"""Ending exceptions by a person's decision, and writing off what will not be paid."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from flows.outcomes.change import Change
from flows.outcomes.decisions import Decided, Resolved, WrittenOff
from flows.service.access import Right, require
from flows.service.caller import Caller
from flows.service.events import new_event
from flows.service.names import named_exception, named_invoice, require_text
from graphops.bookkeeping import resolution, rulings
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import WRITE_OFF, WRITE_OFF_CODES, choices, name_invoice
from graphops.bookkeeping.records import ExceptionRecord
from graphops.errors import InputError
from graphops.money import iso_decimals, to_minor
from graphops.store.book.directory import require_book

_DECISIONS_DESCRIBED = 50


@dataclass(frozen=True, kw_only=True)
class ResolveRequest:
    """One decision for the `id` and all the `ids`, or the `amount` that is open on one of them.

    The amount is in major units, as typed. With `within_sides`, one above both sides' is refused.
    """

    book: str
    id: str = ""
    ids: Sequence[str] = ()
    decision: str = ""
    amount: str | None = None
    currency: str = ""
    within_sides: bool = False
    reason: str = ""
    dry_run: bool = False

    def __post_init__(self) -> None:
        if not self.names:
            raise InputError("No exception was named.", "unknown-exception")
        if self.amount is not None and len(self.names) > 1:
            raise InputError("An amount is for one exception at a time.")
        if self.currency and self.amount is None:
            raise InputError("A currency goes with an amount.")
        require_text(self.reason, "The reason", may_be_empty=True)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(filter(None, (self.id, *self.ids))))


@dataclass(frozen=True, kw_only=True)
class WriteOffRequest:
    """`id` names an invoice, or an exception about one. See `rulings.write_off` for the amount."""

    book: str
    id: str
    code: str
    reason: str
    amount: str | None = None
    dry_run: bool = False

    def __post_init__(self) -> None:
        if self.code not in WRITE_OFF_CODES:
            codes = ", ".join(WRITE_OFF_CODES)
            raise InputError(f"A write-off has no code {self.code!r}. Give one of {codes}.")
        require_text(self.reason, "The reason for a write-off")


def resolve(caller: Caller, request: ResolveRequest) -> Resolved:
    """End the exceptions, all or none. One that has ended already stays as it is."""
    name = request.book
    require(caller, name, Right.CHANGE)
    require_book(caller.store, name)
    with new_event(caller, name, "resolve", dry_run=request.dry_run) as book:
        records = [named_exception(book, given) for given in request.names]
        decisions = [_decide(book, book.exceptions[record.id], request) for record in records]
        for note in book.notes if request.within_sides else ():
            if note.code == "above-both-sides":
                raise InputError(note.text, "amount-unconfirmed")
        taken = [x.id for x, decision in zip(records, decisions, strict=True) if decision]
        describe_decisions(book, [book.exceptions[name] for name in taken], request.reason)
    held, decided = book.held_invoices(), []
    for record, decision in zip(records, decisions, strict=True):
        invoice = book.invoices.get(book.exceptions[record.id].invoice) if decision else None
        is_held = bool(invoice and (invoice.id in held or invoice.terms.hold))
        status = record.status if decision else book.exceptions[record.id].status
        decided.append(Decided(record.id, status, decision, invoice, is_held))
    return Resolved(Change.of(book), tuple(decided))


def _decide(book: Book, record: ExceptionRecord, request: ResolveRequest) -> str:
    if record.status != "open":
        return ""
    currency = request.currency.strip().upper()
    if currency and currency not in book.decimals:
        if (decimals := iso_decimals(currency)) is None:
            raise InputError(f"{request.currency!r} is no currency of the book or of ISO 4217.")
        book.decimals[currency] = decimals
    amount = _minor(request.amount, book.decimals.get(currency or record.currency, 0))
    return resolution.resolve(book, record, request.decision, amount, currency)


def write_off(caller: Caller, request: WriteOffRequest) -> WrittenOff:
    """Take an amount off an invoice for good. An export that still lists it lags."""
    name, given = request.book, request.id
    require(caller, name, Right.CHANGE)
    require_book(caller.store, name)
    with new_event(caller, name, "write-off", dry_run=request.dry_run) as book:
        exception = book.exceptions.get(given.capitalize())
        if exception and exception.status != "open":
            raise InputError(f"The exception {exception.id} is {exception.status} already.")
        about = exception or named_invoice(book, given)
        amount = _minor(request.amount, book.decimals.get(about.currency, 0))
        record = rulings.write_off(book, about, amount, request.code, request.reason)
        describe_decisions(book, [record], request.reason)
    invoice = book.invoices[record.invoice]
    is_held = invoice.terms.hold or invoice.id in book.held_invoices()
    return WrittenOff(Change.of(book), record, invoice, is_held)


def describe_decisions(book: Book, records: Sequence[ExceptionRecord], reason: str) -> None:
    """Approvers and auditors read the event, so it says what each decision does to the money."""
    lines = []
    for record in records[:_DECISIONS_DESCRIBED]:
        text = f"{record.id} ({choices(record).get(record.decision, 'another amount is open')})"
        if record.kind == WRITE_OFF:
            text = f"{book.money(record.amount_minor, record.currency)} off, as {record.code}"
        if record.effect:
            before, after = (book.money(x.payable_minor, x.currency) for x in record.effect)
            lines.append(
                f"{text}. {name_invoice(record.effect[1])} had {before} to pay, and has {after}."
            )
        else:
            lines.append(f"{text}. {record.detail}")
    if more := records[_DECISIONS_DESCRIBED:]:
        lines.append(f"Likewise {', '.join(record.id for record in more)}.")
    lines += [f"Reason: {reason}"] if reason else []
    book.event = book.event._replace(what=" ".join(lines))


def _minor(amount: str | None, decimals: int) -> int | None:
    if amount is None:
        return None
    if not re.fullmatch(r"-?[0-9]{1,20}(\.[0-9]{1,20})?", amount.strip()):
        raise InputError(f"The amount {amount!r} is not written as digits with a decimal point.")
    return to_minor(Decimal(amount), decimals, "The amount")
