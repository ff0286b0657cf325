"""Ash's payables and Birch's receivables, read as a night reads them into an `Office`."""

from flows.service.load import rows_of
from graphops.bookkeeping import resolution, reversal, rulings
from graphops.bookkeeping.exports.loading import load_rows
from graphops.files.read import ExportSource, ReadOptions, read_ledger
from graphops.money import to_minor
from tests.support.office import Office

_SIDES = (("payables", "Ash", "Vendor", "Birch"), ("receivables", "Birch", "Customer", "Ash"))


class TwoSides(Office):
    def night(self, payables, receivables, *, column="Open Amount", **options):
        """Each side's rows, as `number amount [currency]`, or None for a missing file."""
        sources = []
        for (side, owner, role, other), rows in zip(_SIDES, (payables, receivables), strict=True):
            file = self._folder / f"{side}.csv"
            file.unlink(missing_ok=True)
            if rows is not None:
                cells = (",".join([*f"{row} EUR".split()[:3], other]) for row in rows)
                file.write_text("\n".join([f"Document,{column},Currency,{role}", *cells]))
            sources.append(ExportSource(file=str(file), owner=owner, side=side))
        export = read_ledger(sources, options=ReadOptions(**options), memory={}).export
        found = {"doubts": export.doubts, "unreported": export.unreported, "sides": export.sides}
        with self.event("load") as book:
            book.decimals = export.ledger.decimals | book.decimals
            load_rows(book, rows_of(export.rows), replace=True, **found)

    def about(self, number):
        """The open exceptions that name the invoice."""
        return [record for record in self.book.open_exceptions() if repr(number) in record.detail]

    def difference(self, number):
        (record,) = (record for record in self.about(number) if record.figures)
        return record

    def decide(self, number, decision="", amount=None, currency=""):
        with self.event("resolve") as book:
            minor = (
                None if amount is None else to_minor(amount, book.decimals[currency or "EUR"], "")
            )
            resolution.resolve(book, self.difference(number), decision, minor, currency)
        return self.book.event

    def write_off(self, number, amount=None):
        with self.event("write-off") as book:
            about = next((x for x in self.about(number) if x.figures), book.invoices.get(number))
            rulings.write_off(book, about, amount and amount * 100, "other", "It is not owed")
        return self.book.event

    def reverse(self, event):
        with self.event("reverse") as book:
            reversal.reverse_event(book, event, self._plans.get)
