"""Closing an invoice that nobody has paid, and opening it again."""

import datetime as dt

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.movements import total
from graphops.bookkeeping.records import WITHDRAWN, Difference, Invoice


def close(book: Book, invoice: Invoice, as_of: dt.date | None) -> None:
    """Withdraw what is payable. What is in flight stays, so that a rejection can reopen it."""
    amount = invoice.payable_minor
    difference = Difference(-amount, book.event.book_version, as_of, WITHDRAWN)
    closed = invoice._replace(
        amount_minor=invoice.amount_minor - amount,
        open_minor=invoice.open_minor - amount,
        as_of=as_of or invoice.as_of,
        unexplained=(*invoice.unexplained, difference),
        maybe_unposted=() if amount else invoice.maybe_unposted,
    )
    book.put_invoice(closed, "withdrawn")


def listed_again(book: Book, invoice: Invoice) -> Invoice:
    """Give back what a withdrawal took, now that the export has the invoice again."""
    if not invoice.has_left_export:
        return invoice
    amount = -total(change for change in invoice.unexplained if change.key == WITHDRAWN)
    restored = invoice._replace(
        amount_minor=invoice.amount_minor + amount,
        open_minor=invoice.open_minor + amount,
        unexplained=tuple(change for change in invoice.unexplained if change.key != WITHDRAWN),
    )
    return book.put_invoice(restored, "listed again")
