"""A difference between two sides as data: each side's figure, and what choosing it would pay.

A side's open amount may or may not show the book's own payments yet. So its figure is followed from
export to export, and only what is left after those payments is taken as its view of the invoice.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from graphops.accounting import Doubt, Figure
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import AMOUNT_DIFFERS, DIFFERENCES, FROM_EXPORT, linked
from graphops.bookkeeping.exports.identity import NewIds, add_row
from graphops.bookkeeping.movements import explain, of_kinds, total
from graphops.bookkeeping.records import ExceptionRecord, Invoice, Pair, Row
from graphops.money import to_major, to_minor

_SIDES = ("payables", "receivables", "export")
_LAG = "lag"


class Earlier(NamedTuple):
    """A doubtful row, and by side the figures that its invoice had before the load."""

    row: Row
    figures: Mapping[str, Figure]


def minor(book: Book, amount: Decimal, currency: str) -> int:
    return to_minor(amount, book.decimals[currency], f"An amount in {currency}")


def posted_minor(invoice: Invoice) -> int:
    """How much of the book's own payments, set-offs and write-offs the exported amount shows."""
    elsewhere = invoice.fallen_elsewhere_minor - min(invoice.allowed_minor, 0)
    not_posted = total(of_kinds(invoice.unposted, "credit"))
    return invoice.amount_minor - invoice.exported_minor - elsewhere - not_posted


def exported_figure(book: Book, invoice: Invoice, side: str = "export") -> Figure:
    """The figure of an export that is as the last one which the book accepted."""
    places = book.decimals[invoice.currency]
    return Figure(
        side,
        invoice.currency,
        to_major(invoice.exported_minor, places),
        invoice.number,
        is_open_amount=invoice.is_open_amount,
        settled=to_major(posted_minor(invoice), places),
    )


def excess_minor(book: Book, figure: Figure, invoice: Invoice) -> int:
    """By how much the figure has the invoice higher than the book, whatever either has posted."""
    in_full = minor(book, figure.amount + figure.settled, invoice.currency)
    return in_full - invoice.exported_minor - posted_minor(invoice)


def is_untouched(book: Book, invoice: Invoice) -> bool:
    """Whether nothing has been paid, set off, credited or sent on the invoice."""
    has_moved = invoice.unposted or posted_minor(invoice) or book.sent_for(invoice)
    notes = book.credits.where("pair", invoice.pair)
    return not has_moved and not any(invoice.id in dict(credit.applied) for credit in notes)


def subject_of(pair: Pair, name: str) -> str:
    return repr((*pair, name))


def open_difference(book: Book, invoice: Invoice) -> ExceptionRecord | None:
    subject = subject_of(invoice.pair, invoice.id)
    found = (book.open_exception(kind, subject) for kind in DIFFERENCES)
    return next((record for record in found if record and record.figures), None)


def before_load(
    book: Book, known: dict[str, Row], new: Iterable[Row], doubts: Sequence[Doubt]
) -> dict[str, Earlier]:
    """What `raise_doubt` needs of the book as it is before the rows count, by the rows' ids.

    Where one side has dropped an invoice that the book has paid, the other side's row says nothing
    new about what is open. It is replaced among the `known` rows.
    """
    wanted = {doubt.invoice: doubt for doubt in doubts if doubt.figures}
    if not wanted:
        return {}
    found = {row.id: Earlier(row, {}) for row in new if row.id in wanted}
    for invoice_id, row in known.items():
        if row.id in wanted:
            invoice = book.invoices[invoice_id]
            record = open_difference(book, invoice)
            figures = [
                *(exported_figure(book, invoice, side) for side in _SIDES),
                *(leeway.figure for leeway in (invoice.ruling.leeways if invoice.ruling else ())),
                *(record.figures if record else _lagging_figures(book, invoice)),
            ]
            last = {figure.side: figure for figure in figures}
            found[row.id] = Earlier(row, last)
            unlisted = (x for x in wanted[row.id].figures if not x.is_listed)
            followed = [_followed(book, x, last[x.side], invoice) for x in unlisted]
            if followed and not invoice.ruling and _only_lag(book, followed, invoice, 0):
                amount = invoice.exported_minor
                is_open = invoice.is_open_amount or not amount
                known[invoice_id] = row._replace(
                    amount_minor=amount, is_open_amount=is_open, as_of=None
                )
    return found


def _only_lag(book: Book, figures: Sequence[Figure], invoice: Invoice, tolerance: int) -> bool:
    """Whether the figures differ from the book only by its own payments, and by the tolerance."""
    if posted_minor(invoice) - total(invoice.unposted) <= 0:
        return False
    if any(figure.currency != invoice.currency for figure in figures):
        return False
    excesses = [excess_minor(book, figure, invoice) for figure in figures]
    return min(excesses) == 0 and max(excesses) < max(tolerance, 1)


def _lag_record(pair: Pair, invoice_id: str) -> ExceptionRecord:
    """A lag needs nobody, but is kept as an ended exception for how far each side has posted."""
    detail = "The two sides differed only by payments that one of them had yet to post."
    about = AMOUNT_DIFFERS, subject_of(pair, invoice_id), detail, *pair
    return ExceptionRecord("", *about, status="cleared", code=_LAG)


