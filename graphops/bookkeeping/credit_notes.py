"""Credit notes: each is applied once, to what is open, and the rest waits for the next invoice.

A note belongs to its pair, so the invoice that the book picks for it is provisional. The note
moves if the accounts pick another, or if the invoice is paid without it.
"""

from collections import defaultdict, deque
from collections.abc import Container, Iterable, Iterator, Mapping
from itertools import groupby
from operator import attrgetter

from graphops.accounting import InvoiceNumbers
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import CREDIT_NOTE
from graphops.bookkeeping.movements import (
    explain,
    joined_shares,
    of_kinds,
    split_shares,
    total,
    with_movement,
    without_movement,
)
from graphops.bookkeeping.records import (
    Credit,
    ExceptionRecord,
    Invoice,
    Movement,
    Pair,
    Payment,
    Row,
    Shares,
)


def load_credit(book: Book, row: Row) -> bool:
    """Add or amend the note of a row that is not positive. Returns whether anything changed."""
    amount, name = -row.amount_minor, row.number or row.id
    credit = book.credits.get((row.pair, name))
    if not credit and _was_uploaded(book, row):
        return False
    credit = credit or Credit(name, *row.pair, 0, 0, since_version=book.event.book_version)
    if amount == credit.exported_minor:
        return False
    applied = _applied_minor(credit)
    if amount > credit.exported_minor:
        left = max(amount - applied, credit.left_minor)
        book.clear_exception(CREDIT_NOTE, subject_of(credit))
        new_credit = left - credit.left_minor
        _expect_rises(book, credit, amount - credit.exported_minor - new_credit)
    elif row.is_open_amount:
        # The accounts have used some of it, and the invoices that fell will say where.
        left = min(credit.left_minor, amount)
    else:
        credit = take_back(book, credit, applied - amount)
        left = max(amount - applied, 0)
    _put(book, credit._replace(exported_minor=amount, left_minor=left, mentions=row.mentions))
    return True


def _was_uploaded(book: Book, row: Row) -> bool:
    """Whether the row is a note that the other side has uploaded, under its own number."""
    name = row.number or row.id
    uploaded = [note for note in book.credits.where("pair", row.pair) if note.is_uploaded]
    if any(note.other_id == name for note in uploaded):
        return True
    for note in uploaded:
        if not note.other_id and note.exported_minor == -row.amount_minor:
            _put(book, note._replace(other_id=name))
            return True
    return False


def _expect_rises(book: Book, credit: Credit, amount: int) -> None:
    """A used note is open again, so its invoices may rise by it in the export, and fall later."""
    for invoice, share in _invoices(book, credit):
        posted = min(amount, share - _unposted_on(invoice, credit))
        if posted > 0:
            amount -= posted
            rise, fall = (Movement(credit.id, "credit", sign * posted) for sign in (1, -1))
            book.put_invoice(invoice._replace(unposted=(*invoice.unposted, rise, fall)))


def without_expected_rises(invoice: Invoice) -> Invoice:
    """The invoice for an export that is taken as it stands, and so has made those rises."""
    credits = of_kinds(invoice.unposted, "credit")
    rises = [
        move
        for move in credits
        if move.amount_minor > 0 and move._replace(amount_minor=-move.amount_minor) in credits
    ]
    return invoice._replace(unposted=tuple(move for move in invoice.unposted if move not in rises))


def apply_credits(book: Book) -> None:
    """Take what is left of each note off the invoice that it names, and then off its pair's."""
    waiting = book.credits.where("is_waiting", True)
    book.invoices.read("open_pair", (credit.pair for credit in waiting))
    held = book.held_invoices() if waiting else set()
    for pair, notes in groupby(waiting, key=attrgetter("pair")):
        invoices = book.invoices_of(pair, with_closed=False)
        numbers = InvoiceNumbers((x.id, (*x.numbers, x.debtor_number)) for x in invoices)
        queue = deque(invoice.id for invoice in invoices)
        for credit in notes:
            named = numbers.named_by(credit.mentions, lambda name: book.invoices[name].open_minor)
            # The note waits while its invoice is held, and no other is lowered in its place.
            if named in held:
                continue
            if named:
                credit = _apply_to_payable(book, credit, named)
            while credit.left_minor and queue:
                if queue[0] not in held:
                    credit = _apply_to_payable(book, credit, queue[0])
                if credit.left_minor:
                    queue.popleft()


def _apply_to_payable(book: Book, credit: Credit, invoice_id: str) -> Credit:
    invoice = book.invoices[invoice_id]
    amount = min(credit.left_minor, invoice.payable_minor)
    # The accounts do not know a debt that was carried over, and use the note elsewhere.
    if not amount or invoice.is_carried_over:
        return credit
    return _apply(book, credit._replace(left_minor=credit.left_minor - amount), invoice, amount)


