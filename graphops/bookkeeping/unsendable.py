"""Invoices in a currency that banks no longer take. They must not stop the other payments."""

from collections.abc import Collection
from decimal import ROUND_HALF_UP, Decimal

from graphops.bank.schemes import PER_EURO
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import RETIRED_CURRENCY, about_invoice
from graphops.bookkeeping.payments import invoices_in
from graphops.bookkeeping.records import Invoice, PlanRecord
from graphops.money import to_major

_CENT = Decimal("0.01")


def hold_retired_currencies(book: Book, plan: PlanRecord, periods: Collection[int]) -> set[str]:
    """Hold the invoices for which these periods would send such a currency, and return them."""
    retired = PER_EURO.keys() & {sent.currency for sent in plan.payments if sent.period in periods}
    held = set()
    for planned in (*plan.payments, *plan.netted):
        if planned.currency in retired and planned.period in periods:
            for invoice, _ in invoices_in(book, planned.shares, planned.pair):
                _hold(book, invoice)
                held.add(invoice.id)
    return held


def _hold(book: Book, invoice: Invoice) -> None:
    if book.open_exception(RETIRED_CURRENCY, invoice.id):
        return
    rate = PER_EURO[invoice.currency]
    euros = to_major(invoice.payable_minor, book.decimals[invoice.currency]) / rate
    detail = (
        f"is in {invoice.currency}, which banks no longer take. Book it again as "
        f"{euros.quantize(_CENT, ROUND_HALF_UP):,} EUR, at the fixed rate of {rate}, and close "
        "this one."
    )
    # No decision makes it payable, so the event makes it a new question.
    book.raise_exception(about_invoice(RETIRED_CURRENCY, invoice, detail), book.event.number)
