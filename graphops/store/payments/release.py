"""Releasing and cancelling payments, and keeping their bank files in step with the book."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from graphops.bank import outbox
from graphops.bank.accounts import Accounts
from graphops.bank.earlier_files import earlier_routings
from graphops.bank.pain001 import PAIN_FOLDER, PainVersion
from graphops.bookkeeping import drafts
from graphops.bookkeeping import release as rules
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.cash import date_new_balances
from graphops.bookkeeping.instructions import BankFile, Destination
from graphops.bookkeeping.netting.rounds import fail_round
from graphops.bookkeeping.planning import plan_record
from graphops.bookkeeping.records import Instruction, PlanRecord
from graphops.errors import InputError
from graphops.messages import Note
from graphops.store.access import book_lock
from graphops.store.book.changing import DRAFT, changing, remarks
from graphops.store.book.directory import read_entities
from graphops.store.book.reading import History, read_book
from graphops.store.connection import Store
from graphops.store.payments.names import event_number, find_instructions, history_for
from graphops.store.runs import Run, latest_run
from graphops.store.runs.archive import plan_reader, rebuild_plan
from graphops.verify import VerifiedPlan

_ANY_INSTRUCTION = "MATCH ()-[x:INSTRUCTS {run_id: $run}]->() RETURN x.id LIMIT 1"


class ApprovalVoidError(InputError):
    """What would be sent is no longer what was approved."""


@dataclass(frozen=True)
class FileOptions:
    """What it takes to write bank files into `folder/pain001/`."""

    accounts: Accounts
    folder: Path
    version: PainVersion = "09"


@dataclass(frozen=True)
class Released:
    book: Book
    day: dt.date
    release: rules.Release
    paths: list[Path]
    plan: PlanRecord


def release(
    store: Store,
    run: Run,
    period: int,
    *,
    by: str,
    files: FileOptions | None = None,
    dry_run: bool = False,
    approved: str | None = None,
) -> Released:
    """Store the release, and only then write its files. `approved` is a dry run's fingerprint."""
    if run.what_if:
        raise InputError(f"The run {run.id} is a what-if, and cannot be released.")
    plan = _record(run, rebuild_plan(store, run))
    to = None
    if files:
        folder = files.folder.absolute()
        outbox.check_outbox(folder)
        to = Destination(
            files.accounts, files.version, str(folder), partial(outbox.is_free, folder)
        )
    history, what = History(runs=[run.id], since=plan.dates[0]), f"period {period}"
    with book_lock(store, run.book):
        with changing(store, run.book, "release", by, what, history, dry_run=dry_run) as book:
            if approved and not book.runs[run.id].is_latest:
                raise ApprovalVoidError("The book has a later plan, so the approval is void.")
            done = rules.release(book, plan, period, to, dt.date.today())
            if approved and approved != done.fingerprint:
                raise ApprovalVoidError("The payments have changed, so the approval is void.")
        paths = [
            outbox.put_file(Path(file.folder), file.name, file.content)
            for file in done.files
            if file.content and not dry_run
        ]
    return Released(book, plan.dates[period - 1], done, paths, plan)


def _record(run: Run, verified: VerifiedPlan) -> PlanRecord:
    return plan_record(verified.plan, verified.ledger, run.id, has_legacy_ids=run.has_legacy_ids)


def cancel(
    store: Store, name: str, ids: Sequence[str], *, by: str
) -> tuple[Book, list[Instruction]]:
    """Cancel releases, bank files or payments. Returns the book, and what was still live."""
    with changing(store, name, "cancel", by, ", ".join(ids), history_for(store, name, ids)) as book:
        rounds = {each.id: each for each in book.live_rounds()}
        for given in rounds.keys() & ids:
            fail_round(book, rounds[given])
            book.note(f"The round {given} sends nothing more.")
        found = [x for given in ids if given not in rounds for x in _cancellable(book, given)]
        cancelled, files = rules.cancel(book, found)
        # Files go first: a kill must not leave one in the outbox whose invoices are free again.
        for file in files:
            if outbox.correct_file(Path(file.folder), file.name, file.message_id, file.content):
                book.note(f"{'Rewrote' if file.content else 'Removed'} {file.name}.")
            else:
                book.note(f"{file.name} has left its folder. See that no bank executes it.")
    return book, cancelled


def _cancellable(book: Book, given: str) -> list[Instruction]:
    found = find_instructions(book, given)
    if not found:
        raise InputError(
            f"The book {book.name!r} has no release, bank file or payment {given!r}. "
            "`clearing query in-flight` lists them."
        )
    settled = [each for each in found if each.status == "settled"]
    if settled and not event_number(given) and len(found) == 1:
        raise InputError(
            f"The payment {settled[0].id} is settled. If it came back or was never made, use "
            "`clearing reverse`. Nothing was cancelled."
        )
    if settled:
        book.note(f"{len(settled):,} of {given} are settled, and stay so.")
    return found


def record_drafts(
    store: Store, run: Run, verified: VerifiedPlan, files: FileOptions, *, by: str
) -> tuple[list[BankFile], list[Note]]:
    """Store a draft of each of the run's payments. Returns the files to write, and remarks."""
    plan = _record(run, verified)
    to = Destination(files.accounts, files.version, str(files.folder.absolute()))
    if run.has_legacy_ids:
        to = to._replace(earlier=earlier_routings(files.folder / PAIN_FOLDER))
    history = History(runs=[run.id], since=plan.dates[0])
    with changing(store, run.book, DRAFT, by, run.id, history, with_invoices=False) as book:
        written = drafts.write_drafts(book, plan, to)
    return written, remarks(book)


def adopt_released_drafts(store: Store, name: str, files: FileOptions, *, by: str) -> None:
    """Schema 1 kept no record of drafts. If this run writes some, assume that the last one did."""
    run = latest_run(store, name)
    if run and run.has_legacy_ids and not store.read(_ANY_INSTRUCTION, run=run.id):
        record_drafts(store, run, rebuild_plan(store, run), files, by=by)


def withdraw_drafts(store: Store, name: str, *, by: str) -> list[Note]:
    """Withdraw the drafts of superseded plans. Returns what to tell the user."""
    with changing(store, name, DRAFT, by, "withdrawal", with_invoices=False) as book:
        drafts.withdraw_drafts(book)
    return remarks(book)


def open_day(store: Store, name: str, today: dt.date, *, by: str) -> list[Note]:
    """Start a business day: its drafts count as released, and undated balances as its closing."""
    with book_lock(store, name):
        book = read_book(store, name, read_entities(store, name), with_invoices=False)
        if not book.version:
            return []
        is_due = any(x.status == "draft" and x.date <= today for x in book.instructions.values())
        with changing(store, name, "night", by, str(today), with_invoices=is_due) as book:
            drafts.release_due_drafts(book, today, plan_reader(store))
            date_new_balances(book, today)
    return remarks(book)
