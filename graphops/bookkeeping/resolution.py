"""Ending an exception by a person's decision."""

from itertools import combinations

from graphops.bookkeeping import credit_notes, rulings
from graphops.bookkeeping import exceptions as kinds
from graphops.bookkeeping.banking.other_payments import book_as_paid
from graphops.bookkeeping.banking.statements import accept_gaps
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exports import differences, misposted
from graphops.bookkeeping.exports.identity import NewIds, add_row
from graphops.bookkeeping.merging import fold, merge_respelt
from graphops.bookkeeping.movements import explain, total
from graphops.bookkeeping.records import WITHDRAWN, Credit, ExceptionRecord, Invoice, Movement, Row
from graphops.bookkeeping.uploads.agreement import agree
from graphops.bookkeeping.withdrawals import close
from graphops.errors import InputError

_MOVEMENTS_SEARCHED = 12
_ENDED_AS_THEY_STAND = (kinds.AMOUNT_DIFFERS, kinds.ONE_SIDE_ONLY)


def resolve(
    book: Book, record: ExceptionRecord, decision: str, amount: int | None, currency: str = ""
) -> str:
    """End an open exception by a decision, or by the amount that is open. Returns the decision.

    Only a difference takes an amount in another `currency` than its own.
    """
    decision = _checked(record, decision, amount, currency)
    if (record.kind, decision) == (kinds.UPLOAD, "agree"):
        agree(book, record)
        return decision
    is_ruled = kinds.is_difference(record) or (record.kind == kinds.DISPUTE and amount is not None)
    if kinds.is_difference(record):
        record = differences.with_its_invoice(book, record)
    before = book.invoices.get(record.invoice or record.subject)
    book.end_exception(record._replace(status="resolved", decision=decision))
    if is_ruled:
        rulings.decide(book, record, decision, amount, currency)
        if before and kinds.is_difference(record):
            misposted.keep_ruled_fall(book, before)
    elif amount is not None:
        _set_open(book, record, amount)
    else:
        _carry_out(book, record, decision)
    if before and (record.invoice or record.holds):
        rulings.keep_effect(book, record.id, before)
    return decision


def _checked(record: ExceptionRecord, decision: str, amount: int | None, currency: str) -> str:
    """The decision that is meant. It may be left out where there is only one plain one."""
    if amount is not None:
        is_foreign = currency not in ("", record.currency) and not kinds.is_difference(record)
        if decision or is_foreign or not kinds.takes_amount(record):
            what = f"amount in {currency}" if is_foreign else "amount"
            cause = f"The exception {record.id} takes no {what} here."
            raise InputError(cause, "undecided", exception=record)
        if amount < 0:
            raise InputError("An open amount cannot be negative.")
        return "amount"
    if decision in kinds.choices(record) or (record.kind, decision) == (kinds.BANK_ENTRY, "pay"):
        return decision
    plain = kinds.plain_choices(record)
    is_obvious = not kinds.takes_amount(record) or record.kind in _ENDED_AS_THEY_STAND
    if not decision and len(plain) == 1 and is_obvious:
        return next(iter(plain))
    raise InputError(f"The exception {record.id} needs a decision.", "undecided", exception=record)


