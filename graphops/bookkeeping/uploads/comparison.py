"""Comparing a party's upload with the book, and counting what is worse for that party."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from graphops.accounting import Figure, InvoiceNumbers, number_keys_of
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import AMOUNT, UPLOAD, linked, name_invoice
from graphops.bookkeeping.exports.decided import fits_ruling
from graphops.bookkeeping.exports.differences import (
    is_untouched,
    open_difference,
    posted_minor,
    with_pays,
)
from graphops.bookkeeping.movements import explainable, total
from graphops.bookkeeping.records import ExceptionRecord, Invoice, Pair, Row, Terms
from graphops.bookkeeping.uploads.agreement import agree, is_in_its_favour
from graphops.bookkeeping.uploads.links import Debt, link
from graphops.money import to_major


class Laid(NamedTuple):
    """Each change as it was raised, and whether it counts. Other rows are as the book has them."""

    changes: list[tuple[ExceptionRecord, bool]]
    unchanged: int


class _Change(NamedTuple):
    """One that `is_unclear` may only be a lag or another name, and never counts by itself."""

    record: ExceptionRecord
    is_unclear: bool = False


def invoices_of_side(book: Book, party: str, side: str) -> list[Invoice]:
    found = book.invoices.where("debtor" if side == "payables" else "creditor", party)
    return [invoice for invoice in found if not (invoice.same_as or invoice.is_carried_over)]


def lay_upload(
    book: Book,
    party: str,
    side: str,
    rows: Sequence[Row],
    *,
    is_complete: bool,
    passed_over: Collection[str] = (),
) -> Laid:
    """The `rows` must all be the party's, on that side. Of their terms only the due date is read.

    The rows that are `passed_over` change nothing, and their invoices are not missing.
    """
    rows = [row._replace(terms=Terms(row.terms.due_date), as_of=None) for row in rows]
    invoices = invoices_of_side(book, party, side)
    book.credits.read("pair", [*(row.pair for row in rows), *(x.pair for x in invoices)])
    book.instructions.read("released_pair", (invoice.pair for invoice in invoices))
    listed = [row for row in rows if row.amount_minor >= 0]
    matches = [match for debt in link(listed, invoices, side) for match in _one_to_one(debt)]
    others = [row for row in rows if row.amount_minor < 0 and row.id not in passed_over]
    comparer = _Comparer(book, party, side, matches, [row for row in others if row.is_payment])
    changes, unchanged = [], 0
    for row, invoice in matches:
        if (row and row.id not in passed_over) or (not row and is_complete):
            found = list(comparer.changes(row, invoice))
            changes += found
            unchanged += bool(row and not found)
    notes = [row for row in others if not row.is_payment]
    credits = list(comparer.credits(notes, changes))
    new = (row for row, invoice in matches if row and not invoice)
    book.invoices.read_keys(row.creditor_number or row.number or row.id for row in new)
    raised = [_raise(book, change) for change in (*changes, *credits)]
    kept = {record.id for record, _ in raised}
    spoken_of = {invoice.id for row, invoice in matches if row and invoice}
    for record in book.open_exceptions([UPLOAD]):
        is_own = (record.party, record.figures[0].side) == (party, side)
        if is_own and record.id not in kept and (is_complete or record.invoice in spoken_of):
            book.clear_exception(record.kind, record.subject)
    answered = sum(record.status != "open" for record, _ in raised)
    still_open = [change for change in raised if change[0].status == "open"]
    return Laid(still_open, unchanged + len(notes) - len(credits) + answered)


def _raise(book: Book, change: _Change) -> tuple[ExceptionRecord, bool]:
    """What a treasurer has refused stays refused, for as long as the figures are the same."""
    record = change.record
    counts = not (change.is_unclear or is_in_its_favour(book, record, record.party))
    facts: list[object] = [record.detail, book.modes.book_id]
    while (known := book.known_exception(record, *facts)) and known.decision == "agree":
        facts.append("again")
    raised = book.raise_exception(record, *facts)
    if counts and raised.status == "open":
        agree(book, raised, by_upload=True)
    return raised, counts


def _one_to_one(debt: Debt) -> Iterator[tuple[Row | None, Invoice | None]]:
    """An invoice's rows are added up. Instalments go by their due dates, or else share the sum."""
    rows, invoices = debt
    if not (rows and invoices):
        yield from ((row, None) for row in rows)
        yield from ((None, invoice) for invoice in invoices)
        return
    by_date = {row.terms.due_date: row for row in rows}
    dates = Counter(invoice.terms.due_date for invoice in invoices)
    if len(invoices) > 1 and len(by_date) == len(rows) and Counter(list(by_date)) <= dates:
        yield from ((by_date.pop(invoice.terms.due_date, None), invoice) for invoice in invoices)
        return
    currency = rows[0].currency
    yield from ((row, None) for row in rows if row.currency != currency)
    left = sum(row.amount_minor for row in rows if row.currency == currency)
    if len(rows) == len(invoices) == 1:
        yield rows[0], invoices[0]
        return
    for invoice in invoices:
        size = invoice.payable_minor if rows[0].is_open_amount else invoice.amount_minor
        part = left if invoice is invoices[-1] else min(left, size)
        left -= part
        yield rows[0]._replace(amount_minor=part, terms=Terms()), invoice