def _apply(book: Book, credit: Credit, invoice: Invoice, amount: int) -> Credit:
    credited = with_movement(invoice, Movement(credit.id, "credit", -amount))
    credited = credited._replace(amount_minor=invoice.amount_minor - amount)
    book.put_invoice(credited, "credit note", credit.id)
    applied = joined_shares(credit.applied, [(invoice.id, amount)])
    return _put(book, credit._replace(applied=applied))


def give_way(book: Book, invoice: Invoice, paid: int) -> Invoice:
    """Make room for money that was really paid on the invoice. Its notes wait for another."""
    lacking = paid + book.reserved(invoice) - invoice.open_minor
    if lacking <= 0:
        return invoice
    for credit in reversed(book.credits.where("pair", invoice.pair)):
        if amount := min(lacking, dict(credit.applied).get(invoice.id, 0)):
            lacking -= amount
            lift_from(book, credit, invoice.id, amount)
            invoice = book.invoices[invoice.id]
    return invoice


def lift_from(book: Book, credit: Credit, invoice_id: str, amount: int | None = None) -> None:
    """Take so much of the note off the invoice, or all of it, to wait for another."""
    if amount := amount or dict(credit.applied).get(invoice_id, 0):
        waiting = credit._replace(left_minor=credit.left_minor + amount)
        _lift(book, waiting, book.invoices[invoice_id], amount)


def take_back(book: Book, credit: Credit, amount: int, *, only_unposted: bool = False) -> Credit:
    """Reopen up to `amount` of what the note was applied to, the latest first."""
    for invoice, share in _invoices(book, credit):
        part = min(amount, _unposted_on(invoice, credit) if only_unposted else share)
        if part > 0:
            amount -= part
            credit = _lift(book, credit, invoice, part)
    return credit


def _lift(book: Book, credit: Credit, invoice: Invoice, amount: int) -> Credit:
    """Take so much of the note off the invoice. If an export has shown it, a rise is to come."""
    to_post = amount - _unposted_on(invoice, credit)
    unposted = without_movement(invoice, credit.id, "credit")[0].unposted
    restored = invoice._replace(
        amount_minor=invoice.amount_minor + amount,
        open_minor=invoice.open_minor + amount,
        unposted=(*unposted, Movement(credit.id, "credit", to_post)) if to_post else unposted,
    )
    book.put_invoice(restored, "credit note taken back", credit.id)
    applied = joined_shares(credit.applied, [(invoice.id, -amount)])
    return _put(book, credit._replace(applied=applied))


def misplaced_notes(book: Book, listed: Iterable[str]) -> list[Credit]:
    """The notes that the accounts have used, but not on the listed invoice that the book chose."""
    invoices = (book.invoices[invoice_id] for invoice_id in listed)
    keys = {
        (invoice.pair, move.key): None
        for invoice in invoices
        if invoice.unposted
        for move in of_kinds(invoice.unposted, "credit")
    }
    book.credits.read_keys(keys)
    notes = (book.credits[key] for key in keys if key in book.credits)
    used = (note for note in notes if note.exported_minor < _applied_minor(note))
    misplaced = [note for note in used if not note.is_overpayment]
    if not misplaced:
        return []
    decided = {record.subject for record in book.exceptions.values() if record.decision == "book"}
    return [credit for credit in misplaced if subject_of(credit) not in decided]


def follow_accounts(book: Book, falls: Mapping[str, int], used: Iterable[Credit]) -> None:
    """Move the notes that the accounts have used to the invoices that fell by them.

    `falls` are those that nothing else explains, by invoice id. The amounts must agree exactly,
    since any other fall may be a payment that is not reported yet.
    """
    names: dict[Pair, set[str]] = defaultdict(set)
    for credit in used:
        names[credit.pair].add(credit.id)
    falls_by_pair: dict[Pair, list[tuple[str, int]]] = defaultdict(list)
    for invoice_id, fall in falls.items():
        falls_by_pair[book.invoices[invoice_id].pair].append((invoice_id, fall))
    for pair in (pair for pair in falls_by_pair if pair in names):
        notes = [book.credits[pair, name] for name in sorted(names[pair])]
        if not _move_to_falls(book, notes, tuple(falls_by_pair[pair])):
            for note in notes:
                _move_to_falls(book, [note], tuple(falls_by_pair[pair]))


