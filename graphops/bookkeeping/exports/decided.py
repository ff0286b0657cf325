"""Exports of an invoice that a person has decided.

The decision stands while each side's figure stays or moves towards it, beside the book's own
payments. The row is then read as the accounts would have it with the decision posted. Any other
figure holds the invoice, and asks again.
"""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from graphops.accounting import Doubt, Figure, InvoiceNumbers, Sides
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import CHANGED_SINCE_DECISION, FROM_EXPORT, name_invoice
from graphops.bookkeeping.exports.differences import is_untouched, minor, subject_of
from graphops.bookkeeping.exports.other_side import exports_of
from graphops.bookkeeping.movements import explainable
from graphops.bookkeeping.records import Invoice, Leeway, Row, Ruling
from graphops.money import to_major


class _Fit(NamedTuple):
    """The sums of the book's movements that a figure may have posted, and its side's leeway."""

    posted: list[int]
    leeway: Leeway

    def leeway_after(self, taken_as_posted: int) -> Leeway:
        """The side may be behind with what it is taken to have posted."""
        behind = max(max(self.posted) - taken_as_posted, 0)
        return self.leeway._replace(high_minor=self.leeway.high_minor + behind)


class DecidedRows:
    """The steps of one load that concern the decided invoices between its rows' parties."""

    def __init__(self, book: Book, rows: Sequence[Row], sides: Sides) -> None:
        self._book, self._sides = book, sides
        has_any = book.invoices.counts()[("decided",)]
        parties = ((row.debtor, row.creditor) for row in rows) if has_any else ()
        self._decided = book.invoices.among("decided_parties", parties)
        self._as_exported: dict[str, Row] = {}

    def recognisable(self, rows: Sequence[Row]) -> Sequence[Row]:
        """Make a row its invoice's, though it has the other currency or is overpaid."""
        by_label = {(x.debtor, x.creditor, x.label): x for x in self._decided}
        if not by_label:
            return rows
        book, changed = self._book, list(rows)
        keys = ((row.debtor, row.creditor, row.number or row.id) for row in rows)
        found = [(place, by_label[key]) for place, key in enumerate(keys) if key in by_label]
        listed = {invoice.id for place, invoice in found if rows[place].amount_minor >= 0}
        for place, invoice in found:
            row = rows[place]
            if row.amount_minor < 0:
                is_credit = invoice.id in listed or (row.pair, invoice.label) in book.credits
                if is_credit or row.is_payment or not row.is_open_amount:
                    continue
                changed[place] = row._replace(amount_minor=0)
            if row.currency != invoice.currency and not self._has_own_invoice(row):
                changed[place] = changed[place]._replace(currency=invoice.currency)
            if changed[place] is not row or row.id in self._sides.unconfirmed:
                self._as_exported[row.id] = row
        return changed

    def _has_own_invoice(self, row: Row) -> bool:
        others = self._book.invoices_of(row.pair)
        return any(x.label == row.number and not x.is_withdrawn for x in others)

    def follow(self, known: dict[str, Row], doubts: Sequence[Doubt]) -> Sequence[Doubt]:
        """Replace the `known` rows of decided invoices. Returns the doubts that remain or arise."""
        listed = [invoice.id for invoice in self._decided if invoice.id in known]
        if not listed:
            return doubts
        differing = {doubt.invoice: doubt for doubt in doubts if doubt.figures}
        answered, new = {known[name].id for name in listed}, []
        for name in listed:
            invoice, row = self._book.invoices[name], known[name]
            if not (row.as_of and invoice.as_of and row.as_of < invoice.as_of):
                doubt = differing.get(row.id)
                figures = doubt.figures if doubt else self._figures_of(invoice, row)
                known[name], stands = self._read(invoice, row, figures)
                new += [] if stands else [self._question(invoice, row, figures)]
        return [*(x for x in doubts if not (x.figures and x.invoice in answered)), *new]

    def _figures_of(self, invoice: Invoice, row: Row) -> tuple[Figure, ...]:
        """A row with no difference is the figure of every side that was read."""
        row = self._as_exported.get(row.id, row)
        sides = [export[1] for export in exports_of(invoice) if export in self._sides.reported]
        amount = to_major(row.amount_minor, self._book.decimals[row.currency])
        about = row.currency, amount, row.number, True, row.is_open_amount
        return tuple(
            Figure(side, *about, due_date=row.terms.due_date, as_of=row.as_of)
            for side in sides or ["export"]
        )

    def _read(self, invoice: Invoice, row: Row, figures: Sequence[Figure]) -> tuple[Row, bool]:
        """The row to load, and whether the invoice can do without a person."""
        assert invoice.ruling
        book, ruling = self._book, invoice.ruling._replace(is_unexported=False)
        fits = {figure.side: _fit(book, invoice, ruling, figure) for figure in figures}
        sides = {leeway.figure.side for leeway in ruling.leeways} - {"export"}
        is_complete = row.id not in self._sides.unconfirmed and (
            "export" in fits or sides <= fits.keys()
        )
        is_closed = is_complete and not any(figure.amount for figure in figures)
        fitting = [fit for fit in fits.values() if fit]
        stands = len(fitting) == len(fits)
        is_agreed = len(figures) == 2 and len({(x.currency, x.amount) for x in figures}) == 1
        is_overtaken = is_agreed and not ruling.has_write_off and row.id not in self._as_exported
        if stands or is_closed or is_overtaken:
            book.clear_exception(CHANGED_SINCE_DECISION, subject_of(invoice.pair, invoice.id))
        if not stands and (is_closed or is_overtaken):
            book.put_invoice(invoice._replace(ruling=None))
            return row, True
        posted = 0
        if stands:
            # A movement counts as posted only once every side may show it.
            if is_complete and all(figure.is_open_amount for figure in figures):
                shown = (x for x in fitting[0].posted if all(x in fit.posted for fit in fitting))
                posted = -invoice.exported_minor if is_closed else next(shown, 0)
            leeways = {leeway.figure.side: leeway for leeway in ruling.leeways}
            leeways |= {fit.leeway.figure.side: fit.leeway_after(posted) for fit in fitting}
            ruling = ruling._replace(leeways=tuple(leeways.values()))
        book.put_invoice(invoice._replace(ruling=ruling, as_of=row.as_of or invoice.as_of))
        if is_closed:
            return row, True
        amount = invoice.exported_minor + posted
        is_open = invoice.is_open_amount or bool(posted) or not amount
        return row._replace(amount_minor=amount, is_open_amount=is_open, as_of=None), stands

    def _question(self, invoice: Invoice, row: Row, figures: Sequence[Figure]) -> Doubt:
        assert invoice.ruling
        names = {side: repr(party) for party, side in exports_of(invoice)}
        reports = " and ".join(
            f"{names.get(figure.side, 'the export')} reports {figure.amount:,f} {figure.currency}"
            for figure in figures
        )
        detail = (
            f"{name_invoice(invoice)} was decided in E{invoice.ruling.event}, but now {reports}. "
            "It is held."
        )
        kind = CHANGED_SINCE_DECISION.removeprefix(FROM_EXPORT)
        return Doubt(kind, detail, *invoice.pair, row.id, invoice.open_minor, True, tuple(figures))

    def take_postings(self, notes: Sequence[Row]) -> None:
        """The accounts may post a decision as a credit note, which must not come off once more."""
        book = self._book
        lowered = [x for x in self._decided if x.ruling and x.ruling.lowered_minor]
        pairs = {invoice.pair for invoice in lowered}
        for note in (note for note in notes if note.pair in pairs):
            credit = book.credits.get((note.pair, note.number or note.id))
            own = ((x.id, (*x.numbers, x.debtor_number)) for x in lowered if x.pair == note.pair)
            name = InvoiceNumbers(own).named_by(note.mentions)
            if not (credit and name and (ruling := book.invoices[name].ruling)):
                continue
            if amount := min(credit.left_minor, ruling.lowered_minor):
                left = credit.left_minor - amount
                book.credits[credit.pair, credit.id] = credit._replace(left_minor=left)
                ruling = ruling._replace(lowered_minor=ruling.lowered_minor - amount)
                book.put_invoice(book.invoices[name]._replace(ruling=ruling))
                book.note(
                    f"{book.money(amount, credit.currency)} of the credit note {credit.id!r} "
                    f"posts the decision E{ruling.event}, and is not taken off again."
                )


