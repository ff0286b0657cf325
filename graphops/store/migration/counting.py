"""Giving a book its counters and its list of sent accounts, which earlier versions did not keep."""

import datetime as dt

from graphops.bookkeeping.banking.holders import keep_sent_accounts
from graphops.bookkeeping.changes import Before
from graphops.store.book.reading import read_book
from graphops.store.book.saving import closing_step, record_steps
from graphops.store.lease import Lease
from graphops.store.transactions import commit_change


def count(lease: Lease, period: int) -> None:
    book = read_book(lease.store, lease.book)
    before = Before.of(book)
    keep_sent_accounts(book, book.instructions.all())
    days = (invoice.as_of for invoice in book.invoices.all() if invoice.as_of)
    book.export_dates.latest = max(days, default=dt.date.min)
    commit_change(lease, [*record_steps(before, book), closing_step(book, book.version, period)])
