"""Releasing a period's payments, and writing their bank files."""

import datetime as dt
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from flows.outcomes.change import Change
from flows.outcomes.payments import Released
from flows.service.caller import Caller
from flows.service.events import new_event
from flows.service.job import book_time_zone
from flows.service.log_folder import LogError
from flows.service.names import accounts_of, named_run
from flows.service.outstanding import outstanding
from flows.service.release_log import catch_up, keep_plan
from graphops.bank import outbox
from graphops.bank.accounts import Accounts
from graphops.bank.pain001 import PainVersion
from graphops.bookkeeping import release as rules
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.history import History
from graphops.bookkeeping.instructions import Destination
from graphops.calendar import time_zone
from graphops.errors import ClearingError, InputError
from graphops.store import Run, book_lock, rebuild_plan
from graphops.store.book.past import read_past
from graphops.store.errors import StoreError, TransientStoreError
from graphops.store.runs import LATEST, latest_plan_asks_for_more, next_unreleased_period
from graphops.store.runs.archive import record_of


class ApprovalVoidError(InputError):
    """What would be sent is no longer what was approved."""


@dataclass(frozen=True, kw_only=True)
class ReleaseRequest:
    """One period of a run. `accounts`, `out` and `pain_version` default to the book's.

    With neither accounts nor a folder, the payments are to be made by hand. `approved` is the
    fingerprint of a dry run, which the release must still match.
    """

    book: str
    run: str = LATEST
    any_book: bool = False
    period: int
    accounts: Accounts | None = None
    out: Path | None = None
    pain_version: PainVersion | None = None
    dry_run: bool = False
    approved: str | None = None


def release(caller: Caller, request: ReleaseRequest) -> Released:
    """Store the release, and only then write its files."""
    store, period, dry_run = caller.store, request.period, request.dry_run
    catch_up(caller, request.book)
    run = named_run(caller, request.book, request.run, any_book=request.any_book)
    to = _destination(caller, run.book, request)
    if run.what_if:
        raise InputError(f"The run {run.id} is a what-if, and cannot be released.")
    verified = rebuild_plan(store, run)
    plan = record_of(run, verified)
    history, what = History(runs=[run.id], since=plan.dates[0]), f"period {period}"
    zone = time_zone(book_time_zone(caller.settings.book(run.book), run.policy))
    today, done = dt.datetime.now(zone).date(), None
    with book_lock(store, run.book):
        if not dry_run:
            keep_plan(caller, run, verified)
        try:
            with new_event(caller, run.book, "release", what, history, dry_run=dry_run) as book:
                past = partial(read_past, store, run.book)
                with _void_if_refused(request, is_latest=book.runs[run.id].is_latest):
                    done = rules.release(book, plan, period, to, past, today)
                if request.approved not in (None, done.fingerprint):
                    raise ApprovalVoidError("The payments have changed, so the approval is void.")
        except (StoreError, TransientStoreError, LogError) as error:
            if done and done.sent and not dry_run:
                verb = "are" if isinstance(error, LogError) else "may be"
                raise _unfinished(book, done, verb, str(error)) from error
            raise
        try:
            paths = tuple(
                outbox.put_file(Path(file.folder), file.name, file.content)
                for file in done.files
                if file.content and not dry_run
            )
        except OSError as error:
            cause = f"A bank file could not be written: {error.strerror}."
            raise _unfinished(book, done, "are", cause) from error
    return Released(Change.of(book), plan.dates[period - 1], today, done, paths, plan, dry_run)


@contextmanager
def _void_if_refused(request: ReleaseRequest, *, is_latest: bool) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if request.approved is None or is_latest:
            raise
        raise ApprovalVoidError("The book has a later plan, so the approval is void.") from error


def _unfinished(book: Book, done: rules.Release, verb: str, cause: str) -> ClearingError:
    """The release is or may be stored, and its files are not all there."""
    amounts: Counter[str] = Counter()
    for sent in (*done.sent, *done.sent_before):
        amounts[sent.currency] += sent.amount_minor
    total = " and ".join(book.money(amount, code) for code, amount in sorted(amounts.items()))
    return ClearingError(
        f"{cause} Payments of {total} {verb} in flight, and lack their bank files.",
        "files-unwritten",
        run=done.run_id,
        period=done.period,
    )


def period_to_release(caller: Caller, run: Run) -> int | None:
    """The run's first period with a transfer that waits, or else of which nothing is released."""
    waiting = {of.key for of, _ in outstanding(caller, run.book).waiting_transfers()}
    if own := [period for run_id, period in waiting if run_id == run.id]:
        return min(own)
    if period := next_unreleased_period(caller.store, run):
        return period
    if waiting and run.latest:
        # Any release of the latest plan also sends what earlier rounds wait for.
        return 1
    may_set_off = run.latest and not run.set_off_confirmed
    return 1 if may_set_off and latest_plan_asks_for_more(caller.store, run.book) else None


def require_outbox(caller: Caller, book: str) -> None:
    """For a front end that can name no folder, and must not release for payment by hand."""
    if not caller.settings.book(book).outbox:
        raise InputError(
            f"The book {book!r} has no outbox, so nothing was released. Set `outbox` and "
            f"`accounts` in its table of {caller.settings.config_file}, and start the release "
            "again."
        )


def _destination(caller: Caller, book: str, request: ReleaseRequest) -> Destination | None:
    section = caller.settings.book(book)
    accounts, out = accounts_of(caller, book, request.accounts), request.out or section.outbox
    if not (accounts or out):
        return None
    if not out:
        raise InputError("Bank files need a folder. Nothing was released.", "folder-needed")
    if not accounts:
        raise InputError("Bank files need accounts. Nothing was released.", "accounts-needed")
    folder, version = out.absolute(), request.pain_version or section.pain_version
    outbox.check_outbox(folder)
    is_free, is_waiting = partial(outbox.is_free, folder), partial(outbox.is_waiting, folder)
    return Destination(accounts, version, str(folder), is_free, is_waiting)
