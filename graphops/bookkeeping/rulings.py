"""Deciding what is owed on an invoice: one side's figure, another amount, or a write-off.

The decision changes the invoice as an export would have, and leaves a `Ruling` on it. Later exports
are then judged against that (`exports.decided`), and no longer laid over the invoice.
"""

from collections.abc import Sequence

from graphops.accounting import Figure
from graphops.bookkeeping import exceptions as kinds
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import name_invoice
from graphops.bookkeeping.exports.differences import (
    excess_minor,
    exported_figure,
    is_untouched,
    minor,
    open_difference,
    with_its_invoice,
)
from graphops.bookkeeping.records import ExceptionRecord, Invoice, Leeway, Ruling
from graphops.errors import InputError


def decide(
    book: Book, record: ExceptionRecord, decision: str, amount: int | None, currency: str
) -> None:
    """Carry out the decision on a difference or a dispute. `amount` includes what is in flight."""
    invoice = book.invoices[record.invoice]
    difference = record if record.figures else open_difference(book, invoice)
    figures = difference.figures if difference else ()
    chosen = next((figure for figure in figures if figure.side == decision), None)
    if amount is not None:
        currency = _currency_of_amount(record, invoice, figures, currency)
        payable = amount - invoice.in_flight_minor
        _require_plausible(book, invoice, payable, figures)
    elif chosen and chosen.pays is not None:
        currency = chosen.currency
        book.decimals.setdefault(currency, chosen.decimals)
        payable = minor(book, chosen.pays, currency)
    elif book.open_exception(kinds.AMOUNT, invoice.id):
        # To lift a hold says nothing about an amount that is itself in question.
        return
    else:
        currency, payable = invoice.currency, invoice.payable_minor
    if difference is record:
        _rule(book, invoice, payable, currency, figures, record.id)
    else:
        set_payable(book, invoice, payable, currency, record.id)


def set_payable(book: Book, invoice: Invoice, payable: int, currency: str, cause: str) -> Invoice:
    """Decide what is left to pay. That ends the invoice's difference, if it has one."""
    difference = open_difference(book, invoice)
    ruled = _rule(book, invoice, payable, currency, difference.figures if difference else (), cause)
    if difference:
        book.end_exception(difference._replace(status="resolved", decision="amount"))
    return ruled


def _currency_of_amount(
    record: ExceptionRecord, invoice: Invoice, figures: Sequence[Figure], given: str
) -> str:
    known = sorted({invoice.currency, *(figure.currency for figure in figures if figure.amount)})
    if not given and len(known) > 1:
        cause = f"The sides of {record.id} have {' and '.join(known)}, so an amount is not enough."
        raise InputError(cause, "which-currency")
    return given or invoice.currency


def _require_plausible(
    book: Book, invoice: Invoice, payable: int, figures: Sequence[Figure]
) -> None:
    """An invoice's full amount, typed for what is still open, would pay a part of it twice."""
    if payable < 0:
        sent = book.money(invoice.in_flight_minor, invoice.currency)
        raise InputError(f"{name_invoice(invoice)} has {sent} in flight, which is more than that.")
    most = max(_payable_by_sides(book, invoice, figures))
    if payable > most and not is_untouched(book, invoice):
        limit = book.money(most + invoice.in_flight_minor, invoice.currency)
        raise InputError(
            f"{name_invoice(invoice)} has had payments or set-offs, and neither side leaves more "
            f"than {limit} open. Give what is still open, and not its full amount."
        )
    if payable > most and all(figure.currency == invoice.currency for figure in figures):
        limit = book.money(most, invoice.currency)
        book.note(
            f"That is more than either side has, which is at most {limit}.", "above-both-sides"
        )


def _payable_by_sides(book: Book, invoice: Invoice, figures: Sequence[Figure]) -> list[int]:
    """What the book pays, and what each side in its currency would have it pay."""
    alike = (figure for figure in figures if figure.currency == invoice.currency)
    pays = (minor(book, x.pays, invoice.currency) for x in alike if x.pays is not None)
    return [invoice.payable_minor, *pays]


def _rule(
    book: Book, invoice: Invoice, payable: int, currency: str, figures: Sequence[Figure], cause: str
) -> Invoice:
    if not figures and (unclear := book.open_exception(kinds.AMOUNT, invoice.id)):
        text = f"{name_invoice(invoice)} has the exception {unclear.id}, which comes first."
        raise InputError(text, "undecided", exception=unclear)
    book.clear_exception(kinds.AMOUNT, invoice.id)
    earlier, change = invoice.ruling, payable - invoice.payable_minor
    if currency != invoice.currency:
        decided, earlier, change = in_currency(book, invoice, currency, payable, cause), None, 0
    else:
        decided = invoice._replace(
            amount_minor=invoice.amount_minor + change,
            open_minor=invoice.open_minor + change,
            exported_minor=invoice.exported_minor + change,
        )
    if figures or not earlier:
        figures = figures or [exported_figure(book, invoice)]
        leeways = tuple(_leeway(book, figure, decided) for figure in figures)
    else:
        leeways = _shifted(earlier.leeways, -change)
    lowered = max((earlier.lowered_minor if earlier else 0) - change, 0)
    ruling = Ruling(book.event.number, leeways, lowered, bool(earlier and earlier.has_write_off))
    ruling = ruling._replace(is_unexported=bool(invoice.ruling and invoice.ruling.is_unexported))
    return book.put_invoice(decided._replace(ruling=ruling), "resolved", cause)


def _leeway(book: Book, figure: Figure, decided: Invoice) -> Leeway:
    """The side has yet to post the decision, and whatever else it is behind the book with."""
    if figure.currency != decided.currency:
        return Leeway(figure)
    excess = excess_minor(book, figure, decided)
    behind = minor(book, figure.amount, figure.currency) - decided.exported_minor - excess
    return Leeway(figure, min(excess, 0), max(excess, 0) + max(behind, 0))


