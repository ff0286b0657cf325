"""Comparing an export's amount for a known invoice with what the book has done to it."""

import datetime as dt

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import AMOUNT, LATE_REPORT, REOPENED, about_invoice
from graphops.bookkeeping.movements import PAYMENT_KINDS, explain, total
from graphops.bookkeeping.netting.rounds import is_of_round
from graphops.bookkeeping.records import WITHDRAWN, Difference, Invoice, Movement, Row


class _Unclear(Exception):
    """The amount could mean two things. The message completes a sentence about the invoice."""


def accept_amount(book: Book, invoice: Invoice, row: Row) -> None:
    """Take the row's amount if its meaning is certain, and else hold the invoice."""
    if not row.amount_minor and not row.is_open_amount:
        withdraw(book, invoice, row.as_of)
        return
    invoice = _listed_again(book, invoice)
    try:
        accepted = _accepted(book, invoice, row)
    except _Unclear as unclear:
        amounts = (row.amount_minor, invoice.exported_minor, invoice.open_minor)
        now, before, still_open = (book.money(each, row.currency) for each in amounts)
        detail = f"is exported at {now}, after {before}, and has {still_open} open. {unclear}"
        facts = invoice.exported_minor, row.amount_minor
        book.raise_exception(about_invoice(AMOUNT, invoice, detail, row), *facts)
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
    book.clear_exception(LATE_REPORT, invoice.id)
    if _is_reopened(invoice):
        _question_reopened(book, invoice, "has left the export")
        return False
    book.clear_exception(REOPENED, invoice.id)
    if not invoice.payable_minor and invoice.has_left_export:
        return False
    if not invoice.open_minor and invoice.amount_minor:
        return False
    close(book, invoice, as_of)
    return bool(invoice.payable_minor or not invoice.amount_minor)


def close(book: Book, invoice: Invoice, as_of: dt.date | None) -> None:
    amount = invoice.payable_minor
    difference = Difference(-amount, book.event.book_version, as_of, WITHDRAWN)
    closed = invoice._replace(
        amount_minor=invoice.amount_minor - amount,
        open_minor=invoice.open_minor - amount,
        as_of=as_of or invoice.as_of,
        unexplained=(*invoice.unexplained, difference),
    )
    book.put_invoice(closed, "withdrawn")


def _listed_again(book: Book, invoice: Invoice) -> Invoice:
    """Give back what a withdrawal took, now that the export has the invoice again."""
    if not invoice.has_left_export:
        return invoice
    amount = -total(each for each in invoice.unexplained if each.key == WITHDRAWN)
    restored = invoice._replace(
        amount_minor=invoice.amount_minor + amount,
        open_minor=invoice.open_minor + amount,
        unexplained=tuple(each for each in invoice.unexplained if each.key != WITHDRAWN),
    )
    return book.put_invoice(restored, "listed again")


def _is_reopened(invoice: Invoice) -> bool:
    """Whether it is payable because a payment failed, which the accounts may not know."""
    return invoice.payable_minor > 0 and any(each.kind == "reopened" for each in invoice.unposted)


def _question_reopened(book: Book, invoice: Invoice, predicate: str) -> None:
    failed = [each.key for each in invoice.unposted if each.kind == "reopened"]
    amount = book.money(invoice.payable_minor, invoice.currency)
    detail = f"{predicate}, but {amount} is open after a payment failed or was reversed."
    book.raise_exception(about_invoice(REOPENED, invoice, detail), failed)


def _accepted(book: Book, invoice: Invoice, row: Row) -> Invoice:
    if row.is_open_amount:
        return _by_open_amount(book, invoice, row)
    if not invoice.is_open_amount:
        return _by_full_amount(book, invoice, row)
    # Exports have given this invoice's open amount so far, and this one gives no more than a sum.
    if row.amount_minor == invoice.exported_minor:
        return invoice
    rest = explain(invoice.unposted, row.amount_minor - invoice.exported_minor)
    if rest is not None:
        return _posted(invoice, row, rest)
    if row.amount_minor == invoice.amount_minor and (
        invoice.exported_minor or not invoice.unexplained
    ):
        return invoice
    raise _Unclear("Earlier exports gave its open amount, and this one does not say which it is.")


def _by_full_amount(book: Book, invoice: Invoice, row: Row) -> Invoice:
    change = row.amount_minor - invoice.exported_minor
    if not change:
        return invoice
    own = [each for each in invoice.unposted if each.kind != "credit"]
    is_ours = explain(own, change) is not None
    if is_ours and row.as_of:
        return _by_open_amount(book, invoice, row)
    if is_ours or (row.as_of and _settled_by(invoice, row.as_of)):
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


def _by_open_amount(book: Book, invoice: Invoice, row: Row) -> Invoice:
    if row.as_of:
        return _by_dated_amount(book, invoice, row, row.as_of)
    change = row.amount_minor - invoice.exported_minor
    rest = explain(invoice.unposted, change)
    if rest is not None:
        return _posted(invoice, row, rest)
    if not row.amount_minor:
        return _paid_off(book, invoice, row)
    outstanding = [each for each in invoice.unposted if each.kind != "credit"]
    if outstanding or book.sent_for[invoice.id]:
        raise _Unclear(
            "The book's own payments and set-offs do not explain that, and the export has no date."
        )
    if change > 0 and invoice.open_minor != invoice.amount_minor:
        raise _Unclear("The export has no date, and may be an old one. Or a payment came back.")
    return _changed_elsewhere(book, _posted(invoice, row, list(invoice.unposted)), row, change)


