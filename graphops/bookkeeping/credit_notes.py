"""Credit notes: each is applied once, to what is open, and the rest waits for the next invoice."""

from collections.abc import Container

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import CREDIT_NOTE
from graphops.bookkeeping.movements import joined_shares, with_movement, without_movement
from graphops.bookkeeping.records import Credit, ExceptionRecord, Invoice, Movement, Payment, Row


def load_credit(book: Book, row: Row) -> bool:
    """Add or amend the note of a row that is not positive. Returns whether anything changed."""
    amount, key = -row.amount_minor, (row.pair, row.number or row.id)
    credit = book.credits.get(key) or Credit(key[1], *row.pair, 0, 0)
    if amount == credit.exported_minor:
        return False
    applied = sum(share for _, share in credit.applied)
    if amount > credit.exported_minor:
        left = max(amount - applied, credit.left_minor)
        book.clear_exception(CREDIT_NOTE, subject_of(credit))
        if row.is_open_amount:
            _expect_rises(book, credit, amount - credit.exported_minor - left + credit.left_minor)
    elif row.is_open_amount:
        left = min(credit.left_minor, amount)
    else:
        credit = take_back(book, credit, applied - amount)
        left = max(amount - applied, 0)
    book.credits[key] = credit._replace(exported_minor=amount, left_minor=left)
    return True


def _expect_rises(book: Book, credit: Credit, amount: int) -> None:
    """A used note is open again, so its invoices may rise by it in the export, and fall later."""
    for invoice_id, share in reversed(credit.applied):
        if invoice := book.invoice(invoice_id, credit.pair):
            part = min(amount, share - without_movement(invoice, credit.id, "credit")[1])
            if part > 0:
                amount -= part
                both = Movement(credit.id, "credit", part), Movement(credit.id, "credit", -part)
                book.put_invoice(invoice._replace(unposted=(*invoice.unposted, *both)))


def without_expected_rises(invoice: Invoice) -> Invoice:
    """For an export that is taken as it stands. It lists the notes as open, so it has risen."""
    falls = {(each.key, each.kind, -each.amount_minor) for each in invoice.unposted}
    rises = [x for x in invoice.unposted if x.kind == "credit" and x.amount_minor > 0]
    shown = [each for each in rises if each[:3] in falls]
    return invoice._replace(unposted=tuple(x for x in invoice.unposted if x not in shown))


def apply_credits(book: Book) -> None:
    """Take what is left of each note off its pair's invoices, in their order of settlement."""
    waiting = [credit for credit in book.credits.values() if credit.left_minor]
    doubtful = book.held_invoices() if waiting else set()
    for credit in waiting:
        for invoice in book.invoices_of(credit.pair, with_closed=False):
            amount = min(credit.left_minor, invoice.payable_minor)
            if amount and invoice.id not in doubtful:
                credit = apply(book, credit, invoice, amount)


def apply(book: Book, credit: Credit, invoice: Invoice, amount: int) -> Credit:
    credited = with_movement(invoice, Movement(credit.id, "credit", -amount))
    credited = credited._replace(amount_minor=invoice.amount_minor - amount)
    book.put_invoice(credited, "credit note", credit.id)
    book.credits[credit.pair, credit.id] = credit = credit._replace(
        left_minor=max(credit.left_minor - amount, 0),
        applied=joined_shares(credit.applied, [(invoice.id, amount)]),
    )
    return credit


def take_back(
    book: Book, credit: Credit, amount: int, *, only_unposted: bool = False, spared: str = ""
) -> Credit:
    """Reopen up to `amount` of what the note was applied to, the latest first."""
    for invoice_id, share in reversed(credit.applied):
        invoice = book.invoice(invoice_id, credit.pair)
        if not invoice or amount <= 0 or invoice_id == spared:
            continue
        invoice, unposted = without_movement(invoice, credit.id, "credit")
        part = min(amount, unposted if only_unposted else share)
        amount -= part
        rest = (Movement(credit.id, "credit", part - unposted),) if part != unposted else ()
        restored = invoice._replace(
            amount_minor=invoice.amount_minor + part,
            open_minor=invoice.open_minor + part,
            unposted=invoice.unposted + rest,
        )
        book.put_invoice(restored, "credit note taken back", credit.id)
        credit = credit._replace(applied=joined_shares(credit.applied, [(invoice_id, -part)]))
    book.credits[credit.pair, credit.id] = credit
    return credit


def unposted_credit(book: Book, credit: Credit, unlisted: Container[str] = ()) -> int:
    """How much of the note the exports do not show on listed invoices that it was applied to."""
    invoices = (book.invoice(invoice_id, credit.pair) for invoice_id, _ in credit.applied)
    return sum(
        without_movement(invoice, credit.id, "credit")[1]
        for invoice in invoices
        if invoice and not invoice.has_left_export and invoice.id not in unlisted
    )


def question_vanished(book: Book, credit: Credit, unlisted: Container[str]) -> None:
    """Ask about a note that has left the export, if no invoice has fallen by it or left with it."""
    if amount := unposted_credit(book, credit, unlisted) - credit.exported_minor:
        detail = (
            f"The credit note {credit.id!r} that {credit.creditor!r} gave {credit.debtor!r} has "
            f"left the export, but no invoice fell by its {book.money(amount, credit.currency)}. "
            "It is still applied."
        )
        record = ExceptionRecord("", CREDIT_NOTE, subject_of(credit), detail, *credit.pair, amount)
        if amount > 0:
            book.raise_exception(record, amount, book.event.number)
            return
    book.clear_exception(CREDIT_NOTE, subject_of(credit))


def take_back_overpayment(book: Book, payment: Payment) -> None:
    if credit := book.credits.get((payment.pair, payment.id)):
        credit = take_back(book, credit, credit.exported_minor)
        book.credits[payment.pair, payment.id] = credit._replace(exported_minor=0, left_minor=0)


def subject_of(credit: Credit) -> str:
    return repr((*credit.pair, credit.id))
