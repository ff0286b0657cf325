"""Drafts, the bank files that are written with a plan: their record, their day and their end."""

import datetime as dt
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from flows.outcomes.change import Change
from flows.service.caller import Caller
from flows.service.events import new_event
from flows.service.release_log import catch_up, keep_plan, needs_approval
from graphops.bank import outbox
from graphops.bank.accounts import Accounts
from graphops.bank.earlier_files import earlier_routings
from graphops.bank.pain001 import PainVersion
from graphops.bookkeeping import drafts
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.cash import date_new_balances
from graphops.bookkeeping.controls.requests import void_outdated
from graphops.bookkeeping.instructions import BankFile, Destination
from graphops.files.write.folder import PAIN_FOLDER
from graphops.store import Run, book_lock, latest_run, rebuild_plan
from graphops.store.book.directory import book_version
from graphops.store.book.past import read_past
from graphops.store.changing import DRAFT
from graphops.store.runs import has_instructions
from graphops.store.runs.archive import plan_reader, record_of
from graphops.verify import VerifiedPlan


@dataclass(frozen=True)
class DraftFiles:
    """What it takes to write drafts into `folder/pain001/`."""

    accounts: Accounts
    folder: Path
    version: PainVersion = "09"


def record_drafts(
    caller: Caller, run: Run, verified: VerifiedPlan, files: DraftFiles
) -> tuple[list[BankFile], Change]:
    """Store a draft of each of the run's payments. Returns the files to write."""
    plan = record_of(run, verified)
    folder = files.folder.absolute()
    is_waiting = partial(outbox.is_waiting, folder)
    to = Destination(files.accounts, files.version, str(folder), is_waiting=is_waiting)
    if run.has_legacy_ids:
        to = to._replace(earlier=earlier_routings(files.folder / PAIN_FOLDER))
    keep_plan(caller, run, verified.plan, verified.ledger)
    with new_event(caller, run.book, DRAFT, run.id) as book:
        written = drafts.write_drafts(book, plan, to, partial(read_past, caller.store, run.book))
    return written, Change.of(book)


def adopt_released_drafts(caller: Caller, name: str, files: DraftFiles) -> None:
    """Schema 1 kept no record of drafts. If this run writes some, assume that the last one did."""
    run = latest_run(caller.store, name)
    if needs_approval(caller, name):
        return
    if run and run.has_legacy_ids and not has_instructions(caller.store, run):
        record_drafts(caller, run, rebuild_plan(caller.store, run), files)


def withdraw_drafts(caller: Caller, name: str) -> Change:
    """Withdraw the drafts of superseded plans, and void the requests to release them."""
    with new_event(caller, name, DRAFT, "withdrawal") as book:
        drafts.withdraw_drafts(book)
        void_outdated(book, dt.date.min)
    return Change.of(book)


def open_day(caller: Caller, name: str, today: dt.date) -> Change:
    """Start a business day: its drafts count as released, and undated balances as its closing."""
    store = caller.store
    with book_lock(store, name):
        catch_up(caller, name)
        if not book_version(store, name):
            return Change.of(Book(name))
        with new_event(caller, name, "night", str(today)) as book:
            drafts.release_due_drafts(book, today, plan_reader(store))
            date_new_balances(book, today)
    return Change.of(book)