def _move_to_falls(book: Book, notes: list[Credit], falls: Shares) -> bool:
    """Move the notes together, if they explain one fall or add up to all. Returns whether so."""
    used = {note: _unposted_credit(book, note) - note.exported_minor for note in notes}
    used = {note: amount for note, amount in used.items() if amount > 0}
    amount, names = sum(used.values()), {note.id for note in used}

    def is_explained(invoice: Invoice, fall: int) -> bool:
        others = [move for move in invoice.unposted if move.key not in names]
        return explain(others, amount - fall) is not None

    def has_room(invoice: Invoice, share: int) -> bool:
        return share <= invoice.payable_minor + sum(_unposted_on(invoice, note) for note in used)

    fitting = [name for name, fall in falls if is_explained(book.invoices[name], fall)]
    targets = ((fitting[0], amount),) if fitting else falls
    if not used or sum(share for _, share in targets) != amount:
        return False
    if not all(has_room(book.invoices[name], share) for name, share in targets):
        return False
    # A note that is just one invoice's fall goes there whole.
    sizes = {share for _, share in targets}
    for note, part in sorted(used.items(), key=lambda item: item[1] not in sizes):
        targets = tuple(sorted(targets, key=lambda target: target[1] != part))
        credit = take_back(book, note, part + note.exported_minor, only_unposted=True)
        credit = credit._replace(left_minor=credit.left_minor + credit.exported_minor)
        shares, targets = split_shares(targets, part)
        for invoice_id, share in shares:
            credit = _apply(book, credit, book.invoices[invoice_id], share)
            # The accounts have posted it ahead of any notes that they have yet to use.
            *earlier, moved = (invoice := book.invoices[invoice_id]).unposted
            book.put_invoice(invoice._replace(unposted=(moved, *earlier)))
    return True


def question_vanished(book: Book, credit: Credit, unlisted: Container[str]) -> None:
    """Ask about a note that has left the export, if no invoice has fallen by it or left with it."""
    amount = _unposted_credit(book, credit, unlisted) - credit.exported_minor
    asked = book.open_exception(CREDIT_NOTE, subject_of(credit))
    if amount <= 0:
        book.clear_exception(CREDIT_NOTE, subject_of(credit))
    elif not asked or asked.amount_minor != amount:
        detail = (
            f"The credit note {credit.id!r} that {credit.creditor!r} gave {credit.debtor!r} has "
            f"left the export, but no invoice fell by its {book.money(amount, credit.currency)}. "
            "It is still applied. If an earlier export lowered a full amount in its place, it "
            "counts twice until it is decided to be void."
        )
        record = ExceptionRecord("", CREDIT_NOTE, subject_of(credit), detail, *credit.pair, amount)
        book.raise_exception(record, amount, book.event.number)


def join(book: Book, first: Credit, second: Credit) -> bool:
    """Make one note of two with one number, unless they differ. Returns whether it did.

    A note that has left the export has lost what was not applied, so it may be the smaller.
    """
    smaller, larger = sorted((first, second), key=lambda note: note.whole_minor)
    whole = larger.whole_minor
    if smaller.exported_minor and smaller.whole_minor != whole:
        return False
    joined = first._replace(
        exported_minor=max(first.exported_minor, second.exported_minor),
        applied=joined_shares(first.applied, second.applied),
    )
    joined = take_back(book, joined, _applied_minor(joined) - whole, only_unposted=True)
    _put(book, joined._replace(left_minor=max(whole - _applied_minor(joined), 0)))
    return True


def take_back_overpayment(book: Book, payment: Payment) -> None:
    if credit := book.credits.get((payment.pair, payment.id)):
        credit = take_back(book, credit, credit.exported_minor)
        _put(book, credit._replace(exported_minor=0, left_minor=0))


def subject_of(credit: Credit) -> str:
    return repr((*credit.pair, credit.id))


def _unposted_credit(book: Book, credit: Credit, unlisted: Container[str] = ()) -> int:
    """How much of the note the exports do not show on listed invoices that it was applied to."""
    return sum(
        _unposted_on(invoice, credit)
        for invoice, _ in _invoices(book, credit)
        if not invoice.has_left_export and invoice.id not in unlisted
    )


def _unposted_on(invoice: Invoice, credit: Credit) -> int:
    """By how much the invoice has yet to fall for this note. It is negative if a rise is due."""
    return -total(move for move in of_kinds(invoice.unposted, "credit") if move.key == credit.id)


def _applied_minor(credit: Credit) -> int:
    return sum(share for _, share in credit.applied)


def _invoices(book: Book, credit: Credit) -> Iterator[tuple[Invoice, int]]:
    """The invoices that the note is applied to, the latest first, each with its share."""
    for invoice_id, share in reversed(credit.applied):
        if invoice := book.invoice(invoice_id, credit.pair):
            yield invoice, share


def _put(book: Book, credit: Credit) -> Credit:
    book.credits[credit.pair, credit.id] = credit
    return credit