def _carry_out(book: Book, record: ExceptionRecord, decision: str) -> None:
    pair = record.debtor, record.creditor, record.currency
    if decision == "new" and record.row:
        add_row(book, record.row, book.period, NewIds(book), is_separate=True)
    elif (record.kind, decision) == (kinds.RESPELLING, "same") and record.row:
        merge_respelt(book, record.row, book.invoices[record.holds[0]])
    elif (record.kind, decision) == (kinds.MISPOSTED, "same"):
        misposted.move_payment(book, record)
    elif decision == "credit":
        amount = record.amount_minor
        credit = Credit(record.subject, *pair, amount, amount, is_overpayment=True)
        book.credits[pair, credit.id] = credit._replace(since_version=book.event.book_version)
    elif decision == "export" and record.kind == kinds.CREDIT_NOTE:
        for credit in book.credits.where("pair", pair):
            if credit_notes.subject_of(credit) == record.subject:
                credit_notes.take_back(book, credit, record.amount_minor, only_unposted=True)
    elif decision == "export" and record.kind == kinds.REOPENED:
        invoice = book.invoices[record.subject]
        close(book, invoice._replace(unposted=_in_flight_only(invoice)), None)
    elif decision == "export" and record.row:
        invoice = book.invoices[record.subject]
        # Payments in flight that earlier exports had shown are not in this amount either.
        shown = book.reserved(invoice) + total(_in_flight_only(invoice))
        _set_open(book, record, record.row.amount_minor + shown)
    elif record.kind == kinds.MISSING_STATEMENT:
        accept_gaps(book, (record.debtor, record.currency))
    elif (record.kind, decision) == (kinds.OTHER_PAYMENT, "paid"):
        book_as_paid(book, record)
    elif record.kind == kinds.POSSIBLE_DUPLICATE and len(record.holds) > 1:
        # A merge has brought two invoices under one number.
        copy, kept = (book.invoices[name] for name in record.holds)
        if decision == "paid":
            fold(book, copy, kept)
        else:
            book.put_invoice(copy._replace(is_separate=True))
    elif (record.kind, decision) == (kinds.POSSIBLE_DUPLICATE, "paid"):
        invoice = book.invoices[record.subject]
        _set_open(
            book, record, invoice.open_minor - min(record.amount_minor, invoice.payable_minor)
        )
    elif record.kind == kinds.POSSIBLE_DUPLICATE:
        invoice = book.invoices[record.subject]
        allowed = max(invoice.allowed_minor, 0) + record.amount_minor
        book.put_invoice(invoice._replace(allowed_minor=allowed))


def _set_open(book: Book, record: ExceptionRecord, amount: int) -> None:
    """Set what is open, in flight included, and take the export's amount as the last one seen."""
    invoice = credit_notes.without_expected_rises(book.invoices[record.subject])
    exported = record.row.amount_minor if record.row else invoice.exported_minor
    lag = amount - book.reserved(invoice) - exported
    decided = invoice._replace(
        amount_minor=max(invoice.amount_minor, amount),
        open_minor=amount,
        exported_minor=exported,
        is_open_amount=invoice.is_open_amount or bool(record.row and record.row.is_open_amount),
        unposted=_overdue(_making_up(invoice, lag, record.id), record.row),
        unexplained=tuple(
            difference
            for difference in invoice.unexplained
            if difference.key not in ("", WITHDRAWN)
        ),
    )
    decided = misposted.with_decided_fall(book, invoice, decided)
    # A person's word that more is open is proof for the check at release. A fall that the exports
    # have yet to show counts as a payment.
    change = _settled_by_book(invoice) - _settled_by_book(decided)
    to_post = min(total(move for move in decided.unposted if move.key == record.id), 0)
    allowed = invoice.allowed_minor + change - max(to_post, min(change, 0))
    book.put_invoice(decided._replace(allowed_minor=allowed), "resolved", record.id)


def _settled_by_book(invoice: Invoice) -> int:
    return invoice.amount_minor - invoice.open_minor - invoice.fallen_elsewhere_minor


def _making_up(invoice: Invoice, lag: int, key: str) -> tuple[Movement, ...]:
    """The movements that the export has yet to show, if it is behind the book by `lag`."""
    if lag == total(_in_flight_only(invoice)) != 0:
        return _in_flight_only(invoice)
    rest = explain(invoice.unposted, total(invoice.unposted) - lag)
    if rest is not None:
        return tuple(rest)
    if len(invoice.unposted) <= _MOVEMENTS_SEARCHED:
        for size in range(len(invoice.unposted)):
            for chosen in combinations(invoice.unposted, size):
                if total(chosen) == lag:
                    return chosen
    # Were the gap forgotten, the export's catching up would count as one more payment.
    kept = tuple(
        move
        for move in invoice.unposted
        if move.kind in ("in_flight", "credit") or move.by_hand_since is not None
    )
    gap = lag - total(kept)
    return (Movement(key, "paid" if gap < 0 else "reopened", gap), *kept) if gap else kept


def _overdue(unposted: tuple[Movement, ...], row: Row | None) -> tuple[Movement, ...]:
    """A payment that a dated export has lacked loses its day: no later date proves it posted."""
    as_of = row.as_of if row else None
    return tuple(
        move._replace(day=None)
        if move.kind == "paid" and as_of and move.day and move.day <= as_of
        else move
        for move in unposted
    )


def _in_flight_only(invoice: Invoice) -> tuple[Movement, ...]:
    return tuple(move for move in invoice.unposted if move.kind == "in_flight")
