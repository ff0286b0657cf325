"""A request for a release: asking, approving, declining, and the ways in which it becomes void."""

import datetime as dt
from collections.abc import Callable

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.control_records import (
    BOOKS_OWN,
    Outlet,
    RequestContent,
    RequestedRelease,
    RequestStatus,
)
from graphops.bookkeeping.controls.content import difference, is_empty
from graphops.bookkeeping.drafts import withdraw
from graphops.bookkeeping.exceptions import DISPUTE, PARTY_HOLD
from graphops.bookkeeping.records import PlanRecord
from graphops.bookkeeping.release_log import RECOVERY
from graphops.errors import AccessError, InputError
from graphops.messages import counted

MOST_APPROVALS = 10

ContentReader = Callable[[str], RequestContent]


class ApprovalVoidError(InputError):
    """What would be sent is no longer what was approved."""


class AnsweredError(InputError):
    """The request has been sent or declined."""


def set_approvals(book: Book, approvals: int) -> None:
    """Turning controls on withdraws the drafts. Any change voids the open requests."""
    if not 0 <= approvals <= MOST_APPROVALS:
        raise InputError(f"A release needs 0 to {MOST_APPROVALS} approvals, not {approvals}.")
    if approvals == book.modes.approvals:
        return
    book.modes = book.modes._replace(approvals=approvals)
    for request in open_requests(book):
        void(book, request, "The book's controls have changed.")
    if approvals:
        withdraw(book, book.instructions.where("status", "draft"))
    users = book.users.values()
    approvers = sum(user.role == "approver" and not user.is_disabled for user in users)
    if approvers < approvals:
        text = f"The book has {counted(approvers, 'approver')}, so nothing can be released yet."
        book.note(text, "approvers-needed")


def begin_trial(book: Book) -> None:
    """Let this event, which must not be stored, release as its approved request would."""
    book.event = book.event._replace(request=_next_id(book))


def keep_questions(book: Book, trial: Book) -> None:
    """Keep the exceptions that the check at release raised or cleared in the trial."""
    for record in trial.exceptions.values():
        if trial.event.number in (record.raised_by, record.ended_by):
            book.exceptions[record.id] = record
    book.forget_indexes()
    book.notes += trial.notes


def ask(
    book: Book,
    plan: PlanRecord,
    period: int,
    content: RequestContent,
    today: dt.date,
    content_of: ContentReader,
    outlet: Outlet = BOOKS_OWN,
    after_release: int = 0,
) -> RequestedRelease:
    """Asking again for the same returns the open request. For anything else it takes its place."""
    void_outdated(book, today)
    for request in open_requests(book):
        if (request.run_id, request.period) == (plan.id, period):
            if request.outlet == outlet and not difference(content_of(request.id), content):
                return request
            void(book, request, f"The request {_next_id(book)} has taken its place.")
    request = _new_request(book, plan, period, content)
    request = request._replace(last_day=max(request.date, today))
    book.requests[request.id] = request._replace(after_release=after_release, outlet=outlet)
    return book.requests[request.id]


def record_sent(book: Book, plan: PlanRecord, period: int, content: RequestContent) -> None:
    """A user's release that needs no approval is on record like one that did."""
    if not book.modes.approvals and not is_empty(content):
        request = _new_request(book, plan, period, content)
        _end(book, request._replace(after_release=book.event.number), "sent", "")


def _new_request(
    book: Book, plan: PlanRecord, period: int, content: RequestContent
) -> RequestedRelease:
    event, day, name = book.event, plan.dates[period - 1], _next_id(book)
    book.event = event._replace(request=name, run_id=plan.id, period=period)
    decimals = tuple({**plan.decimals, **book.decimals}.items())
    book.request_contents[name] = content._replace(id=name, decimals=decimals)
    asked = event.by, event.at, book.modes.approvals, event.number
    request = RequestedRelease(name, plan.id, period, day, day, *asked)
    return request._replace(is_of_latest_plan=book.runs[plan.id].is_latest)


