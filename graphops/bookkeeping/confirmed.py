"""How much of a run's payments has been made."""

from collections import Counter
from collections.abc import Iterable, Iterator

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.records import Pair, PlannedPayment, PlanRecord


def confirmed_amounts(book: Book, run_id: str) -> Counter[tuple[int, Pair]]:
    """What has been paid of the run, by period and pair."""
    amounts: Counter[tuple[int, Pair]] = Counter()
    for payment in book.payments.where("run_id", run_id):
        if payment.role != "netted":
            amounts[payment.period, payment.pair] += payment.amount_minor
    return +amounts


def placed_amounts(book: Book, plan: PlanRecord) -> Counter[tuple[int, str]]:
    """The same by period and invoice, if a payment of the plan may go as several transfers."""
    placed = Counter[tuple[int, str]]()
    for made in book.payments.where("run_id", plan.id) if plan.references else ():
        placed.update({(made.period, name): share for name, share in made.shares})
    return placed


def transfers_with_paid(
    book: Book, plan: PlanRecord, payments: Iterable[PlannedPayment]
) -> Iterator[tuple[PlannedPayment, int]]:
    """The payments' transfers, each with how much of it has been paid.

    Where a payment goes as several, each has what was booked on its own invoices.
    """
    confirmed, placed = confirmed_amounts(book, plan.id), placed_amounts(book, plan)
    for planned in payments:
        for transfer in plan.transfers_for([planned]):
            paid = confirmed[planned.period, planned.pair]
            if transfer != planned:
                paid = sum(placed[planned.period, name] for name, _ in transfer.shares)
            yield transfer, min(paid, transfer.amount_minor)