def _by_dated_amount(book: Book, invoice: Invoice, row: Row, as_of: dt.date) -> Invoice:
    """The export includes every payment up to its day, and no later one.

    No bank tells the accounts of a netted payment, so it may be posted late, like a set-off.
    """
    settled = _settled_by(invoice, as_of)
    included = [each for each in settled if not is_of_round(each)]
    change = row.amount_minor - invoice.exported_minor - total(included)
    later = [x for x in invoice.unposted if x.kind in ("paid", "reopened") and x not in settled]
    undecided = [each for each in invoice.unposted if each not in included and each not in later]
    rest = explain(undecided, change)
    if rest is not None:
        shown = [each for each in undecided if each not in rest]
        still = [each for each in invoice.unposted if each in rest or each in later]
        book.clear_exception(LATE_REPORT, invoice.id)
        return _discharged(book, _posted(invoice, row, still), shown, as_of)
    if not row.amount_minor:
        return _paid_off(book, invoice, row)
    lagging = explain(invoice.unposted, row.amount_minor - invoice.exported_minor)
    is_lagging = lagging is not None and any(each in lagging and each.day for each in included)
    if is_lagging or _could_lack_payment(book, invoice, included, change):
        raise _Unclear(f"It is dated {as_of}, but seems to lack a payment or return before that.")
    if lagging is not None and not change < 0:
        return _posted(invoice, row, lagging)
    could_be_shown = (each.day and each.day <= as_of for each in undecided if each.kind != "credit")
    if any(could_be_shown) or (change > 0 and book.sent_for[invoice.id]):
        raise _Unclear("It may or may not include a set-off, or a payment that is in flight.")
    return _changed_elsewhere(book, _posted(invoice, row, [*later, *undecided]), row, change)


def _could_lack_payment(book: Book, invoice: Invoice, included: list[Movement], rise: int) -> bool:
    """Whether a rise could be a payment that is posted out of turn, and would be made again."""
    paid = [-each.amount_minor for each in included if each.kind == "paid"]
    held = book.open_exception(AMOUNT, invoice.id)
    is_date_in_doubt = bool(held and held.row and held.row.as_of)
    return rise in paid or (rise > 0 and bool(paid) and is_date_in_doubt)


def _settled_by(invoice: Invoice, day: dt.date) -> list[Movement]:
    """The payments and returns up to that day. A failure with no day goes with its payment."""
    settled = [each for each in invoice.unposted if each.kind in ("paid", "reopened")]
    paid = {each.key for each in settled if each.kind == "paid" and (each.day or day) <= day}
    return [each for each in settled if (each.day <= day if each.day else each.key in paid)]


def _posted(invoice: Invoice, row: Row, rest: list[Movement]) -> Invoice:
    return invoice._replace(
        exported_minor=row.amount_minor, is_open_amount=True, unposted=tuple(rest)
    )


def _discharged(book: Book, invoice: Invoice, shown: list[Movement], as_of: dt.date) -> Invoice:
    """A dated export settles the payments in flight that it shows, ahead of the bank's word."""
    ahead = [
        Difference(each.amount_minor, book.event.book_version, as_of, each.key)
        for each in shown
        if each.kind == "in_flight" and each.day and each.day <= as_of
    ]
    if invoice.open_minor + total(ahead) < 0:
        return invoice
    return invoice._replace(
        open_minor=invoice.open_minor + total(ahead), unexplained=(*invoice.unexplained, *ahead)
    )


def _paid_off(book: Book, invoice: Invoice, row: Row) -> Invoice:
    """Nothing is open, by the export. Whoever paid the rest, it must not be paid again."""
    if _is_reopened(invoice):
        return invoice
    amount = invoice.payable_minor
    difference = Difference(-amount, book.event.book_version, row.as_of)
    return _posted(invoice, row, [])._replace(
        open_minor=invoice.open_minor - amount,
        unexplained=(*invoice.unexplained, difference) if amount else invoice.unexplained,
    )


def _changed_elsewhere(book: Book, invoice: Invoice, row: Row, change: int) -> Invoice:
    if invoice.payable_minor + change < 0:
        raise _Unclear("It fell by more than the book has left to pay on it.")
    if change < 0 and _could_be_misplaced(book, invoice, change):
        raise _Unclear("It fell by just what the book has paid on another invoice of the pair.")
    changed = invoice._replace(
        amount_minor=invoice.amount_minor + max(change, 0), open_minor=invoice.open_minor + change
    )
    if change > 0 and invoice.open_minor == invoice.amount_minor:
        return changed
    difference = Difference(change, book.event.book_version, row.as_of)
    return changed._replace(unexplained=(*invoice.unexplained, difference))


def _could_be_misplaced(book: Book, invoice: Invoice, fall: int) -> bool:
    """Whether the accounts may have posted one of our payments to this invoice instead."""
    return any(
        movement.amount_minor == fall and movement.kind in PAYMENT_KINDS
        for other in book.invoices_of(invoice.pair)
        if other.id != invoice.id and other.is_open_amount and not other.has_left_export
        for movement in other.unposted
    )
