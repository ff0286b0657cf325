"""Storing a release, and only then writing its bank files."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from flows.outcomes.change import Change
from flows.outcomes.payments import Released
from flows.service.access import Right
from flows.service.caller import Caller
from flows.service.events import new_event
from flows.service.job import book_time_zone
from flows.service.log_folder import LogError
from flows.service.names import accounts_of
from flows.service.party_files import write_advices
from flows.service.release_log import keep_plan
from graphops.bank import outbox
from graphops.bank.accounts import Accounts
from graphops.bank.pain001 import PainVersion
from graphops.bookkeeping import release as rules
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.instructions import BankFile, Destination
from graphops.bookkeeping.records import PlanRecord
from graphops.calendar import time_zone
from graphops.errors import ClearingError, InputError
from graphops.messages import counted
from graphops.store import Run, book_lock, rebuild_plan
from graphops.store.book.past import read_past
from graphops.store.errors import StoreError, TransientStoreError
from graphops.store.runs.archive import record_of
from graphops.verify import VerifiedPlan

# It calls the release that it is given, and may check or record it.
Supervisor = Callable[[Book, Callable[[], rules.Release]], rules.Release]
_FEW_FILES = 100
_FILE_WRITERS = 16


@dataclass(frozen=True)
class Sending:
    """A period of a run, and where its files go. `today` is the book's."""

    run: Run
    verified: VerifiedPlan
    plan: PlanRecord
    period: int
    to: Destination | None
    today: dt.date

    @classmethod
    def of(cls, caller: Caller, run: Run, period: int, to: Destination | None) -> "Sending":
        if run.what_if:
            raise InputError(f"The run {run.id} is a what-if, and cannot be released.")
        verified = rebuild_plan(caller.store, run)
        return cls(run, verified, record_of(run, verified), period, to, today_of(caller, run))


def today_of(caller: Caller, run: Run) -> dt.date:
    zone = time_zone(book_time_zone(caller.settings.book(run.book), run.policy))
    return dt.datetime.now(zone).date()


def destination(
    caller: Caller,
    book: str,
    accounts: Accounts | None,
    out: Path | None,
    version: PainVersion | None,
) -> Destination | None:
    """What is not given is the book's own. With no accounts and no folder, payment is by hand."""
    section = caller.settings.book(book)
    accounts, out = accounts_of(caller, book, accounts), out or section.outbox
    if not (accounts or out):
        return None
    if not out:
        raise InputError("Bank files need a folder. Nothing was released.", "folder-needed")
    if not accounts:
        raise InputError("Bank files need accounts. Nothing was released.", "accounts-needed")
    folder, version = out.absolute(), version or section.pain_version
    outbox.check_outbox(folder)
    is_free, is_waiting = partial(outbox.is_free, folder), partial(outbox.is_waiting, folder)
    return Destination(accounts, version, str(folder), is_free, is_waiting)


def send(
    caller: Caller,
    sending: Sending,
    supervise: Supervisor,
    *,
    dry_run: bool = False,
    right: Right = Right.CHANGE,
) -> tuple[Book, Released]:
    """Returns the book as the release left it, and the outcome."""
    store, run, plan, period = caller.store, sending.run, sending.plan, sending.period
    what = f"period {period}"
    past, done = partial(read_past, store, run.book), None
    with book_lock(store, run.book):
        if not dry_run:
            keep_plan(caller, run, sending.verified.plan, sending.verified.ledger)
        try:
            with new_event(caller, run.book, "release", what, dry_run=dry_run, right=right) as book:
                release = partial(
                    rules.release, book, plan, period, sending.to, past, sending.today
                )
                done = supervise(book, release)
        except (StoreError, TransientStoreError, LogError) as error:
            if done and done.sent and not dry_run:
                verb = "are" if isinstance(error, LogError) else "may be"
                raise _unfinished(book, done, verb, str(error)) from error
            raise
        try:
            paths = () if dry_run else write_files(done.files)
        except OSError as error:
            cause = f"A bank file could not be written: {error.strerror}."
            raise _unfinished(book, done, "are", cause) from error
        if sending.to and not dry_run:
            _advise(book, done, Path(sending.to.folder))
    day, request = plan.dates[period - 1], book.requests.get(book.event.request)
    return book, Released(Change.of(book), day, sending.today, done, paths, plan, dry_run, request)


def _advise(book: Book, done: rules.Release, folder: Path) -> None:
    """The payments are out, whether or not their advices can be written."""
    try:
        if paths := write_advices(book, done, folder):
            book.note(f"Wrote {counted(len(paths), 'advice')} to {paths[0].parent}.")
    except (OSError, InputError) as error:
        cause = f"{error.strerror}." if isinstance(error, OSError) else error.cause
        book.note(f"The advices could not be written: {cause}", "advices-unwritten")


def write_files(files: Iterable[BankFile]) -> tuple[Path, ...]:
    def write(file: BankFile) -> Path:
        return outbox.put_file(Path(file.folder), file.name, file.message_id, file.content or b"")

    wanted = [file for file in files if file.content]
    if len(wanted) <= _FEW_FILES:
        return tuple(map(write, wanted))
    # Each file waits for the disk, and those that wait together share the wait.
    with ThreadPoolExecutor(_FILE_WRITERS) as writers:
        return tuple(writers.map(write, wanted))


def _unfinished(book: Book, done: rules.Release, verb: str, cause: str) -> ClearingError:
    """The release is or may be stored, and its files are not all there."""
    amounts: Counter[str] = Counter()
    for sent in (*done.sent, *done.sent_before):
        amounts[sent.currency] += sent.amount_minor
    total = " and ".join(book.money(amount, code) for code, amount in sorted(amounts.items()))
    return ClearingError(
        f"{cause} Payments of {total} {verb} in flight, and lack their bank files.",
        "approved-files-unwritten" if book.modes.approvals else "files-unwritten",
        run=done.run_id,
        period=done.period,
        id=book.event.request,
    )
