"""Releasing a period's payments or, in a book with controls, asking for that."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from flows.outcomes.change import Change
from flows.outcomes.payments import Released
from flows.service.access import Right, require, require_user
from flows.service.caller import Caller
from flows.service.events import new_event
from flows.service.names import named_run
from flows.service.outstanding import outstanding
from flows.service.pending import apply_pending
from flows.service.release_log import catch_up, needs_approval
from flows.service.replanning import Current, current_run
from flows.service.sending import Sending, destination, send
from flows.text.outstanding import Outstanding
from graphops.bank.accounts import Accounts
from graphops.bank.pain001 import PainVersion
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.control_records import Outlet
from graphops.bookkeeping.controls import requests
from graphops.bookkeeping.controls.content import content_of, is_empty, with_advice
from graphops.bookkeeping.controls.requests import ApprovalVoidError
from graphops.bookkeeping.release import Release
from graphops.errors import InputError
from graphops.store import Run, book_lock
from graphops.store.requests import last_payments, last_release, read_content
from graphops.store.runs import LATEST, latest_plan_asks_for_more, next_unreleased_period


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
    """Send the period. If the book needs approvals, make a request and write no file."""
    require(caller, caller.book if request.any_book else request.book, Right.CHANGE)
    catch_up(caller, request.book)
    run = named_run(caller, request.book, request.run, any_book=request.any_book)
    to = destination(caller, run.book, request.accounts, request.out, request.pain_version)
    with book_lock(caller.store, run.book):
        is_fixed = request.dry_run or request.approved is not None
        if is_fixed and not request.dry_run:
            apply_pending(caller, run.book)
        current = Current(run, request.period)
        current = current if is_fixed else current_run(caller, run, request.period)
        sending = Sending.of(caller, current.run, current.period, to)
        if needs_approval(caller, run.book) and not request.dry_run:
            released = _ask(caller, sending, request)
        else:
            supervise = partial(_release_as_shown, sending, request, request.dry_run)
            released = send(caller, sending, supervise, dry_run=request.dry_run)[1]
    notes = (*current.notes, *released.change.notes)
    return replace(released, change=replace(released.change, notes=notes))


def _release_as_shown(
    sending: Sending,
    request: ReleaseRequest,
    is_trial: bool,
    book: Book,
    release: Callable[[], Release],
) -> Release:
    if is_trial:
        requests.begin_trial(book)
    try:
        done = release()
    except InputError as error:
        if request.approved is None or book.runs[sending.run.id].is_latest:
            raise
        raise ApprovalVoidError("The book has a later plan, so the approval is void.") from error
    if request.approved not in (None, done.fingerprint):
        raise ApprovalVoidError("The payments have changed, so the approval is void.")
    if book.event.is_checked and not is_trial:
        content = content_of(sending.plan, done, sending.to)
        requests.record_sent(book, sending.plan, sending.period, content)
    return done


def _ask(caller: Caller, sending: Sending, request: ReleaseRequest) -> Released:
    """Try the release, and store what it would send as a request."""
    require_user(caller)
    store, name, plan, period = caller.store, sending.run.book, sending.plan, sending.period
    supervise = partial(_release_as_shown, sending, request, True)
    trial, tried = send(caller, sending, supervise, dry_run=True)
    content, asked = content_of(plan, tried.release, sending.to), None
    parties = {party for sent in content.payments for party in (sent.debtor, sent.creditor)}
    content = with_advice(trial, content, tried.release, last_payments(store, name, parties))
    with new_event(caller, name, "request", f"period {period}") as book:
        requests.keep_questions(book, trial)
        if not is_empty(content):
            about = plan, period, content, sending.today, partial(read_content, store, name)
            asked = requests.ask(book, *about, _outlet(request), last_release(store, name))
    change = replace(Change.of(book), decimals=trial.decimals)
    return replace(tried, change=change, is_dry_run=False, request=asked)


def _outlet(request: ReleaseRequest) -> Outlet:
    """The approver may be in another folder, so the paths are absolute."""
    accounts, out = request.accounts, request.out
    return Outlet(
        str(Path(accounts.source).absolute()) if accounts else "",
        accounts.encoding if accounts else "",
        str(out.absolute()) if out else "",
        request.pain_version or "",
    )


def period_to_release(caller: Caller, run: Run, known: Outstanding | None = None) -> int | None:
    """The run's first period with a transfer that waits, or else of which nothing is released."""
    waiting = {of.key for of, _ in (known or outstanding(caller, run.book)).waiting_transfers()}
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
