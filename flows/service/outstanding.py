"""What a book is waiting for: its exceptions, and its payments in flight."""

import datetime as dt
from functools import cache

from flows.service.access import Right, require
from flows.service.caller import Caller
from flows.text.outstanding import Outstanding
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.records import ExceptionRecord, Instruction
from graphops.calendar import Timetable, with_fixed_days
from graphops.policy import Policy
from graphops.store import Store
from graphops.store.access import read_unchanged
from graphops.store.book.directory import require_book
from graphops.store.book.reading import read_book


def outstanding(caller: Caller, name: str) -> Outstanding:
    """The book's open exceptions, its payments in flight, and what its rounds wait for."""
    require(caller, name, Right.READ)
    require_book(caller.store, name)
    return read_unchanged(caller.store, name, lambda: read_outstanding(caller.store, name))


def read_outstanding(store: Store, name: str) -> Outstanding:
    book = read_book(store, name)
    return Outstanding(
        book.decimals,
        tuple(_dated(book, record) for record in book.open_exceptions()),
        tuple(book.in_flight()),
        tuple(book.live_rounds()),
        book.unsent_transfers(),
    )


def _dated(book: Book, record: ExceptionRecord) -> ExceptionRecord:
    """An earlier version kept only the event that raised an exception."""
    event = None if record.raised_at else book.events.get(record.raised_by)
    return record._replace(raised_at=event.at) if event else record


def overdue_payments(
    waiting: Outstanding, policy: Policy, today: dt.date, days: int
) -> list[Instruction]:
    """What is still in flight more than `days` business days after its date."""
    calendar = with_fixed_days(policy, waiting.decimals).calendar

    @cache
    def overdue_from(day: dt.date) -> dt.date:
        return Timetable(calendar, day + dt.timedelta(days=1)).dates(days + 1)[-1]

    return [each for each in waiting.in_flight if overdue_from(each.date) <= today]
