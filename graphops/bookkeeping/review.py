"""What follows from any change to a book."""

from collections import Counter

from graphops.bookkeeping import credit_notes, holds
from graphops.bookkeeping import exceptions as kinds
from graphops.bookkeeping.banking.hand_payments import question_returns
from graphops.bookkeeping.banking.holders import keep_sent_accounts
from graphops.bookkeeping.banking.other_payments import review_other_payments
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.controls.requests import require_approval
from graphops.bookkeeping.exports import differences, misposted
from graphops.bookkeeping.exports.open_amounts import accept_amount
from graphops.bookkeeping.netting.centre_cover import question_cover
from graphops.bookkeeping.netting.rounds import follow_transfers
from graphops.bookkeeping.postings import post_event
from graphops.bookkeeping.records import Invoice
from graphops.bookkeeping.release_log import RECOVERY, hold_lost_pairs
from graphops.bookkeeping.uploads.agreement import follow_uploads


def review(book: Book) -> None:
    """Finish an event: a late report may explain an exception, or free an invoice for a credit."""
    require_approval(book)
    follow_transfers(book)
    for record in book.open_exceptions([kinds.AMOUNT]):
        if record.row and record.subject in book.touched:
            accept_amount(book, book.invoices[record.subject], record.row)
    about_payable = book.open_exceptions(
        [kinds.REOPENED, kinds.POSSIBLE_DUPLICATE, kinds.RETIRED_CURRENCY]
    )
    book.invoices.read_keys(record.subject for record in about_payable)
    for record in about_payable:
        if not book.invoices[record.subject].payable_minor:
            book.clear_exception(record.kind, record.subject)
    duplicates = book.open_exceptions([kinds.POSSIBLE_DUPLICATE])
    changes = _changes_of_open_amounts(book) if duplicates else Counter()
    for record in duplicates:
        # Its excess is out of date once the invoice has changed. The next release checks afresh.
        is_of_release = len(record.holds) == 1 and record.raised_by != book.event.number
        if is_of_release and record.subject in book.touched and changes[record.subject]:
            book.clear_exception(record.kind, record.subject)
    for record in book.open_exceptions([kinds.BANK_ENTRY]):
        # Graph schema 2 raised these with no evidence on record.
        sent = [book.instructions.get(name) for name in record.instructions if not record.source]
        if sent and not any(payment and payment.status == "released" for payment in sent):
            book.clear_exception(record.kind, record.subject)
    misposted.review_questions(book)
    review_other_payments(book)
    question_returns(book)
    hold_lost_pairs(book)
    holds.follow_replacements(book)
    credit_notes.apply_credits(book)
    differences.keep_current(book)
    follow_uploads(book)
    keep_sent_accounts(book, book.instructions.changes()[1])
    for invoice_id in sorted(book.touched):
        _check_reservation(book, book.invoices[invoice_id])
    question_cover(book)
    # A recovery has taken its postings back from the log.
    post_event(book, only_credit_notes=book.event.kind == RECOVERY)


def _check_reservation(book: Book, invoice: Invoice) -> None:
    excess = book.reserved(invoice) - invoice.open_minor
    if excess <= 0:
        book.clear_exception(kinds.OVERCOMMITTED, invoice.id)
        return
    released = book.instructions.where("released_pair", invoice.pair)
    sent = [sent.id for sent in released if invoice.id in dict(sent.shares)]
    detail = (
        f"has {book.money(excess, invoice.currency)} more in flight than is open. If you can, stop "
        f"the payment {' or '.join(sent)} at the bank, and cancel it."
    )
    record = kinds.about_invoice(kinds.OVERCOMMITTED, invoice, detail)
    book.raise_exception(record._replace(amount_minor=excess, holds=()), sent, excess)


def _changes_of_open_amounts(book: Book) -> Counter[str]:
    """By how much this event has changed what is open on each invoice."""
    changes: Counter[str] = Counter()
    for entry in book.entries:
        if entry.of == "invoice":
            changes[entry.subject] += entry.amount_minor
    return changes