def fits_ruling(book: Book, invoice: Invoice, figure: Figure) -> bool:
    """Whether the invoice has been decided, and the figure leaves that decision standing."""
    return bool(invoice.ruling and _fit(book, invoice, invoice.ruling, figure))


def _fit(book: Book, invoice: Invoice, ruling: Ruling, figure: Figure) -> _Fit | None:
    """An export with no side may be either's. A side that is new has the export's leeway."""
    by_side = {leeway.figure.side: leeway for leeway in ruling.leeways}
    if own := by_side.get(figure.side):
        return _fit_to(book, invoice, own, figure)
    fits = (_fit_to(book, invoice, leeway, figure) for leeway in ruling.leeways)
    fit = next(filter(None, fits), None)
    if not fit:
        return None
    as_decided = fit.leeway.figure._replace(side=figure.side)
    return fit._replace(leeway=fit.leeway._replace(figure=as_decided))


def _fit_to(book: Book, invoice: Invoice, leeway: Leeway, figure: Figure) -> _Fit | None:
    last, sums = leeway.figure, explainable(invoice.unposted)
    if last.currency != invoice.currency and (
        figure.currency == last.currency or not figure.amount
    ):
        # Without a rate, any fall may be the book's own payments, if it has made any.
        floor = last.amount if is_untouched(book, invoice) else Decimal("-Infinity")
        return _Fit(sums, leeway) if floor <= figure.amount <= last.amount else None
    if figure.currency != invoice.currency and figure.amount:
        return None
    low, high = leeway.low_minor, leeway.high_minor
    gap = minor(book, figure.amount, invoice.currency) - invoice.exported_minor
    posted = [change for change in sums if low <= gap - change <= high]
    if not posted:
        return None
    # What is left of a rise to post may hide what is left of a fall.
    least, most = gap - max(posted) - high, gap - min(posted) - low
    narrowed = max(low, min(least, 0)), min(high, max(most, 0))
    return _Fit(posted, Leeway(last if last.currency == invoice.currency else figure, *narrowed))
