"""The other side of a debt: a book must know an invoice whichever of its two parties reports it."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from graphops.accounting import Doubt, Sides, number_keys_of
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import name_invoice
from graphops.bookkeeping.records import Credit, ExceptionRecord, Invoice, Row
from graphops.messages import counted


class _Document(NamedTuple):
    """An invoice with all its instalments, or a credit note."""

    debtor: str
    creditor: str
    is_credit: bool
    number: str


def exports_of(item: Invoice | Credit | ExceptionRecord) -> tuple[tuple[str, str], ...]:
    """The two exports that may list the item."""
    return (item.debtor, "payables"), (item.creditor, "receivables")


def under_known_numbers(book: Book, rows: Sequence[Row], sides: Sides) -> Sequence[Row]:
    """Give a row the book's number for it, if that is its second number or another spelling.

    An invoice that the book has under its debtor's own number takes its creditor's instead, since
    both sides' rows show that one.
    """
    other_numbers = sides.other_numbers or {}
    stored = _documents(book, rows)
    unlisted = sorted(stored.keys() - set(map(_document, rows)))
    unknown = {place: row for place, row in enumerate(rows) if _document(row) not in stored}
    if not unlisted or not unknown:
        return rows
    keys = number_keys_of([document.number for document in unlisted])
    by_key = {
        document._replace(number=key): document
        for document, key in zip(unlisted, keys, strict=True)
        if key
    }
    # The creditor's own number for an invoice that was matched by its amount and date.
    by_creditors = {
        (document._replace(number=invoice.creditor_number), invoice.terms.due_date): document
        for document in unlisted
        for invoice in stored[document]
        if invoice.creditor_number
    }
    own_keys = number_keys_of([row.number for row in unknown.values()])
    second_keys = number_keys_of([other_numbers.get(row.id, "") for row in unknown.values()])
    renamed = list(rows)
    for (place, row), own, second in zip(unknown.items(), own_keys, second_keys, strict=True):
        by_own, by_second = (_document(row)._replace(number=key) for key in (own, second))
        document = by_key.get(by_own) or by_key.get(by_second)
        document = document or by_creditors.get((_document(row), row.terms.due_date))
        if not document:
            continue
        if row.id in sides.renumbered and stored[document]:
            for invoice in stored[document]:
                book.put_invoice(invoice._replace(number=row.number))
        else:
            renamed[place] = _under_number(row, document.number)
    return renamed


def _under_number(row: Row, number: str) -> Row:
    """The row under the book's number for it. Where its sides have their own, they keep them."""
    if not (row.debtor_number or row.creditor_number):
        return row._replace(number=number)
    debtors, creditors = row.debtor_number or row.number, row.creditor_number or row.number
    return row._replace(number=number, debtor_number=debtors, creditor_number=creditors)


def with_numbers(invoice: Invoice, row: Row) -> Invoice:
    return invoice._replace(debtor_number=row.debtor_number, creditor_number=row.creditor_number)


def keep_second_numbers(
    book: Book, rows: Sequence[Row], ids: Mapping[str, str], sides: Sides
) -> None:
    """Keep the number that an invoice has on its other side. `ids` gives each row's invoice."""
    if not sides.other_numbers:
        return
    for row in rows:
        if (second := sides.other_numbers.get(row.id)) and row.id in ids:
            invoice = book.invoices[ids[row.id]]
            other = row.number if second == invoice.number else second
            if other not in invoice.numbers:
                book.put_invoice(invoice._replace(other_number=other))


def without_unconfirmed_debt(
    book: Book, rows: Sequence[Row], unconfirmed: Collection[str]
) -> list[Row]:
    """While one side is missing, the other may lower a debt, but not raise or add one.

    The missing side may have it as paid, or the book may have it under that side's number.
    """
    stored, kept, waiting, cut = _documents(book, rows), [], 0, set()
    for row in rows:
        amounts = [
            invoice.exported_minor
            for invoice in stored.get(_document(row), ())
            if invoice.currency == row.currency and not invoice.has_left_export
        ]
        last_amount = max(amounts, default=0)
        if row.id not in unconfirmed or row.amount_minor <= last_amount:
            kept.append(row)
            continue
        cut.add(row.pair)
        if amounts:
            # A full amount of 0 would withdraw the invoice.
            is_open_amount = row.is_open_amount or not last_amount
            kept.append(row._replace(amount_minor=last_amount, is_open_amount=is_open_amount))
        else:
            waiting += 1
    if waiting:
        invoices = counted(waiting, "new invoice")
        book.note(f"Left out {invoices} until the other side's source is read again.")
    # Payment lines go with the full amounts, and would come off the lower ones a second time.
    return [row for row in kept if not (row.is_payment and row.pair in cut)]


def doubt_if_dropped(book: Book, invoice: Invoice, sides: Sides) -> list[Doubt]:
    """An invoice that stays for a missing source may be paid, if its other side has dropped it."""
    leeways = invoice.ruling.leeways if invoice.ruling else ()
    never_listed = {leeway.figure.side for leeway in leeways if not leeway.figure.is_listed}
    reporters = [
        party
        for party, side in exports_of(invoice)
        if (party, side) in sides.reported and side not in never_listed
    ]
    if not reporters:
        return []
    detail = (
        f"{name_invoice(invoice)} was not found in the export of {reporters[0]!r}, and the "
        "other side was not read. It is held."
    )
    return [Doubt("unconfirmed", detail, *invoice.pair, invoice.id, invoice.open_minor, True)]


def doubt_if_unexported(invoice: Invoice, sides: Sides) -> list[Doubt]:
    """An invoice that rests on its debtor's upload alone may be in the export as another."""
    is_covered = not sides.reported or not sides.reported.isdisjoint(exports_of(invoice))
    if not (is_covered and invoice.ruling and invoice.ruling.is_by_upload and invoice.open_minor):
        return []
    detail = f"{name_invoice(invoice)} was uploaded, and the exports lack it. It is held."
    return [Doubt("unconfirmed", detail, *invoice.pair, invoice.id, invoice.open_minor, True)]


def _document(row: Row) -> _Document:
    return _Document(row.debtor, row.creditor, row.amount_minor < 0, row.number or row.id)


def _documents(book: Book, rows: Sequence[Row]) -> dict[_Document, list[Invoice]]:
    """What the book has between the rows' parties, each with its instalments. A note has none."""
    parties = {(row.debtor, row.creditor) for row in rows}
    notes = book.credits.among("parties", parties)
    stored: dict[_Document, list[Invoice]] = {
        _Document(note.debtor, note.creditor, True, note.id): [] for note in notes
    }
    for invoice in book.invoices.among("parties", parties):
        document = _Document(invoice.debtor, invoice.creditor, False, invoice.label)
        stored.setdefault(document, []).append(invoice)
    return stored