class _Comparer:
    def __init__(
        self,
        book: Book,
        party: str,
        side: str,
        matches: Sequence[tuple[Row | None, Invoice | None]],
        lines: Iterable[Row],
    ) -> None:
        self._book, self._party, self._side = book, party, side
        self._has_unlisted = {x.pair[:2] for row, x in matches if x and x.open_minor and not row}
        self._by_lines: Counter[tuple[str, str]] = Counter()
        self._credited: Counter[str] = Counter()
        for credit in book.credits.among("pair", (x.pair for _, x in matches if x)):
            self._credited.update(dict(credit.applied))
        by_pair = defaultdict(list)
        for row, invoice in matches:
            if row:
                by_pair[row.pair].append((row, invoice))
        lines_by_pair = defaultdict(list)
        for line in lines:
            lines_by_pair[line.pair].append(line)
        for pair, of_pair in lines_by_pair.items():
            self._share_out(of_pair, by_pair[pair])

    def _share_out(self, lines: list[Row], listed: list[tuple[Row, Invoice | None]]) -> None:
        """Payment lines first make up for the book's own payments, and the rest lowers the rows."""
        numbers = InvoiceNumbers((row.id, row.numbers) for row, _ in listed)
        named = {numbers.named_by(line.mentions) for line in lines}
        left = -sum(line.amount_minor for line in lines)
        rooms = [
            (_key(row, x), row.amount_minor, x.payable_minor if x else None) for row, x in listed
        ]
        wishes = [(key, amount - payable) for key, amount, payable in rooms if payable is not None]
        wishes += sorted((room[:2] for room in rooms), key=lambda room: room[0][0] not in named)
        amounts = {key: amount for key, amount, _ in rooms}
        for key, wish in wishes:
            share = max(min(wish, amounts[key] - self._by_lines[key], left), 0)
            self._by_lines[key] += share
            left -= share

    def changes(self, row: Row | None, invoice: Invoice | None) -> Iterator[_Change]:
        if row and (paid := self._by_lines[_key(row, invoice)]):
            row = row._replace(amount_minor=row.amount_minor - paid, is_open_amount=True)
        if row and invoice:
            if not self._is_as_in_book(row, invoice):
                yield self._of_amount(row, invoice)
            due, known = row.terms.due_date, invoice.terms.due_date
            if due and known and due != known and invoice.payable_minor and row.amount_minor:
                text = f"has the due date {due}, and not {known}"
                yield _Change(self._record("due-date", row, invoice, text))
        elif row and row.amount_minor:
            text = f"is new, for {self._book.money(row.amount_minor, row.currency)}"
            # It may be the invoice of that pair which the upload seems to lack.
            is_unclear = row.pair[:2] in self._has_unlisted or not self._has_business(row.pair)
            yield _Change(self._record("new", row, None, text), is_unclear)
        elif invoice and invoice.payable_minor:
            gone = Row(invoice.id, *invoice.pair, 0, is_open_amount=True)
            if not self._is_as_decided(gone, invoice):
                # The upload may be older than the invoice, so a creditor does not lose it at once.
                yield self._of_amount(gone, invoice, "missing")._replace(is_unclear=True)

    def _has_business(self, pair: Pair) -> bool:
        """A first debt waits, so that the answer does not tell who is in the book."""
        both = (pair[0], pair[1]), (pair[1], pair[0])
        return any(self._book.invoices.count_where("parties", parties) for parties in both)

    def _is_as_in_book(self, row: Row, invoice: Invoice) -> bool:
        """Whether the amount is the book's, but for what the party has yet to post."""
        if row.currency != invoice.currency and row.amount_minor:
            return self._is_as_decided(row, invoice)
        credited, amount = self._credited[invoice.id], row.amount_minor
        if row.is_open_amount:
            in_full = invoice.exported_minor + posted_minor(invoice) + credited
            is_alike = invoice.payable_minor <= amount <= in_full
        else:
            posted = (invoice.exported_minor + change for change in explainable(invoice.unposted))
            in_full = invoice.amount_minor
            is_alike = amount in (in_full, in_full + credited, invoice.payable_minor, *posted)
        return is_alike or self._is_as_decided(row, invoice)

    def _is_as_decided(self, row: Row, invoice: Invoice) -> bool:
        ruling = invoice.ruling
        is_decided = bool(ruling and not ruling.is_by_upload)
        return is_decided and fits_ruling(self._book, invoice, self._figure(row))

    def _of_amount(self, row: Row, invoice: Invoice, code: str = "amount") -> _Change:
        book, amount = self._book, self._book.money(row.amount_minor, row.currency)
        is_comparable = row.currency == invoice.currency or not row.amount_minor
        row = row._replace(currency=invoice.currency) if is_comparable else row
        # A higher figure is taken to show none of the book's payments, and a lower one all.
        is_lower = is_comparable and row.amount_minor < invoice.payable_minor
        settled = posted_minor(invoice) - total(invoice.unposted)
        shown = settled if is_lower and row.is_open_amount else -self._credited[invoice.id]
        text = "is not listed" if code == "missing" else f"is listed at {amount}"
        record = self._record(code, row, invoice, text, shown if is_comparable else 0)
        is_in_question = open_difference(book, invoice) or book.open_exception(AMOUNT, invoice.id)
        is_clear = (
            is_comparable
            and invoice.open_minor
            and is_untouched(book, invoice)
            and (row.is_open_amount or not invoice.is_open_amount)
            and not (is_in_question or self._by_lines[_key(row, invoice)])
        )
        if self._side == "receivables" and is_comparable and not record.holds:
            # What a creditor itself says is not owed is not paid meanwhile.
            is_worse = not is_in_its_favour(book, record, self._party)
            record = record._replace(holds=(invoice.id,) * is_worse)
        return _Change(record, not is_clear)

    def credits(self, notes: Iterable[Row], changes: Iterable[_Change]) -> Iterator[_Change]:
        """The credit notes that the book has neither by their number nor by their amount."""
        # The book may have an invoice net of the note, where the party has them apart.
        in_question = {change.record.pair for change in changes if change.record.code == "amount"}
        unmatched = {}
        for row in notes:
            if row.pair not in unmatched:
                unmatched[row.pair] = self._book.credits.where("pair", row.pair)
            known = unmatched[row.pair]
            key, *keys = number_keys_of([row.number or row.id, *(note.id for note in known)])
            same = [note for note, its in zip(known, keys, strict=True) if its == key]
            same += [note for note in known if note.whole_minor == -row.amount_minor]
            if same:
                known.remove(same[0])
                continue
            text = f"is new, for {self._book.money(-row.amount_minor, row.currency)}"
            is_unclear = row.pair in in_question or not self._has_business(row.pair)
            yield _Change(self._record("credit", row, None, text), is_unclear)

    def _figure(self, row: Row, settled_minor: int = 0) -> Figure:
        places = self._book.decimals[row.currency]
        return Figure(
            self._side,
            row.currency,
            to_major(row.amount_minor, places),
            row.number,
            is_open_amount=row.is_open_amount,
            due_date=row.terms.due_date,
            settled=to_major(settled_minor, places),
        )

    def _record(
        self, code: str, row: Row, invoice: Invoice | None, predicate: str, settled_minor: int = 0
    ) -> ExceptionRecord:
        book = self._book
        figure = self._figure(row, settled_minor)._replace(is_listed=code != "missing")
        name = name_invoice(invoice or row)
        if code == "credit":
            name = (
                f"The credit {row.number or row.id!r} that {row.debtor!r} has with {row.creditor!r}"
            )
        detail = f"{name} {predicate} in the upload of {self._party!r}."
        pair = invoice.pair if invoice else row.pair
        about = invoice.id if invoice else (*pair, row.number or row.id, str(row.terms.due_date))
        subject = repr((self._side, "amount" if code == "missing" else code, about))
        # A name that only an upload has must not become a party of the book.
        debtor, creditor = (name if name in book.parties else "" for name in pair[:2])
        for name in pair[:2]:
            if name not in (debtor, creditor):
                detail += f" {name!r} is no party of the book, and to agree would add it."
        record = ExceptionRecord(
            "", UPLOAD, subject, detail, debtor, creditor, pair[2], abs(row.amount_minor)
        )
        record = record._replace(row=row, figures=(figure,), party=self._party, code=code)
        if not invoice:
            pays = max(figure.amount, Decimal(0))
            return record._replace(number=row.number, figures=(figure._replace(pays=pays),))
        gap = abs(row.amount_minor - invoice.payable_minor) if code != "due-date" else 0
        record = linked(record, invoice)._replace(amount_minor=gap or invoice.payable_minor)
        return with_pays(book, record, invoice)


def _key(row: Row, invoice: Invoice | None) -> tuple[str, str]:
    """One row may stand for several instalments."""
    return row.id, invoice.id if invoice else ""
