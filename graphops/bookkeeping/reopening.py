"""Reversing a person's decision: a hold, a dispute, a write-off, or the end of an exception."""

from graphops.bookkeeping import exceptions as kinds
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import name_invoice
from graphops.bookkeeping.records import Event, ExceptionRecord, Invoice
from graphops.bookkeeping.rulings import in_currency
from graphops.errors import InputError

_RAISING = ("hold", "dispute")
_ENDING = ("resolve", "unhold", "withdraw-dispute", "write-off", "upload", "accept")
_OF_PEOPLE = (kinds.HOLD, kinds.PARTY_HOLD, kinds.DISPUTE, kinds.WRITE_OFF)
# Other decisions add invoices or credits, merge parties or book a bank's entries.
_ON_ONE_INVOICE = (kinds.AMOUNT, kinds.REOPENED, kinds.LATE_REPORT, kinds.UPLOAD)


def reverse_decisions(book: Book, event: Event) -> tuple[ExceptionRecord, ...]:
    """Put back what the event raised or ended. Returns those exceptions, as they now are."""
    records = list(book.exceptions.values())
    if event.kind in _RAISING:
        undone = [x for x in records if x.raised_by == event.number and x.kind in _OF_PEOPLE]
        for record in undone:
            if record.status != "open":
                raise InputError(f"The {record.kind} {record.id} has ended in E{record.ended_by}.")
            book.clear_exception(record.kind, record.subject)
    elif event.kind in _ENDING:
        undone = [record for record in records if record.ended_by == event.number]
        for record in undone:
            _require_reversible(record)
        # An upload may change an invoice's amount and then its due date.
        for record in sorted(undone, key=lambda record: record.code != "due-date"):
            _reopen(book, record)
    else:
        raise InputError(
            f"The {event.kind} {event.id} has no payment, set-off or decision to reverse."
        )
    return tuple(book.exceptions[record.id] for record in undone)


def _require_reversible(record: ExceptionRecord) -> None:
    is_plain = record.kind in _OF_PEOPLE or record.kind.startswith(kinds.FROM_EXPORT)
    is_plain |= (record.kind, record.decision) == (kinds.UPLOAD, "refuse")
    has_effect = record.kind in _ON_ONE_INVOICE and record.effect
    if record.status == "resolved" and not (is_plain or has_effect):
        raise InputError(
            f"The decision {record.decision!r} on the exception {record.id} ({record.kind}) cannot "
            "be reversed."
        )


def _reopen(book: Book, record: ExceptionRecord) -> None:
    if record.effect and record.effect[0] != record.effect[1]:
        _undo(book, *record.effect, record.id)
    if record.kind == kinds.WRITE_OFF:
        book.exceptions[record.id] = record._replace(status="cleared", ended_by=book.event.number)
        return
    book.reopen_exception(record)
    if record.invoice:
        book.put_invoice(book.invoices[record.invoice])


def _undo(book: Book, before: Invoice, after: Invoice, cause: str) -> None:
    """Take the decision's change out of the invoice, and leave what has happened to it since."""
    now = book.invoices[after.id]
    ruled_by, ruled_by_now = (x.ruling.event if x.ruling else 0 for x in (after, now))
    if ruled_by_now > ruled_by:
        raise InputError(f"{name_invoice(now)} was decided again. Reverse E{ruled_by_now} first.")
    has_queues = (before.unposted, before.unexplained) != (after.unposted, after.unexplained)
    has_moved = (now.unposted, now.unexplained) != (after.unposted, after.unexplained)
    is_overtaken = ruled_by_now != ruled_by or now.currency != after.currency
    if is_overtaken or now.has_left_export > after.has_left_export or (has_queues and has_moved):
        raise InputError(
            f"{name_invoice(now)} has changed since, so the decision cannot be reversed."
        )
    if before.currency != after.currency:
        now = in_currency(book, now, before.currency, before.open_minor, cause)
        after = now
    open_minor = now.open_minor + before.open_minor - after.open_minor
    if open_minor < now.in_flight_minor:
        raise InputError(
            f"{name_invoice(now)} has been paid or sent on the strength of that decision. Cancel "
            "or reverse the payment first."
        )
    restored = now._replace(
        open_minor=open_minor,
        amount_minor=now.amount_minor + before.amount_minor - after.amount_minor,
        exported_minor=now.exported_minor + before.exported_minor - after.exported_minor,
        allowed_minor=now.allowed_minor + before.allowed_minor - after.allowed_minor,
        unposted=before.unposted if has_queues else now.unposted,
        unexplained=before.unexplained if has_queues else now.unexplained,
        terms=now.terms if before.terms == after.terms else before.terms,
        ruling=before.ruling if before.ruling != after.ruling else now.ruling,
    )
    book.put_invoice(restored, "decision reversed", cause)
