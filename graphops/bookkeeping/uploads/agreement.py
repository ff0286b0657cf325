"""Agreeing to what a party has said: by a person, or by what the book learns later."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection

from graphops.bookkeeping import rulings
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import (
    AMOUNT_DIFFERS,
    ONE_SIDE_ONLY,
    UPLOAD,
    is_difference,
    linked,
)
from graphops.bookkeeping.exports.differences import excess_minor, minor, with_pays
from graphops.bookkeeping.exports.identity import NewIds, add_row
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.records import Credit, ExceptionRecord, Invoice, Row
from graphops.bookkeeping.uploads.links import link
from graphops.bookkeeping.withdrawals import listed_again
from graphops.errors import InputError
from graphops.money import to_major


def _creditors_gain(book: Book, record: ExceptionRecord) -> int | None:
    """Above 0 if an upload's change favours the creditor, or None if nobody can tell."""
    figure = record.figures[0]
    if record.code == "due-date":
        known = book.invoices[record.invoice].terms.due_date or dt.date.max
        return (known - (figure.due_date or known)).days
    if not record.invoice:
        return minor(book, figure.amount, figure.currency)
    if figure.currency != record.currency:
        return None
    return excess_minor(book, figure, book.invoices[record.invoice])


def is_in_its_favour(book: Book, record: ExceptionRecord, party: str) -> bool:
    """Whether an upload's change may be better for one of its two parties."""
    gain = _creditors_gain(book, record)
    is_uploader_creditor = record.figures[0].side == "receivables"
    is_creditor = is_uploader_creditor == (party == record.party)
    return gain is None or (gain > 0 if is_creditor else gain < 0)


def acceptance(book: Book, record: ExceptionRecord, parties: Collection[str]) -> str:
    """The decision by which one of the parties gives way, or nothing if none may take it."""
    if record.status != "open":
        return ""
    if record.kind == UPLOAD:
        others = {record.debtor, record.creditor}.intersection(parties) - {record.party}
        return "agree" if any(not is_in_its_favour(book, record, x) for x in others) else ""
    if record.kind not in (AMOUNT_DIFFERS, ONE_SIDE_ONLY) or not is_difference(record):
        return ""
    debtors, creditors = (figure.pays for figure in record.figures)
    if debtors is None or creditors is None or creditors <= debtors:
        return ""
    if record.debtor in parties:
        return "receivables"
    return "payables" if record.creditor in parties else ""


def agree(book: Book, record: ExceptionRecord, *, by_upload: bool = False) -> None:
    """Make the change that an upload asks for, and end its exception."""
    assert record.row
    row, figure = Names.of(book.modes).record(record.row), record.figures[0]
    if figure.pays is None and record.code != "due-date":
        raise InputError("The invoice is settled in part, so its currency cannot change.")
    book.decimals.setdefault(figure.currency, figure.decimals)
    book.end_exception(record._replace(status="resolved", decision="agree"))
    if record.code == "credit":
        amount, name = -row.amount_minor, row.number or row.id
        note = Credit(name, *row.pair, amount, amount, mentions=row.mentions, is_uploaded=True)
        note = note._replace(since_version=book.event.book_version)
        book.credits.setdefault((row.pair, name), note)
        return
    before = book.invoices[record.invoice] if record.invoice else _added_at_nothing(book, row)
    if record.code == "due-date":
        book.put_invoice(before._replace(terms=before.terms._replace(due_date=figure.due_date)))
    else:
        assert figure.pays is not None
        is_unexported = record.code == "new" or before.has_left_export
        payable = minor(book, figure.pays, figure.currency)
        invoice = listed_again(book, before)
        ruled = rulings.set_payable(book, invoice, payable, figure.currency, record.id)
        assert ruled.ruling
        leeways = ruled.ruling.leeways
        if record.code == "new":
            # No export has had it at 0, so none can lag behind this.
            leeways = tuple(leeway._replace(low_minor=0) for leeway in leeways)
        ruling = ruled.ruling._replace(
            leeways=leeways,
            is_by_upload=by_upload,
            is_unexported=is_unexported or ruled.ruling.is_unexported,
        )
        book.put_invoice(ruled._replace(ruling=ruling))
    rulings.keep_effect(book, record.id, before)


def _added_at_nothing(book: Book, row: Row) -> Invoice:
    """An invoice goes by its creditor's number, where that is known."""
    if row.creditor_number:
        row = row._replace(number=row.creditor_number, debtor_number=row.number)
    elif row.debtor_number:
        row = row._replace(creditor_number=row.number)
    return add_row(book, row._replace(amount_minor=0), book.period, NewIds(book), is_separate=False)


def follow_uploads(book: Book) -> None:
    """End what waits, once an export, the other side's upload or a bank has said the same."""
    waiting = book.open_exceptions([UPLOAD])
    if not waiting:
        return
    entries = [entry for entry in book.entries if entry.of == "invoice"]
    by_hand: dict[str, int] = defaultdict(int)
    for entry in entries:
        payment = book.payments.get(entry.reference) if entry.kind == "payment" else None
        if payment and not payment.instruction:
            by_hand[entry.subject] -= entry.amount_minor
    for record in waiting:
        if record.invoice in book.touched:
            record = _with_payment(book, record, by_hand[record.invoice])
            if record.code != "due-date" and (gap := _creditors_gain(book, record)):
                book.exceptions[record.id] = record = record._replace(amount_minor=abs(gap))
        if _has_come_true(book, record):
            book.clear_exception(record.kind, record.subject)
    changed = [book.invoices[name] for name in dict.fromkeys(entry.subject for entry in entries)]
    for side in ("payables", "receivables"):
        claims = {
            record.id: record
            for record in book.open_exceptions([UPLOAD])
            if (record.code, record.figures[0].side) == ("new", side)
            if record.raised_by != book.event.number and not record.invoice
        }
        names = Names.of(book.modes)
        rows = [names.record(x.row)._replace(id=name) for name, x in claims.items() if x.row]
        pairs = {row.pair[:2] for row in rows}
        added = [x for x in changed if x.pair[:2] in pairs and x.open_minor == x.amount_minor > 0]
        for debt in link(rows, added, side):
            for row in debt.rows if debt.invoices else ():
                book.clear_exception(UPLOAD, claims[row.id].subject)


def _with_payment(book: Book, record: ExceptionRecord, paid_minor: int) -> ExceptionRecord:
    """A payment that the book did not send may be the one for which the figure is lower."""
    figure, invoice = record.figures[0], book.invoices[record.invoice]
    if paid_minor and record.code != "due-date" and figure.currency == invoice.currency:
        shown = min(paid_minor, max(-excess_minor(book, figure, invoice), 0))
        settled = figure.settled + to_major(shown, book.decimals[invoice.currency])
        record = record._replace(figures=(figure._replace(settled=settled),))
        book.exceptions[record.id] = record = with_pays(book, linked(record, invoice), invoice)
    return record


def _has_come_true(book: Book, record: ExceptionRecord) -> bool:
    if record.code == "credit" and record.row:
        is_news = book.event.kind in ("load", "upload") and record.raised_by != book.event.number
        notes = book.credits.where("pair", record.row.pair) if is_news else ()
        return any(note.whole_minor == record.amount_minor for note in notes)
    if record.invoice not in book.touched:
        return False
    is_over = record.code == "due-date" and not book.invoices[record.invoice].open_minor
    return is_over or _creditors_gain(book, record) == 0
