"""Returns of payments that were made by hand, and that the book was only told of."""

from graphops.bookkeeping.banking.linking import LATE_RETURN
from graphops.bookkeeping.banking.other_payments import payments_between
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.evidence import OtherPayment
from graphops.bookkeeping.exceptions import BANK_ENTRY
from graphops.bookkeeping.indexes import short_id
from graphops.bookkeeping.records import ExceptionRecord, Payment


def question_returns(book: Book) -> None:
    """Such a payment has no id of ours, so a person says whether the return is its own."""
    returns = [transfer for transfer in book.other_payments.values() if transfer.is_return]
    for back in returns:
        by_hand = (paid for paid in payments_between(book, back) if not paid.instruction)
        fitting = [paid for paid in by_hand if _may_return(back, paid)]
        if any(map(book.reversal_of, fitting)):
            book.clear_exception(BANK_ENTRY, back.id)
        elif fitting:
            payment = fitting[-1]
            detail = (
                f"{book.money(back.amount_minor, back.currency)} came back on {back.day}. It may "
                f"be the payment {payment.id} from {payment.debtor!r} to {payment.creditor!r} of "
                f"{payment.date}, which the book did not send. If so, reverse that."
            )
            about = *payment.pair, back.amount_minor
            book.raise_exception(ExceptionRecord("", BANK_ENTRY, back.id, detail, *about))


def _may_return(back: OtherPayment, payment: Payment) -> bool:
    """A return may have lost a fee. Without the payment's reference, it must come in time."""
    parties = zip((back.payer, back.payee, back.currency), payment.pair, strict=True)
    if payment.date > back.day or any(named not in ("", own) for named, own in parties):
        return False
    if not payment.amount_minor <= 2 * back.amount_minor <= 2 * payment.amount_minor:
        return False
    if back.sender_id and payment.reference:
        return short_id(back.sender_id) == short_id(payment.reference)
    return back.day <= payment.date + LATE_RETURN
