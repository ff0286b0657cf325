"""Comparing an export's amount for a known invoice with what the book has done to it.

A change that the book's own movements explain is only the accounts catching up. Any other change
is taken as news if it can mean nothing else. Otherwise the invoice is held for a person.
"""

import datetime as dt

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.credit_notes import misplaced_notes
from graphops.bookkeeping.exceptions import AMOUNT, LATE_REPORT, REOPENED, about_invoice
from graphops.bookkeeping.movements import PAYMENT_KINDS, explain, of_kinds, total
from graphops.bookkeeping.records import Difference, Invoice, Movement, Row
from graphops.bookkeeping.withdrawals import close, listed_again


class _Unclear(Exception):
    """The amount could mean two things. The message says why, and ends the exception's text."""


def accept_amount(book: Book, invoice: Invoice, row: Row) -> None:
    """Take the row's amount if its meaning is certain, and else hold the invoice."""
    if not row.amount_minor and not row.is_open_amount:
        withdraw(book, invoice, row.as_of)
        return
    invoice = listed_again(book, invoice)
    try:
        accepted = _accepted(book, invoice, row)
    except _Unclear as unclear:
        _question_amount(book, invoice, row, str(unclear))
        return
    book.clear_exception(AMOUNT, invoice.id)
    accepted = accepted._replace(as_of=row.as_of or invoice.as_of)
    if accepted != invoice:
        kind = "export" if accepted.is_open_amount else "amended"
        invoice = book.put_invoice(accepted, kind)
    if not row.amount_minor and _is_reopened(invoice):
        _question_reopened(book, invoice, "is exported as settled")
    else:
        book.clear_exception(REOPENED, invoice.id)


def withdraw(book: Book, invoice: Invoice, as_of: dt.date | None) -> bool:
    """Close what is payable of an invoice that has left the export. Returns whether any was."""
    book.clear_exception(AMOUNT, invoice.id)
    if as_of:
        # An undated export may be an old one, and the next may list the invoice again.
        book.clear_exception(LATE_REPORT, invoice.id)
    if _is_reopened(invoice):
        _question_reopened(book, invoice, "has left the export")
        return False
    book.clear_exception(REOPENED, invoice.id)
    was_closed = invoice.has_left_export and not invoice.payable_minor
    is_settled = invoice.amount_minor and not invoice.open_minor
    if was_closed or is_settled:
        return False
    close(book, invoice, as_of)
    return bool(invoice.payable_minor or not invoice.amount_minor)


def _failures(invoice: Invoice) -> list[str]:
    """The keys of the failed payments that the accounts may still count as made."""
    unposted = (failure.key for failure in of_kinds(invoice.unposted, "reopened"))
    return [*invoice.maybe_unposted, *unposted]


def _is_reopened(invoice: Invoice) -> bool:
    return invoice.payable_minor > 0 and bool(_failures(invoice))


def _question_amount(book: Book, invoice: Invoice, row: Row, why: str) -> None:
    amounts = row.amount_minor, invoice.exported_minor, invoice.open_minor
    now, before, still_open = (book.money(amount, row.currency) for amount in amounts)
    detail = f"is exported at {now}, after {before}, and has {still_open} open. {why}"
    record = about_invoice(AMOUNT, invoice, detail, row)
    facts: list[object] = [invoice.exported_minor, row.amount_minor]
    # Once a person has given the amount, the same change of the export is a new question.
    is_change = row.amount_minor != invoice.exported_minor
    while is_change and book.decision_on(record, *facts) in ("amount", "export"):
        facts.append("again")
    book.raise_exception(record, *facts)


def _question_reopened(book: Book, invoice: Invoice, predicate: str) -> None:
    amount = book.money(invoice.payable_minor, invoice.currency)
    detail = f"{predicate}, but {amount} is open after a payment failed or was reversed."
    book.raise_exception(about_invoice(REOPENED, invoice, detail), _failures(invoice))


def _accepted(book: Book, invoice: Invoice, row: Row) -> Invoice:
    """The invoice as the row leaves it. Raises _Unclear."""
    if row.is_open_amount and row.as_of:
        return _by_dated_amount(book, invoice, row, row.as_of)
    if row.is_open_amount:
        return _by_undated_amount(book, invoice, row)
    if invoice.is_open_amount:
        return _by_unlabelled_amount(invoice, row)
    return _by_full_amount(book, invoice, row)


