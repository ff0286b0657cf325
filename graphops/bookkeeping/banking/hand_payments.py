"""Returns of payments that were made by hand, and that the book was only told of."""

from graphops.bookkeeping.banking.linking import LATE_RETURN
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.evidence import OtherPayment
from graphops.bookkeeping.exceptions import BANK_ENTRY
from graphops.bookkeeping.records import ExceptionRecord, Payment


def question_returns(book: Book) -> None:
    """Such a payment has no id of ours, so a person says whether the return is its own."""
    returns = [transfer for transfer in book.other_payments.values() if transfer.is_return]
    by_hand = [paid for paid in book.payments.values() if returns and not paid.instruction]
    for back in returns:
        fitting = [paid for paid in by_hand if _may_return(back, paid)]
        if any(map(book.reversal_of, fitting)):
            book.clear_exception(BANK_ENTRY, back.id)
        elif fitting:
            payment = fitting[-1]
            detail = (
                f"{book.money(back.amount_minor, back.currency)} came back from {back.payee!r} to "
                f"{back.payer!r} on {back.day}. It may be the payment {payment.id} of "
                f"{payment.date}, which was made by hand. If so, reverse that."
            )
            about = *payment.pair, back.amount_minor
            book.raise_exception(ExceptionRecord("", BANK_ENTRY, back.id, detail, *about))


def _may_return(back: OtherPayment, payment: Payment) -> bool:
    """A return may have lost a fee. Without the payment's reference, it must come in time."""
    if payment.pair != (back.payer, back.payee, back.currency) or payment.date > back.day:
        return False
    if not payment.amount_minor <= 2 * back.amount_minor <= 2 * payment.amount_minor:
        return False
    if back.sender_id and payment.reference:
        return back.sender_id == payment.reference
    return back.day <= payment.date + LATE_RETURN