def _lagging_figures(book: Book, invoice: Invoice) -> tuple[Figure, ...]:
    known = book.known_exception(_lag_record(invoice.pair, invoice.id), _LAG)
    return known.figures if known else ()


def forget_lags(book: Book, is_over: Callable[[ExceptionRecord], bool]) -> None:
    for record in list(book.exceptions.values()):
        if record.code == _LAG and record.figures and is_over(record):
            book.exceptions[record.id] = record._replace(figures=())


def raise_doubt(book: Book, doubt: Doubt, earlier: Earlier | None) -> ExceptionRecord:
    """Keep a doubt of the reader as an exception. Its `invoice` is the book's id, if it has one."""
    pair = doubt.debtor, doubt.creditor, doubt.currency
    holds = (doubt.invoice,) if doubt.holds and doubt.invoice else ()
    subject = subject_of(pair, doubt.invoice or doubt.detail)
    about = FROM_EXPORT + doubt.kind, subject, doubt.detail, *pair, doubt.amount_minor, holds
    record = ExceptionRecord("", *about, source="export", figures=doubt.figures)
    invoice = book.invoices.get(doubt.invoice)
    if invoice:
        record = linked(record, invoice)
    if invoice and earlier:
        figures = (_followed(book, x, earlier.figures.get(x.side), invoice) for x in doubt.figures)
        record = with_pays(book, record._replace(figures=tuple(figures)), invoice)
        if not invoice.ruling and _only_lag(book, record.figures, invoice, doubt.tolerance_minor):
            lag = _lag_record(pair, invoice.id)._replace(figures=record.figures)
            return book.keep_ended(lag, _LAG)
    elif earlier and not earlier.row.amount_minor and _may_be_added(book, earlier.row):
        # One side has it as paid, so the book lacks it.
        figures = (figure._replace(pays=max(figure.amount, Decimal(0))) for figure in doubt.figures)
        record = record._replace(figures=tuple(figures), row=earlier.row, number=earlier.row.number)
    facts: list[object] = [doubt.detail]
    if doubt.figures and not book.known_exception(record, *facts):
        # Its parties see the id, and could otherwise work out the invoice's own from it.
        facts.append(book.modes.book_id)
    # A ruling would have kept this doubt away, so that decision has been overtaken.
    while (known := book.known_exception(record, *facts)) and _has_ruled(known):
        facts.append("again")
    return book.raise_exception(record, *facts)


def _may_be_added(book: Book, row: Row) -> bool:
    return (row.pair, row.number or row.id) not in book.credits


def _has_ruled(record: ExceptionRecord) -> bool:
    return record.status == "resolved" and bool(record.effect and record.effect[1].ruling)


def _followed(book: Book, figure: Figure, last: Figure | None, invoice: Invoice) -> Figure:
    """The figure with how much of the book's own settling it shows, to judge by its last one."""
    currency = invoice.currency
    if not (last and figure.is_open_amount and last.currency == figure.currency == currency):
        return figure
    fall = minor(book, last.amount + last.settled - figure.amount, currency)
    posted = posted_minor(invoice)
    below_book = invoice.exported_minor + posted - minor(book, figure.amount, currency)
    is_as_in_book = explain(invoice.unposted, posted - below_book) is not None
    if figure.amount > last.amount and below_book > fall and is_as_in_book:
        # The last figure was too low, as when a side drops an invoice and lists it again.
        settled = below_book
    elif not figure.amount:
        settled = min(fall, posted - total(invoice.unposted))
    elif not fall or explain(invoice.unposted, posted - fall) is not None:
        settled = fall
    else:
        settled = min(max(fall, minor(book, last.settled, currency)), posted)
    return figure._replace(settled=to_major(max(settled, 0), book.decimals[currency]))


def with_pays(book: Book, record: ExceptionRecord, invoice: Invoice) -> ExceptionRecord:
    def pays(figure: Figure) -> Decimal | None:
        if figure.currency != invoice.currency:
            return max(figure.amount, Decimal(0)) if is_untouched(book, invoice) else None
        payable = invoice.payable_minor + excess_minor(book, figure, invoice)
        return to_major(max(payable, 0), book.decimals[invoice.currency])

    figures = tuple(figure._replace(pays=pays(figure)) for figure in record.figures)
    return record._replace(figures=figures)


def keep_current(book: Book) -> None:
    """Bring what each decision would pay up to date with the invoices that the event changed."""
    for record in book.open_exceptions():
        if record.invoice in book.touched:
            invoice = book.invoices[record.invoice]
            book.exceptions[record.id] = with_pays(book, linked(record, invoice), invoice)


def with_its_invoice(book: Book, record: ExceptionRecord) -> ExceptionRecord:
    """A difference that is about to be decided. An invoice that the book lacks is added at 0."""
    if record.invoice or not record.row:
        return record
    invoice = add_row(book, record.row, book.period, NewIds(book), is_separate=False)
    return linked(record, invoice)
