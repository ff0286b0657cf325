"""A book's controls, and the answers to its requests."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from flows.outcomes.change import Change
from flows.outcomes.controls import Answered, Controlled
from flows.service.access import Right, require
from flows.service.caller import Caller
from flows.service.events import new_event
from flows.service.pending import apply_pending
from flows.service.release_log import catch_up
from flows.service.requests import find_request
from flows.service.sending import Sending, destination, send, write_files
from graphops.bank import outbox
from graphops.bank.accounts import read_accounts
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.control_records import RequestedRelease
from graphops.bookkeeping.controls import requests as rules
from graphops.bookkeeping.controls.content import content_of
from graphops.bookkeeping.controls.requests import ApprovalVoidError
from graphops.bookkeeping.instructions import bank_files
from graphops.bookkeeping.release import Release
from graphops.errors import InputError
from graphops.messages import counted
from graphops.store import book_lock, get_run
from graphops.store.book.directory import require_book
from graphops.store.book.reading import read_modes
from graphops.store.requests import read_content


@dataclass(frozen=True, kw_only=True)
class AnswerRequest:
    """`id` is that of a request. A `reason` is for declining."""

    book: str
    id: str
    reason: str = ""


def controls(caller: Caller, name: str, approvals: int | None = None) -> Controlled:
    """Set how many users must approve each release. With no number, only say how many do."""
    require(caller, name, Right.READ if approvals is None else Right.ADMINISTER)
    require_book(caller.store, name)
    if approvals is None:
        catch_up(caller, name)
        return Controlled(name, read_modes(caller.store, name).approvals)
    what = counted(approvals, "approval")
    with new_event(caller, name, "controls", what, right=Right.ADMINISTER) as book:
        rules.set_approvals(book, approvals)
    return Controlled(name, approvals, Change.of(book))


def approve(caller: Caller, answer: AnswerRequest) -> Answered:
    """The last approval sends the release, in the same event. Approving again sends nothing new."""
    require(caller, answer.book, Right.APPROVE)
    with book_lock(caller.store, answer.book):
        apply_pending(caller, answer.book)
        request = _unanswered(caller, answer, may_be_sent=True)
        if request.status == "sent":
            return _finish_files(caller, answer.book, request)
        if not rules.is_last_approval(request, caller.name):
            with _answering(caller, answer.book, "approval", request.id) as book:
                request = rules.approve(book, request)
            return Answered(Change.of(book), request)
        sending = _sending(caller, answer.book, request)
        supervise = partial(_release_as_asked, caller, sending, request)
        try:
            book, released = send(caller, sending, supervise, right=Right.APPROVE)
        except ApprovalVoidError as error:
            raise _voided(caller, answer.book, request, error.cause) from None
        apply_pending(caller, answer.book)
    return Answered(released.change, book.requests[request.id], released, released.paths)


def decline(caller: Caller, answer: AnswerRequest) -> Answered:
    require(caller, answer.book, Right.APPROVE)
    with book_lock(caller.store, answer.book):
        request, reason = _unanswered(caller, answer), answer.reason.strip()
        what = f"{request.id}: {reason}" if reason else request.id
        with _answering(caller, answer.book, "decline", what) as book:
            rules.decline(book, request, reason)
        apply_pending(caller, answer.book)
    return Answered(Change.of(book), book.requests[request.id])


_answering = partial(new_event, right=Right.APPROVE)


def _unanswered(
    caller: Caller, answer: AnswerRequest, *, may_be_sent: bool = False
) -> RequestedRelease:
    catch_up(caller, answer.book)
    request = find_request(caller, answer.book, answer.id)
    if request.status == "void":
        raise _voided(caller, answer.book, request, request.reason)
    if request.status == "declined" or (request.status == "sent" and not may_be_sent):
        cause = f"The request {request.id} has been {request.status}. Nothing was changed."
        raise rules.AnsweredError(cause)
    return request


def _voided(caller: Caller, name: str, request: RequestedRelease, reason: str) -> ApprovalVoidError:
    """Store that the request is void, unless an earlier event has."""
    with _answering(caller, name, "void", request.id) as book:
        if book.requests[request.id].status == "requested":
            rules.void(book, book.requests[request.id], reason)
    cause = f"The request {request.id} is void, and nothing was sent. {reason}"
    return ApprovalVoidError(cause, "request-void")


def _sending(caller: Caller, book: str, request: RequestedRelease) -> Sending:
    """The accounts are read again, so that a change since the request is found."""
    path, encoding, folder, version = request.outlet
    accounts = read_accounts(Path(path), encoding) if path else None
    to = destination(caller, book, accounts, Path(folder) if folder else None, version or None)
    return Sending.of(caller, get_run(caller.store, request.run_id, book), request.period, to)


def _release_as_asked(
    caller: Caller,
    sending: Sending,
    request: RequestedRelease,
    book: Book,
    release: Callable[[], Release],
) -> Release:
    request = rules.approve(book, request)
    what = f"asked by {request.asked_by}, approved by {', '.join(request.approved_by)}"
    book.event = book.event._replace(what=f"{book.event.what}, {what}")
    try:
        done = release()
    except InputError as error:
        raise ApprovalVoidError(error.cause.removesuffix(" Nothing was released.")) from error
    asked = read_content(caller.store, book.name, request.id)
    rules.send(book, request, asked, content_of(sending.plan, done, sending.to))
    for file in done.files:
        outbox.promise_file(Path(file.folder), file.message_id)
    return done


def _finish_files(caller: Caller, name: str, request: RequestedRelease) -> Answered:
    """Write the files that a crash has kept from the outbox. No other is written again."""
    with _answering(caller, name, "approval", request.id, dry_run=True) as book:
        asked = {payment.id for payment in read_content(caller.store, name, request.id).payments}
        files = bank_files(book, (sent for sent in book.in_flight() if sent.id in asked))
    owed = (file for file in files if outbox.is_promised(Path(file.folder), file.message_id))
    return Answered(Change.of(book), request, paths=write_files(owed))
