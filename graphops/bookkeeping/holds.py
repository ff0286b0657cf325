"""Holds that people put on invoices: a treasurer's, and a party's dispute. No export lifts them."""

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import (
    DISPUTE,
    DISPUTE_REASONS,
    HOLD,
    PARTY_HOLD,
    about_invoice,
    linked,
    name_invoice,
)
from graphops.bookkeeping.records import Comment, ExceptionRecord, Invoice
from graphops.errors import InputError

MOST_COMMENTS = 200


def hold_invoice(book: Book, invoice: Invoice, reason: str) -> ExceptionRecord:
    """Hold the invoice. One that is held already keeps its hold, and with that its age."""
    _require_open(invoice)
    record = linked(about_invoice(HOLD, invoice, f"is on hold: {reason}"), invoice)
    _note_in_flight(book, invoice)
    return book.open_exception(HOLD, invoice.id) or book.raise_exception(record, book.event.number)


def hold_party(book: Book, party: str, reason: str) -> ExceptionRecord:
    """Hold all that the party owes or is owed, also what is loaded later."""
    detail = f"All that {party!r} owes or is owed is on hold: {reason}"
    record = ExceptionRecord("", PARTY_HOLD, party, detail, party)
    released = book.instructions.where("released_party", party)
    if sent := [sent.id for sent in released if sent.role != "netted"]:
        book.note("A hold does not stop the payments in flight.", "released", id=sent[0])
    known = book.open_exception(PARTY_HOLD, party)
    return known or book.raise_exception(record, book.event.number)


def lift(book: Book, record: ExceptionRecord) -> ExceptionRecord:
    book.end_exception(record._replace(status="resolved", decision="pay"))
    return book.exceptions[record.id]


def dispute(book: Book, invoice: Invoice, party: str, code: str, text: str) -> ExceptionRecord:
    """Hold the invoice for one of its parties, unless that party's dispute is open already."""
    _require_open(invoice)
    subject = repr((invoice.id, "debtor" if party == invoice.debtor else "creditor"))
    if known := book.open_exception(DISPUTE, subject):
        said = [(earlier.by, earlier.text) for earlier in known.comments]
        return (
            known
            if not text or (book.event.by, text) in said
            else comment(book, known, party, text)
        )
    for earlier in book.exceptions.values():
        effect = earlier.effect if (earlier.kind, earlier.subject) == (DISPUTE, subject) else None
        if effect and not _has_changed(effect[1], invoice, party):
            raise InputError(
                "A treasurer has decided that party's dispute of this invoice, and its amount has "
                "not changed since."
            )
    detail = f"is disputed by {party!r}: {DISPUTE_REASONS[code]}."
    record = linked(about_invoice(DISPUTE, invoice, detail), invoice)
    comments = (Comment(book.event.by, party, book.event.at, text),) if text else ()
    record = record._replace(subject=subject, party=party, code=code, comments=comments)
    _note_in_flight(book, invoice)
    return book.raise_exception(record, book.event.number, book.modes.book_id)


def _has_changed(decided: Invoice, invoice: Invoice, party: str) -> bool:
    """A payment is no change, and nor is what the party has itself uploaded."""
    rise = invoice.amount_minor - decided.amount_minor
    is_uploaded = bool(invoice.ruling and invoice.ruling.is_by_upload)
    is_own = is_uploaded and (rise > 0) == (party == invoice.debtor)
    return invoice.currency != decided.currency or (rise != 0 and not is_own)


def comment(book: Book, record: ExceptionRecord, party: str, text: str) -> ExceptionRecord:
    if len(record.comments) >= MOST_COMMENTS:
        raise InputError(f"The dispute has {MOST_COMMENTS} comments, and takes no more.")
    added = Comment(book.event.by, party, book.event.at, text)
    book.exceptions[record.id] = record._replace(comments=(*record.comments, added))
    return book.exceptions[record.id]


def withdraw_dispute(book: Book, record: ExceptionRecord) -> ExceptionRecord:
    book.end_exception(record._replace(status="cleared", decision="withdrawn"))
    return book.exceptions[record.id]


def follow_replacements(book: Book) -> None:
    """An export may withdraw a held invoice and list it anew, as in another currency."""
    records = book.open_exceptions([HOLD, DISPUTE])
    book.invoices.read_keys(record.invoice for record in records)
    for record in records:
        held = book.invoices.get(record.invoice)
        if not (held and held.has_left_export):
            continue
        added = (entry.subject for entry in book.entries if entry.kind == "loaded")
        heirs = [name for name in added if _replaces(book.invoices[name], held)]
        if heirs := [name for name in (*heirs, held.same_as) if name and name not in record.holds]:
            book.exceptions[record.id] = record._replace(holds=(*record.holds, *heirs))


def _replaces(new: Invoice, old: Invoice) -> bool:
    is_alike = bool(old.number) or new.terms.due_date == old.terms.due_date
    return (new.debtor, new.creditor, new.number) == (
        old.debtor,
        old.creditor,
        old.number,
    ) and is_alike


def _require_open(invoice: Invoice) -> None:
    if not invoice.open_minor:
        raise InputError(f"{name_invoice(invoice)} has nothing open.")


def _note_in_flight(book: Book, invoice: Invoice) -> None:
    if invoice.in_flight_minor:
        sent = book.money(invoice.in_flight_minor, invoice.currency)
        book.note(f"{name_invoice(invoice)} has {sent} in flight, which this does not stop.")