def is_last_approval(request: RequestedRelease, name: str) -> bool:
    return len({*request.approved_by, name}) >= request.approvals_needed


def approve(book: Book, request: RequestedRelease) -> RequestedRelease:
    """Add the approval of whoever acts in this event. It counts once."""
    name = book.event.by
    if name == request.asked_by:
        raise AccessError(f"{name!r} asked for {request.id}, so another user must approve it.")
    book.event = book.event._replace(request=request.id, run_id=request.run_id)
    if name not in request.approved_by:
        book.requests[request.id] = request._replace(approved_by=(*request.approved_by, name))
    return book.requests[request.id]


def send(book: Book, request: RequestedRelease, asked: RequestContent, now: RequestContent) -> None:
    """End the request whose release this event has made. If it raises, drop the event."""
    if reason := difference(asked, now):
        raise ApprovalVoidError(reason)
    if len(request.approved_by) < request.approvals_needed:
        raise AccessError(f"The request {request.id} lacks an approval. Nothing was sent.")
    _end(book, request, "sent", "")


def decline(book: Book, request: RequestedRelease, reason: str) -> None:
    book.event = book.event._replace(request=request.id, run_id=request.run_id)
    _end(book, request, "declined", f"{book.event.by} declined it{': ' * bool(reason)}{reason}")


def void(book: Book, request: RequestedRelease, reason: str) -> None:
    _end(book, request, "void", reason)
    book.note(f"The request {request.id} is void. {reason}")


def why_outdated(request: RequestedRelease, today: dt.date, *, is_latest: bool) -> str:
    """Why an open request is void although no event has said so yet, if it is."""
    if today > request.last_day:
        return f"It was not answered by the end of {request.last_day}."
    return "The book has a later plan." if request.is_of_latest_plan and not is_latest else ""


def void_outdated(book: Book, today: dt.date) -> None:
    for request in open_requests(book):
        run = book.runs.get(request.run_id)
        if reason := why_outdated(request, today, is_latest=bool(run and run.is_latest)):
            void(book, request, reason)


def void_held(book: Book, content_of: ContentReader) -> None:
    """Void the requests with an invoice that this event holds, even if the hold ends in time.

    A party's dispute voids nothing, or it could stop everyone's money.
    """
    if not open_requests(book) or book.event.request:
        return
    raised = [record for record in book.open_exceptions() if record.raised_by == book.event.number]
    held = {name for record in raised if record.kind != DISPUTE for name in record.holds}
    if any(record.kind == PARTY_HOLD for record in raised):
        held |= book.held_invoices([PARTY_HOLD])
    for request in open_requests(book) if held else ():
        if not held.isdisjoint(content_of(request.id).invoices):
            void(book, request, "One of its invoices has been put on hold.")


def open_requests(book: Book) -> list[RequestedRelease]:
    return [request for request in book.requests.values() if request.status == "requested"]


def require_approval(book: Book) -> None:
    """The one guard of a book with controls: only an approved request sends or sets off anything.

    A bank may report a draft from before the controls, whose round must then open.
    """
    event = book.event
    if not book.modes.approvals or event.kind == RECOVERY:
        return
    if event.kind == "release" and event.request:
        return
    sends = any(
        entry.kind == "draft" or book.instructions[entry.subject].release == event.number
        for entry in book.entries
        if entry.of == "instruction"
    )
    sets_off = any(run.set_off_by == event.number for run in book.runs.values())
    nets = any(of_round.opened_by == event.number for of_round in book.live_rounds())
    if event.kind == "release" or sends or sets_off or (nets and event.kind != "reconcile"):
        raise AccessError(
            f"The book {book.name!r} sends and sets off only what has been approved. Nothing was "
            "changed.",
            "approval-needed",
        )


def _end(book: Book, request: RequestedRelease, status: RequestStatus, reason: str) -> None:
    ended = request._replace(status=status, reason=reason, ended_by=book.event.number)
    book.requests[request.id] = ended


def _next_id(book: Book) -> str:
    return f"R{book.event.number}"
