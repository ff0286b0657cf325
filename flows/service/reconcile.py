"""Reconciling a book with its banks' reports."""

from collections.abc import Sequence
from dataclasses import dataclass

from flows.outcomes.change import Change
from flows.outcomes.payments import Reconciled
from flows.service.access import Right, require
from flows.service.caller import Caller
from flows.service.events import new_event
from flows.service.names import accounts_of
from graphops.bank.accounts import Accounts
from graphops.bank.reports import BankReport
from graphops.bookkeeping.banking import reconciliation
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.instructions import instructions_of, new_instruction
from graphops.policy import Settlement
from graphops.store.access import book_lock
from graphops.store.book.directory import require_book
from graphops.store.connection import Store
from graphops.store.runs import Run, latest_run
from graphops.store.runs.archive import plan_reader, read_plan_record


@dataclass(frozen=True, kw_only=True)
class ReconcileRequest:
    """`accounts` say whose each statement is, and default to the book's."""

    book: str
    reports: Sequence[BankReport]
    accounts: Accounts | None = None
    dry_run: bool = False


def reconcile(caller: Caller, request: ReconcileRequest) -> Reconciled:
    """Book the reports, all of them or none."""
    require(caller, request.book, Right.CHANGE)
    store, name, reports = caller.store, request.book, request.reports
    accounts = accounts_of(caller, name, request.accounts)
    require_book(store, name)
    what = ", ".join(report.source for report in reports)
    with book_lock(store, name):
        latest = latest_run(store, name)
        with new_event(caller, name, "reconcile", what, dry_run=request.dry_run) as book:
            if latest and latest.has_legacy_ids:
                _adopt_reported_drafts(store, book, latest, reconciliation.ids_in(reports))
            settlement = latest.policy.settlement if latest else Settlement()
            # A backup may be older than the first plan that netted.
            centre = settlement.centre if settlement.mode == "centre" else Settlement().centre
            plans, settles_up = plan_reader(store), settlement.mode == "settle-up"
            done = reconciliation.reconcile(book, reports, accounts, plans, centre, settles_up)
    return Reconciled(Change.of(book), done.counts, tuple(done.outcomes), request.dry_run)


def _adopt_reported_drafts(store: Store, book: Book, run: Run, names: set[str]) -> None:
    """Schema 1 kept no record of drafts, but their ids follow from the plan."""
    plan, known = read_plan_record(store, run), instructions_of(book, run.id)
    paid = {(each.period, each.pair) for each in book.payments.where("run_id", run.id)}
    for planned in plan.payments:
        if plan.slot_of(planned) not in known and (planned.period, planned.pair) not in paid:
            draft = new_instruction(book, plan, planned)
            if draft.id in names:
                book.put_instruction(draft)
