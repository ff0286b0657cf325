"""Payments by hand that the accounts may have posted to other invoices than the book did.

No bank file tells the accounts which invoices such a payment is for. If they choose another, the
book has lowered one invoice and the export lowers the other, so that the money counts twice.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import date

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import MISPOSTED, name_invoice
from graphops.bookkeeping.movements import absorb, falls_since, joined_shares, total
from graphops.bookkeeping.records import Difference, ExceptionRecord, Invoice, Movement, Pair, Row
from graphops.messages import some


def question_falls(book: Book, listed: Iterable[str]) -> None:
    """Ask about each fall that may be a payment which the `listed` invoices do not show."""
    paid: dict[tuple[Pair, str], list[Invoice]] = defaultdict(list)
    for invoice in map(book.invoices.__getitem__, listed):
        for key in _payments_by_hand(invoice) if invoice.unposted else ():
            paid[invoice.pair, key].append(invoice)
    pairs = {pair for pair, _ in paid}
    book.invoices.read("pair", pairs)
    changed = {pair: [x for x in book.invoices_of(pair) if x.unexplained] for pair in pairs}
    for (pair, key), invoices in paid.items():
        for fallen in changed[pair]:
            _question(book, key, fallen, sorted(invoices))


def review_questions(book: Book) -> None:
    """A later report may explain the fall, show the payment, or undo it."""
    for record in book.open_exceptions([MISPOSTED]):
        fallen, *paid = map(book.invoices.__getitem__, record.holds)
        if not _question(book, _key_of(record), fallen, paid):
            book.clear_exception(record.kind, record.subject)


def with_decided_fall(book: Book, before: Invoice, decided: Invoice) -> Invoice:
    """A person's amount says what is open, and not why it fell. That may still be a question."""
    others = (x for x in book.invoices_of(before.pair) if x.id != before.id)
    moves = (move for other in others for move in _payments_by_hand(other).values())
    earlier = [total(_falls(before, move)) for move in moves]
    fall = decided.open_minor - before.open_minor + min(earlier, default=0)
    if not earlier or fall >= 0:
        return decided
    difference = Difference(fall, book.event.book_version)
    return decided._replace(unexplained=(*decided.unexplained, difference))


def keep_ruled_fall(book: Book, before: Invoice) -> None:
    """The same for a difference that has just been decided. Such a fall leaves the full amount."""
    ruled = book.invoices[before.id]
    kept = with_decided_fall(book, before._replace(unexplained=()), ruled)
    if kept is not ruled and ruled.currency == before.currency:
        book.put_invoice(kept._replace(amount_minor=before.amount_minor))


def is_in_doubt(book: Book, invoice_id: str, row: Row) -> bool:
    """Whether the row may lack a payment by hand that went to an invoice which is in flight."""
    invoice = book.invoices[invoice_id]
    is_higher = row.as_of and row.is_open_amount and row.amount_minor > invoice.open_minor
    may_lack = is_higher and _payments_by_hand(invoice)
    return bool(may_lack and book.instructions.where("released_pair", invoice.pair))


def follow_accounts(book: Book, invoice: Invoice, row: Row) -> None:
    """Move such a payment, if just what the row lacks of it has gone from other invoices.

    An invoice that leaves the export keeps what is in flight, which would pay it a second time.
    """
    others = [other for other in book.invoices_of(invoice.pair) if other.id != invoice.id]
    gone = [x for x in others if book.reserved(x) and (x.has_left_export or not x.exported_minor)]
    lacking = row.amount_minor - invoice.open_minor
    for key, move in _payments_by_hand(invoice).items():
        is_due = lacking <= -move.amount_minor and (move.day or date.min) <= (row.as_of or date.min)
        for closed in (gone, *([one] for one in gone)) if gone and is_due else ():
            falls = Counter({other.id: -total(_falls(other, move)) for other in others})
            falls += Counter({other.id: other.open_minor for other in closed})
            if falls.total() == lacking:
                for fallen, amount in falls.items():
                    _move(book, key, [invoice.id], fallen, amount, key)
                return


def move_payment(book: Book, record: ExceptionRecord) -> None:
    """A person says that the fall is that payment."""
    fallen, *paid = record.holds
    _move(book, _key_of(record), paid, fallen, record.amount_minor, record.id)


def _move(book: Book, key: str, paid: Sequence[str], fallen: str, left: int, cause: str) -> None:
    payments, freed = book.payments_of(key) or [book.payments[key]], []
    for name in paid:
        move = _payments_by_hand(book.invoices[name]).get(key)
        if move and (part := min(left, -move.amount_minor)):
            left -= part
            falls = _falls(book.invoices[fallen], move)
            target, taken = absorb(book.invoices[fallen], part, falls.__contains__)
            target = target._replace(open_minor=target.open_minor - part - total(taken))
            book.put_invoice(target, "payment moved", cause)
            book.put_invoice(_unpaid(book.invoices[name], key, part), "payment moved", cause)
            freed.append((name, part))
    for name, amount in freed:
        for payment in (book.payments[payment.id] for payment in payments):
            part = min(amount, dict(payment.shares).get(name, 0))
            amount -= part
            book.payments[payment.id] = payment._replace(
                shares=joined_shares(payment.shares, [(name, -part), (fallen, part)]),
                shown=joined_shares(payment.shown, [(fallen, part)]),
            )


def _payments_by_hand(invoice: Invoice) -> dict[str, Movement]:
    """What stands of each on the invoice, and is not known to be posted there."""
    found = {move.key: move for move in invoice.unposted if move.by_hand_since is not None}
    standing = {
        key: total(x for x in invoice.unposted if x.key == key and x.kind != "in_flight")
        for key in found
    }
    return {key: found[key]._replace(amount_minor=x) for key, x in standing.items() if x < 0}


def _falls(invoice: Invoice, payment: Movement) -> list[Difference]:
    fits = falls_since(payment.by_hand_since or 0, payment.day)
    return [] if invoice.same_as else list(filter(fits, invoice.unexplained))


def _question(book: Book, key: str, fallen: Invoice, paid: Sequence[Invoice]) -> bool:
    """Returns whether the fall may be that payment."""
    moves = {invoice: move for invoice in paid if (move := _payments_by_hand(invoice).get(key))}
    payment = next(iter(moves.values()), None)
    fall = -total(_falls(fallen, payment)) if payment else 0
    if not (payment and fall):
        return False
    booked = -total(moves.values())
    labels = some((repr(invoice.label) for invoice in moves), len(moves))
    detail = (
        f"{name_invoice(fallen)} fell by {book.money(fall, fallen.currency)} that the book did not "
        f"pay. The accounts may have posted the payment {key} to it, which was made by hand: the "
        f"book has {book.money(booked, fallen.currency)} of that on {labels}, which they still "
        "list."
    )
    holds = fallen.id, *(invoice.id for invoice in moves)
    about = *fallen.pair, min(fall, booked), holds
    book.raise_exception(ExceptionRecord("", MISPOSTED, f"{key} {fallen.id}", detail, *about), fall)
    return True


def _key_of(record: ExceptionRecord) -> str:
    return record.subject.partition(" ")[0]


def _unpaid(invoice: Invoice, key: str, amount: int) -> Invoice:
    """The invoice with so much less of that payment."""
    unposted, left = [], amount
    for move in invoice.unposted:
        part = min(left, -move.amount_minor) if (move.key, move.kind) == (key, "paid") else 0
        left -= part
        if move.amount_minor + part:
            unposted.append(move._replace(amount_minor=move.amount_minor + part))
    return invoice._replace(open_minor=invoice.open_minor + amount, unposted=tuple(unposted))