def _by_full_amount(book: Book, invoice: Invoice, row: Row) -> Invoice:
    """A new full amount amends the invoice, unless it looks like an open amount after all."""
    change = row.amount_minor - invoice.exported_minor
    if not change:
        return invoice
    # A lower amount may stand for notes that have left the export, and rise when they are back.
    used = {note.id for note in misplaced_notes(book, [invoice.id])}
    credits = [
        x for x in of_kinds(invoice.unposted, "credit") if x.key in used or x.amount_minor > 0
    ]
    if (not_shown := explain(credits, change)) is not None:
        unposted = list(invoice.unposted)
        for shown in credits[: len(credits) - len(not_shown)]:
            unposted.remove(shown)
        return invoice._replace(exported_minor=row.amount_minor, unposted=tuple(unposted))
    own = of_kinds(invoice.unposted, *PAYMENT_KINDS, "set_off")
    is_ours = explain([*own, *credits], change) is not None
    if is_ours and row.as_of:
        return _by_dated_amount(book, invoice, row, row.as_of)
    if is_ours or (row.may_be_balance and own) or (row.as_of and _settled_by(invoice, row.as_of)):
        raise _Unclear(
            "That may be its open amount or a new full amount, and the export does not say which."
        )
    if invoice.open_minor + change < 0:
        raise _Unclear("That is less than what has been settled on it.")
    return invoice._replace(
        amount_minor=invoice.amount_minor + change,
        open_minor=invoice.open_minor + change,
        exported_minor=row.amount_minor,
    )


def _by_unlabelled_amount(invoice: Invoice, row: Row) -> Invoice:
    """Earlier exports gave the open amount. This one has only `amount`, which may be either."""
    if row.amount_minor == invoice.exported_minor:
        return invoice
    unposted = explain(invoice.unposted, row.amount_minor - invoice.exported_minor)
    if unposted is not None:
        return _posted(invoice, row, unposted)
    was_closed_by_export = not invoice.exported_minor and invoice.unexplained
    if row.amount_minor == invoice.amount_minor and not was_closed_by_export:
        return invoice
    raise _Unclear("Earlier exports gave its open amount, and this one does not say which it is.")


def _by_undated_amount(book: Book, invoice: Invoice, row: Row) -> Invoice:
    """The export may be of any day, so other news counts only while nothing of ours is pending."""
    change = row.amount_minor - invoice.exported_minor
    unposted = explain(invoice.unposted, change)
    if unposted is not None:
        return _posted(invoice, row, unposted)
    if not row.amount_minor:
        return _paid_off(book, invoice, row)
    if of_kinds(invoice.unposted, *PAYMENT_KINDS, "set_off") or book.sent_for(invoice):
        raise _Unclear(
            "The book's own payments and set-offs do not explain that, and the export has no date."
        )
    if change > 0 and invoice.open_minor != invoice.amount_minor:
        raise _Unclear("The export has no date, and may be an old one. Or a payment came back.")
    return _changed_elsewhere(book, invoice, row, change, list(invoice.unposted))


def _by_dated_amount(book: Book, invoice: Invoice, row: Row, as_of: dt.date) -> Invoice:
    """The export includes every payment and return up to its day, and no later one.

    It is free to show the other movements or not: set-offs, credit notes, payments in flight, and
    netted payments, of which no bank tells the accounts.
    """
    settled = _settled_by(invoice, as_of)
    included = [move for move in settled if not move.is_netted]
    later = [move for move in of_kinds(invoice.unposted, "paid", "reopened") if move not in settled]
    optional = [move for move in invoice.unposted if move not in included and move not in later]
    change = row.amount_minor - invoice.exported_minor - total(included)
    not_shown = explain(optional, change)
    if not_shown is not None:
        shown = [move for move in optional if move not in not_shown]
        unposted = [move for move in invoice.unposted if move in not_shown or move in later]
        book.clear_exception(LATE_REPORT, invoice.id)
        return _settled_ahead_of_bank(book, _posted(invoice, row, unposted), shown, as_of)
    if not row.amount_minor:
        return _paid_off(book, invoice, row)
    # The amount does not fit its date. See whether it would fit another.
    if_undated = explain(invoice.unposted, row.amount_minor - invoice.exported_minor)
    is_behind = if_undated is not None and any(move in if_undated for move in included if move.day)
    if is_behind or _could_lack_payment(book, invoice, included, change):
        raise _Unclear(f"It is dated {as_of}, but seems to lack a payment or return before that.")
    if if_undated is not None and change > 0:
        return _posted(invoice, row, if_undated)
    if any(not move.day for move in of_kinds(included, "paid")):
        raise _Unclear("The book has less open than the last export, for a reason with no date.")
    days = (move.day for move in of_kinds(optional, *PAYMENT_KINDS, "set_off"))
    if any(day and day <= as_of for day in days) or (change > 0 and book.sent_for(invoice)):
        raise _Unclear("It may or may not include a set-off, or a payment that is in flight.")
    return _changed_elsewhere(book, invoice, row, change, [*later, *optional])


