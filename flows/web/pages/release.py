"""Releasing a day's payments, and answering the request for that."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from starlette.responses import Response

from flows.outcomes.payments import Released
from flows.service.access import Right
from flows.service.approvals import AnswerRequest, approve, decline
from flows.service.caller import Caller
from flows.service.names import named_run
from flows.service.pending import pending_changes
from flows.service.release import ReleaseRequest, release
from flows.service.release_log import needs_approval
from flows.service.replanning import current_run, why_overtaken
from flows.service.requests import list_requests, show_request
from flows.service.today import today
from flows.text.requests import totals_lines
from flows.text.web import release_lines
from flows.web.lists import figure, page_of, sheet
from flows.web.rendering import link
from flows.web.routes import get, post
from flows.web.visit import Visit
from graphops.errors import InputError
from graphops.messages import counted
from graphops.store import Run

_Outcome = TypeVar("_Outcome")


@get("/release", Right.READ)
def release_page(visit: Visit) -> Response:
    caller, book = visit.caller, visit.book
    requests = page_of(visit, list_requests(caller, book), lambda each: (each.asked_by,))
    return visit.page("release.html", "Release", today=today(caller, book), listed=requests)


@get("/release/preview", Right.CHANGE)
def preview_page(visit: Visit) -> Response:
    request = _release_request(visit)
    if cause := visit.change(partial(_on_run, why_overtaken), request):
        return visit.page("overtaken.html", "Review the release", cause=cause)
    tried = visit.change(release, replace(request, dry_run=True))
    written = {file.message_id for file in tried.release.files if file.content}
    again = [sent for sent in tried.release.sent_before if sent.message_id in written]
    payments = sorted([*tried.release.sent, *again], key=lambda sent: sent.pair)
    return visit.page(
        "preview.html",
        "Review the release",
        tried=tried,
        again=again,
        listed=page_of(visit, payments, lambda sent: (*sent.pair, sent.remittance)),
        needs_approval=needs_approval(visit.caller, visit.book),
        has_outbox=bool(visit.site.settings.book(visit.book).outbox),
    )


@post("/release/plan-again", Right.CHANGE)
def plan_again(visit: Visit) -> Response:
    current = visit.change(partial(_on_run, current_run), _release_request(visit))
    address = link("/release/preview", run=current.run.id, period=current.period)
    return visit.done(address, ["The book was planned again."] if current.notes else [])


@post("/release/preview", Right.CHANGE, again=preview_page)
def release_as_shown(visit: Visit) -> Response:
    if not (visit.site.settings.book(visit.book).outbox or visit.typed("by_hand")):
        raise InputError("This book writes no bank files. Tick the box if you will pay by hand.")
    request = replace(_release_request(visit), approved=visit.typed("shown"))
    done: Released = visit.change(release, request)
    if done.request and done.request.status == "requested":
        lines = ["You have asked for the release. Nothing is sent until it is approved."]
        return visit.done(f"/requests/{done.request.id}", lines)
    return visit.done("/release", release_lines(done))


@get("/requests/{id}", Right.READ)
def request_page(visit: Visit) -> Response:
    shown = show_request(visit.caller, visit.book, visit.query("id"))
    listed = page_of(
        visit, shown.content.payments, lambda sent: (sent.debtor, sent.creditor, sent.remittance)
    )
    title = f"Release for {shown.request.date:%a} {shown.request.date.day} {shown.request.date:%b}"
    is_open = shown.request.status == "requested"
    pending = pending_changes(visit.caller, visit.book) if is_open else []
    lines = totals_lines(shown)
    if shown.content.payments and not any(sent.is_written_again for sent in shown.content.payments):
        # The page's first figures are that line's totals.
        lines[0] = f"In {counted(len(shown.content.payments), 'payment')}."
    return visit.page(
        "request.html", title, shown=shown, lines=lines, listed=listed, pending=pending
    )


@get("/requests/{id}/payments.csv", Right.READ)
def request_sheet(visit: Visit) -> Response:
    shown = show_request(visit.caller, visit.book, visit.query("id"))
    columns = ("id", "date", "debtor", "creditor", "payer_account", "payee_account", "remittance")
    rows = (
        [getattr(sent, name) for name in columns]
        + [sent.currency, figure(sent.amount_minor, sent.currency, shown.decimals)]
        for sent in shown.content.payments
    )
    return sheet(f"{shown.request.id}.csv", (*columns, "currency", "amount"), rows)


@post("/requests/{id}/approve", Right.APPROVE, again=request_page)
def approve_request(visit: Visit) -> Response:
    done = visit.change(approve, AnswerRequest(book=visit.book, id=visit.query("id")))
    lines = ["You have approved it."]
    if done.released:
        lines += release_lines(done.released)
    elif done.request.status == "sent":
        lines = [f"It had been sent. Wrote {counted(len(done.paths), 'missing bank file')}."]
    return visit.done(f"/requests/{done.request.id}", lines)


@post("/requests/{id}/decline", Right.APPROVE, again=request_page)
def decline_request(visit: Visit) -> Response:
    answer = AnswerRequest(book=visit.book, id=visit.query("id"), reason=visit.text("reason"))
    if not answer.reason:
        raise InputError("Tell the treasurer why you decline it.")
    done = visit.change(decline, answer)
    return visit.done(f"/requests/{done.request.id}", ["You have declined it. Nothing was sent."])


def _on_run(
    use_case: Callable[[Caller, Run, int], _Outcome], caller: Caller, request: ReleaseRequest
) -> _Outcome:
    return use_case(caller, named_run(caller, request.book, request.run), request.period)


def _release_request(visit: Visit) -> ReleaseRequest:
    return ReleaseRequest(book=visit.book, run=visit.query("run"), period=visit.number("period"))
