"""Planning, asking for a release and answering that, over the API."""

import datetime as dt
from typing import Annotated, Self

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field
from starlette.responses import Response

from flows.outcomes.controls import Answered, ShownRequest
from flows.outcomes.payments import Released
from flows.service import approvals, requests
from flows.service.release import ReleaseRequest, release
from flows.service.today import today
from flows.text.requests import account_text
from flows.text.web import WEB
from flows.web.api.answers import Listed, amount_of, with_amounts
from flows.web.api.bodies import Body, Name, Text
from flows.web.api.call import Approver, Call, Staff, Treasurer
from flows.web.api.reading import Paging
from flows.web.planner import Planning
from graphops.bookkeeping.control_records import RequestedRelease, RequestStatus
from graphops.errors import ClearingError
from graphops.store.runs import LATEST

router = APIRouter(tags=["releases"])
_MOST_KEPT_BACK = 100


class NewRelease(Body):
    run: Name = LATEST
    period: int = Field(ge=1, le=100_000)


class Declining(Body):
    reason: Text = ""


class NewPlan(Body):
    read_files: bool = Field(False, description="First read the book's inbox and exports.")


class Release(BaseModel):
    id: str
    status: RequestStatus
    run: str
    period: int
    date: dt.date
    last_day: dt.date = Field(description="An open request is void after it.")
    asked_by: str
    approvals_needed: int
    approved_by: list[str]
    reason: str = Field(description="Why it was declined or is void.")

    @classmethod
    def of(cls, request: RequestedRelease) -> Self:
        return cls(**request._asdict(), run=request.run_id)


class ReleasedPayment(BaseModel):
    id: str
    debtor: str
    creditor: str
    currency: str
    amount: str
    date: dt.date
    remittance: str
    payer_account: str
    payee_account: str
    is_written_again: bool


class Total(BaseModel):
    currency: str
    count: int
    amount: str


class AccountChange(BaseModel):
    party: str
    currency: str
    old: str
    new: str


class Correction(BaseModel):
    event: str
    at: str
    by: str
    checked: bool
    kind: str
    what: str


class WholeRelease(Release):
    """All that the request fixes, and what an approver should look at."""

    payments: list[ReleasedPayment]
    set_offs: list[Total]
    netted: list[Total]
    account_changes: list[AccountChange]
    retries: list[str]
    kept_back: list[str]
    changes: list[Correction] = Field(description="What people have done since the last release.")


class PlanState(BaseModel):
    """The latest plan, and the last one that was started here."""

    run: str | None
    dates: list[dt.date]
    next_period: int | None = Field(description="The first that has something to release.")
    is_planning: bool
    stage: str
    error: str


@router.get("/plan")
def show_plan(call: Staff) -> PlanState:
    now, planning = today(call.caller, call.book), call.site.planner.runs.get(call.book)
    planning = planning or Planning("", stage="", outcome="none")
    return PlanState(
        run=now.run.id if now.run else None,
        dates=list(now.run.dates) if now.run else [],
        next_period=now.period,
        is_planning=planning.is_running,
        stage=planning.stage if planning.is_running else "",
        error=planning.error,
    )


@router.post("/plan", status_code=202, response_model=PlanState)
def plan_now(call: Treasurer, body: NewPlan | None = None) -> Response:
    """Start planning, unless that is under way. Ask for the plan until it is no longer planning."""

    def start() -> tuple[int, PlanState]:
        call.site.planner.start(call.caller, reads_files=bool(body and body.read_files))
        return 202, show_plan(call)

    return call.once(body, start)


@router.get("/releases")
def list_releases(call: Staff, paging: Annotated[Paging, Query()]) -> Listed[Release]:
    """The newest first."""
    return paging.of(list(map(Release.of, requests.list_requests(call.caller, call.book))))


@router.post("/releases", status_code=201, response_model=WholeRelease)
def ask_for_release(call: Treasurer, body: NewRelease) -> Response:
    """Make a request. In a book that needs no approval, it is sent at once."""

    def present(released: Released) -> WholeRelease:
        if not released.request:
            kept_back = (
                f"The payment from {planned.debtor!r} to {planned.creditor!r} is kept back: {why}."
                for planned, why in released.release.kept_back[:_MOST_KEPT_BACK]
            )
            lines = [f"Period {body.period} has nothing to release.", *kept_back]
            raise ClearingError(" ".join([*lines, *WEB.notes(released.change.remarks())]))
        return show_release(call, released.request.id)

    request = ReleaseRequest(book=call.book, run=body.run, period=body.period)
    return call.change(release, request, present, 201)


@router.get("/releases/{id}")
def show_release(call: Staff, id: str) -> WholeRelease:
    return _whole(requests.show_request(call.caller, call.book, id))


@router.post("/releases/{id}/approve", response_model=Release)
def approve(call: Approver, id: str) -> Response:
    """The last approval sends the release. It needs a token that was made to approve."""
    return call.change(approvals.approve, _answer(call, id, ""), _answered)


@router.post("/releases/{id}/decline", response_model=Release)
def decline(call: Approver, id: str, body: Declining | None = None) -> Response:
    return call.change(approvals.decline, _answer(call, id, body.reason if body else ""), _answered)


def _answer(call: Call, request_id: str, reason: str) -> approvals.AnswerRequest:
    return approvals.AnswerRequest(book=call.book, id=request_id, reason=reason)


def _answered(answered: Answered) -> Release:
    return Release.of(answered.request)


def _whole(shown: ShownRequest) -> WholeRelease:
    content, decimals = shown.content, shown.decimals

    def totals(rows: tuple[tuple[str, int, int], ...]) -> list[Total]:
        return [
            Total(currency=currency, count=count, amount=amount_of(amount, currency, decimals))
            for currency, count, amount in rows
        ]

    payments = [
        with_amounts(sent, sent.currency, decimals)
        | {name: account_text(getattr(sent, name)) for name in ("payer_account", "payee_account")}
        for sent in content.payments
    ]
    accounts = [
        change._replace(old=account_text(change.old), new=account_text(change.new))._asdict()
        for change in content.account_changes
    ]
    return WholeRelease(
        **dict(Release.of(shown.request)),
        payments=list(map(ReleasedPayment.model_validate, payments)),
        set_offs=totals(content.set_offs),
        netted=totals(content.netted),
        account_changes=list(map(AccountChange.model_validate, accounts)),
        retries=list(content.retries),
        kept_back=list(content.kept_back),
        changes=[
            Correction(**event._asdict(), event=event.id, checked=event.is_checked)
            for event in shown.changes
        ],
    )
