"""Reconciling a book with its banks' reports."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from graphops.bank.accounts import Accounts
from graphops.bank.reports import BankReport, Booking, Rejection
from graphops.bookkeeping import reconciliation
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import BANK_FILE
from graphops.bookkeeping.instructions import instructions_of, new_instruction
from graphops.bookkeeping.records import ExceptionRecord
from graphops.messages import counted
from graphops.store.access import book_lock
from graphops.store.book.changing import changing, remarks
from graphops.store.book.directory import require_book
from graphops.store.book.reading import History
from graphops.store.connection import Store
from graphops.store.payments.confirm import amounts_by_day
from graphops.store.runs import Run, latest_run
from graphops.store.runs.archive import plan_reader, read_plan_record

_OUTCOMES = {
    "settled": ("payment", "", "settled"),
    "returned": ("payment", "", "returned"),
    "rejected": ("payment", "", "rejected"),
    "known": ("report", "", "booked before"),
    "pending": ("entry", "entries", "still pending"),
    "others": ("entry", "entries", "not ours"),
    "unclear": ("entry", "entries", "unclear"),
    "balances": ("balance", "", "set"),
}


@dataclass(frozen=True)
class Reconciled:
    """`counts` are as `reconciliation.reconcile` gives them."""

    book: str
    counts: Counter[str]
    details: list[str]

    def __str__(self) -> str:
        done = ", ".join(
            f"{counted(self.counts[key], one, many)} {what}"
            for key, (one, many, what) in _OUTCOMES.items()
            if self.counts[key]
        )
        return "\n".join([f"Book {self.book!r}: {done or 'nothing new'}.", *self.details])


def reconcile(
    store: Store,
    name: str,
    reports: Sequence[BankReport],
    *,
    by: str,
    accounts: Accounts | None = None,
    dry_run: bool = False,
) -> Reconciled:
    """Book the reports, all of them or none."""
    require_book(store, name)
    what = ", ".join(report.source for report in reports)
    with book_lock(store, name):
        latest = latest_run(store, name)
        history = _history(reports, latest)
        with changing(store, name, "reconcile", by, what, history, dry_run=dry_run) as book:
            if latest and latest.has_legacy_ids:
                _adopt_reported_drafts(store, book, latest, set(history.names))
            counts = reconciliation.reconcile(book, reports, accounts, plan_reader(store))
    details = [*amounts_by_day(book, book.payments_of(book.event.id)), *map(str, remarks(book))]
    return Reconciled(name, counts, details)


def note_refused_files(store: Store, name: str, refused: dict[str, str], *, by: str) -> list[str]:
    """Keep an exception for each file of an inbox that cannot be read, and for no other."""
    with changing(store, name, "reconcile", by, "refused files", with_invoices=False) as book:
        for record in book.open_exceptions([BANK_FILE]):
            if record.subject.startswith("inbox ") and record.subject[6:] not in refused:
                book.clear_exception(record.kind, record.subject)
        for file, cause in refused.items():
            detail = f"Nothing was booked from a file in the inbox. {cause}"
            book.raise_exception(ExceptionRecord("", BANK_FILE, f"inbox {file}", detail), cause)
    return list(map(str, remarks(book)))


def _history(reports: Sequence[BankReport], latest: Run | None) -> History:
    bookings = [each for report in reports for s in report.statements for each in s.bookings]
    named: tuple[Booking | Rejection, ...] = (
        *bookings,
        *(each for report in reports for each in (*report.rejections, *report.doubts)),
    )
    names = {name for x in named for name in (x.end_to_end_id, x.batch_id, x.message_id)} - {""}
    earliest: list[dt.date] = [
        min(each.day, each.value_day)
        - (reconciliation.LATE_RETURN if each.is_return else reconciliation.LATE_ENTRY)
        for each in bookings
    ]
    runs = [latest.id] if latest and latest.has_legacy_ids else []
    return History(runs=runs, since=min(earliest, default=None), names=names)


def _adopt_reported_drafts(store: Store, book: Book, run: Run, names: set[str]) -> None:
    """Schema 1 kept no record of drafts, but their ids follow from the plan."""
    plan, known = read_plan_record(store, run), instructions_of(book, run.id)
    paid = {(each.period, each.pair) for each in book.payments.values() if each.run_id == run.id}
    for planned in plan.payments:
        if (key := (planned.period, planned.pair)) not in known and key not in paid:
            draft = new_instruction(book, plan, planned)
            if draft.id in names:
                book.put_instruction(draft)