def _shifted(leeways: Sequence[Leeway], fall: int) -> tuple[Leeway, ...]:
    """The leeways once the book has the invoice lower by so much, and the sides do not."""
    return tuple(
        Leeway(figure, min(low + fall, 0), max(high + fall, 0)) for figure, low, high in leeways
    )


def in_currency(book: Book, invoice: Invoice, currency: str, amount: int, cause: str) -> Invoice:
    """Replace the invoice by one of that amount and currency, under the same id."""
    if not is_untouched(book, invoice):
        raise InputError(
            f"{name_invoice(invoice)} has been settled or sent in {invoice.currency}, at least in "
            "part, so its currency cannot change."
        )
    book.put_invoice(invoice._replace(open_minor=0), "resolved", cause)
    changed = invoice._replace(
        currency=currency,
        amount_minor=amount,
        open_minor=amount,
        exported_minor=amount,
        unexplained=(),
    )
    book.add_invoice(changed, "resolved")
    for record in book.open_exceptions():
        if record.invoice == invoice.id and not record.figures:
            book.exceptions[record.id] = record._replace(currency=currency, amount_minor=amount)
    return book.put_invoice(changed)


def write_off(
    book: Book, about: Invoice | ExceptionRecord, amount: int | None, code: str, reason: str
) -> ExceptionRecord:
    """Take so much off the invoice for good, or all that is left to pay.

    If its two sides differ, the amount comes off the higher figure, and is by default the gap.
    That decides the difference, as it does a dispute that it is `about`. The same code and reason
    again, with no other amount, are a repeat: it changes nothing, and returns the first record.
    """
    record = about if isinstance(about, ExceptionRecord) else None
    if record and kinds.is_difference(record):
        record = with_its_invoice(book, record)
    invoice = about if isinstance(about, Invoice) else book.invoices[_invoice_of(record or about)]
    for earlier in book.exceptions.values():
        about_it = earlier.kind, earlier.invoice, earlier.code, earlier.status
        is_alike = about_it == (kinds.WRITE_OFF, invoice.id, code, "resolved")
        is_alike = is_alike and earlier.detail.endswith(f"{kinds.WRITE_OFF_CODES[code]}: {reason}")
        if is_alike and amount in (None, earlier.amount_minor):
            return earlier
    is_own = record and kinds.is_difference(record)
    difference = record if is_own else open_difference(book, invoice)
    figures = difference.figures if difference else ()
    if difference and any(x.amount and x.currency != invoice.currency for x in figures):
        cause = f"{name_invoice(invoice)} has two currencies, and {difference.id} comes first."
        raise InputError(cause, "undecided", exception=difference)
    payable = _payable_by_sides(book, invoice, figures)
    most = max(payable)
    if not most:
        raise InputError(f"{name_invoice(invoice)} has nothing left to pay or to write off.")
    if amount is None and (record or difference) and most == min(payable):
        raise InputError(
            f"{name_invoice(invoice)} has no gap between its sides to write off. Give the amount."
        )
    if amount is None:
        amount = most - min(payable) or most
    if not 0 < amount <= most:
        left = book.money(most, invoice.currency)
        wanted = book.money(amount, invoice.currency)
        raise InputError(f"{name_invoice(invoice)} has {left} to pay: {wanted} cannot come off it.")
    detail = (
        f"has {book.money(amount, invoice.currency)} written off, for "
        f"{kinds.WRITE_OFF_CODES[code]}: {reason}"
    )
    written = kinds.linked(kinds.about_invoice(kinds.WRITE_OFF, invoice, detail), invoice)
    written = written._replace(amount_minor=amount, holds=(), code=code)
    written = book.raise_exception(written, book.event.number)
    ruled = _rule(book, invoice, most, invoice.currency, figures, written.id)
    _take_off(book, ruled, amount, invoice.payable_minor, written.id)
    is_dispute = record and record.kind == kinds.DISPUTE
    for ended in filter(None, (written, difference, record if is_dispute else None)):
        book.end_exception(ended._replace(status="resolved", decision=kinds.WRITE_OFF))
    keep_effect(book, written.id, invoice)
    if record and is_dispute:
        # The effect is the write-off's. The dispute keeps the figures on which it was decided.
        keep_effect(book, record.id, book.invoices[invoice.id])
    return book.exceptions[written.id]


def _invoice_of(record: ExceptionRecord) -> str:
    names = [record.invoice] if record.invoice else record.holds
    if len(names) != 1:
        raise InputError(f"The exception {record.id} is not about one invoice. Name the invoice.")
    return names[0]


def _take_off(book: Book, invoice: Invoice, amount: int, payable_before: int, cause: str) -> None:
    """The full amount stays, as it does for a payment."""
    assert invoice.ruling
    # The part that only the higher side had was never counted, and nor is its credit note.
    lowered = max(payable_before - invoice.payable_minor + amount, 0)
    ruling = invoice.ruling._replace(
        leeways=_shifted(invoice.ruling.leeways, amount),
        lowered_minor=invoice.ruling.lowered_minor + lowered,
        has_write_off=True,
    )
    written = invoice._replace(
        open_minor=invoice.open_minor - amount,
        exported_minor=invoice.exported_minor - amount,
        ruling=ruling,
    )
    book.put_invoice(written, kinds.WRITE_OFF, cause)


def keep_effect(book: Book, exception_id: str, before: Invoice) -> None:
    """Note on an exception that has just ended what its decision did to the invoice."""
    after, record = book.invoices[before.id], book.exceptions[exception_id]
    book.exceptions[exception_id] = kinds.linked(record, after)._replace(effect=(before, after))