def _could_lack_payment(book: Book, invoice: Invoice, included: list[Movement], rise: int) -> bool:
    """Whether the accounts may have failed to post one of our payments, which looks like a rise.

    They may if the rise is exactly such a payment, or if their last dated export is in doubt too.
    """
    paid = [-payment.amount_minor for payment in of_kinds(included, "paid")]
    if rise <= 0 or not paid:
        return False
    held = book.open_exception(AMOUNT, invoice.id)
    return rise in paid or bool(held and held.row and held.row.as_of)


def _settled_by(invoice: Invoice, day: dt.date) -> list[Movement]:
    """The payments and returns up to that day. A failure with no day goes with its payment."""
    paid = {move.key for move in of_kinds(invoice.unposted, "paid") if (move.day or day) <= day}
    return [
        move
        for move in of_kinds(invoice.unposted, "paid", "reopened")
        if (move.day <= day if move.day else move.key in paid)
    ]


def _posted(invoice: Invoice, row: Row, unposted: list[Movement]) -> Invoice:
    """The invoice once the row has shown all of its movements but these.

    An undated row cannot prove that a failure is posted: an export from before the payment has
    the same amount.
    """
    shown = (move.key for move in of_kinds(invoice.unposted, "reopened") if move not in unposted)
    return invoice._replace(
        exported_minor=row.amount_minor,
        is_open_amount=True,
        unposted=tuple(unposted),
        maybe_unposted=() if row.as_of else (*invoice.maybe_unposted, *shown),
    )


def _settled_ahead_of_bank(
    book: Book, invoice: Invoice, shown: list[Movement], as_of: dt.date
) -> Invoice:
    """Take off the payments in flight that a dated export shows, though no bank has yet."""
    ahead = [
        Difference(sent.amount_minor, book.event.book_version, as_of, sent.key)
        for sent in of_kinds(shown, "in_flight")
        if sent.day and sent.day <= as_of
    ]
    if invoice.open_minor + total(ahead) < 0:
        return invoice
    return invoice._replace(
        open_minor=invoice.open_minor + total(ahead), unexplained=(*invoice.unexplained, *ahead)
    )


def _paid_off(book: Book, invoice: Invoice, row: Row) -> Invoice:
    """The export says that nothing is open. Whoever paid the rest, it must not be paid again."""
    if _is_reopened(invoice):
        return invoice
    amount = invoice.payable_minor
    difference = Difference(-amount, book.event.book_version, row.as_of)
    return _posted(invoice, row, [])._replace(
        open_minor=invoice.open_minor - amount,
        unexplained=(*invoice.unexplained, difference) if amount else invoice.unexplained,
    )


def _changed_elsewhere(
    book: Book, invoice: Invoice, row: Row, change: int, unposted: list[Movement]
) -> Invoice:
    """Accept a change that is none of the book's, and keep it in case a report explains it."""
    if invoice.payable_minor + change < 0:
        raise _Unclear("It fell by more than the book has left to pay on it.")
    if any(credit.amount_minor > 0 for credit in of_kinds(unposted, "credit")):
        raise _Unclear("It may or may not have risen by a credit note that is open again.")
    if change < 0 and invoice.maybe_unposted:
        raise _Unclear("The accounts may still count a payment that failed.")
    if change < 0 and _could_be_misplaced(book, invoice, change):
        raise _Unclear("It fell by just what the book has paid on another invoice of the pair.")
    changed = _posted(invoice, row, unposted)._replace(
        amount_minor=invoice.amount_minor + max(change, 0), open_minor=invoice.open_minor + change
    )
    is_untouched = invoice.open_minor == invoice.amount_minor
    if change > 0 and is_untouched:
        return changed
    difference = Difference(change, book.event.book_version, row.as_of)
    return changed._replace(unexplained=(*invoice.unexplained, difference))


def _could_be_misplaced(book: Book, invoice: Invoice, fall: int) -> bool:
    """Whether the accounts may have posted one of our payments to this invoice instead."""
    paid = book.invoices.where("unposted_payment", (invoice.pair, fall))
    return any(other.id != invoice.id for other in paid)
