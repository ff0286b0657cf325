"""Undoing a payment by a new entry: it came back, or it was never made."""

import datetime as dt
from typing import cast

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.cash import account_of, move_cash
from graphops.bookkeeping.credit_notes import take_back_overpayment
from graphops.bookkeeping.exceptions import OVERPAID
from graphops.bookkeeping.movements import absorb, joined_shares, split_shares, total, with_movement
from graphops.bookkeeping.payments import invoices_in, is_notified, move_both, reserve
from graphops.bookkeeping.records import Difference, Invoice, Movement, Payment, Status


def book_return(
    book: Book, payment: Payment, day: dt.date, reason: str, *, by_evidence: bool = False
) -> Payment:
    """The money came back on that day, so its invoices are open again."""
    reversal = _reverse(book, payment, day, by_evidence)
    sent = book.instructions.get(payment.instruction)
    if sent and sent.status == "settled":
        book.put_instruction(sent._replace(status="returned", reason=reason))
    return reversal


def take_back_payment(book: Book, payment: Payment, *, by_evidence: bool = False) -> Payment:
    """The payment was never made. Its instruction is again as it was, since it may yet be."""
    reversal = _reverse(book, payment, None, by_evidence)
    if sent := book.instructions.get(payment.instruction):
        settled = sent.settled_minor - payment.amount_minor
        part = min(sent.settled_minor, sent.amount_minor) - min(settled, sent.amount_minor)
        shares = split_shares(payment.shares, part)[0]
        status = cast(Status, payment.instruction_was)
        is_stale_draft = status == "draft" and not book.runs[sent.run_id].is_latest
        restored = sent._replace(
            settled_minor=settled,
            shares=joined_shares(shares, sent.shares),
            status=status if sent.status == "settled" and part else sent.status,
            debited_on=None,
            credited_on=None,
        )
        if restored.status == "released" or (is_stale_draft and restored.status == "draft"):
            reserve(book, restored, None if is_stale_draft else shares)
        else:
            book.put_instruction(restored)
    return reversal


def _reverse(
    book: Book, payment: Payment, returned_on: dt.date | None, by_evidence: bool
) -> Payment:
    reversal = book.add_payment(
        payment._replace(
            amount_minor=-payment.amount_minor,
            date=returned_on or payment.date,
            shares=tuple((invoice_id, -share) for invoice_id, share in payment.shares),
            shown=(),
            excess_minor=-payment.excess_minor,
            included_minor=-payment.included_minor,
            reverses=payment.id,
            is_return=returned_on is not None,
            by_evidence=by_evidence,
        )
    )
    # What an export had shown before a mistaken report still stands without that report.
    shown = {} if returned_on else dict(payment.shown)
    for invoice, share in invoices_in(book, payment.shares, payment.pair):
        if fall := shown.get(invoice.id, 0):
            difference = Difference(-fall, book.event.book_version)
            invoice = invoice._replace(unexplained=(*invoice.unexplained, difference))
        kind = "return" if returned_on else "reversal"
        book.put_invoice(_reopened(invoice, share - fall, payment, returned_on), kind, reversal.id)
    book.clear_exception(OVERPAID, payment.id)
    take_back_overpayment(book, payment)
    if returned_on:
        move_both(book, reversal, "return")
    elif not payment.keeps_cash:
        _undo_cash(book, payment, reversal)
    return reversal


def _reopened(invoice: Invoice, amount: int, payment: Payment, day: dt.date | None) -> Invoice:
    """The invoice with so much open again, unless a later export has risen by it already."""

    def is_later_rise(change: Difference) -> bool:
        if not day:
            return change.amount_minor > 0 and change.version > payment.book_version
        return change.amount_minor > 0 and (not change.as_of or day <= change.as_of)

    invoice, taken = absorb(invoice, amount, is_later_rise)
    key, is_netted = payment.instruction or payment.id, payment.role == "netted"
    return with_movement(invoice, Movement(key, "reopened", amount - total(taken), day, is_netted))


def _undo_cash(book: Book, payment: Payment, reversal: Payment) -> None:
    sent = book.instructions.get(payment.instruction)
    if sent and sent.cash_moves is not None:
        return
    sides = (
        (payment.debtor, payment.amount_minor, sent.debited_on if sent else None),
        (payment.creditor, -payment.amount_minor, sent.credited_on if sent else None),
    )
    for entity, amount, seen_on in sides:
        holder = entity, payment.currency
        if not is_notified(book, payment, holder, -amount, undone=1):
            day = seen_on or payment.date
            undo_move(book, holder, amount, day, payment.book_version, reversal.id)


def undo_move(
    book: Book, holder: tuple[str, str], amount: int, day: dt.date, version: int, cause: str
) -> None:
    """Take back a move that never happened, unless a balance has replaced it since."""
    account = account_of(book, holder)
    if not (account.is_undated and account.stated_version > version):
        move_cash(book, holder, amount, day, "reversal", cause)
