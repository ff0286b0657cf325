"""Disputes, decisions, corrections, uploads and invitations, over the API."""

import datetime as dt
from typing import Self

from fastapi import APIRouter, UploadFile
from pydantic import BaseModel, Field
from starlette.responses import Response

from flows.outcomes.decisions import Disputed, Held, Resolved
from flows.outcomes.payments import Reconciled
from flows.service import cancel, confirm, disputes, holds, reconcile, resolve, reverse, users
from flows.web.api.answers import Changed, amount_of
from flows.web.api.bodies import Amount, Body, Name, Names, Text
from flows.web.api.call import MAY_WAIT, Speaker, Treasurer
from flows.web.pages.bank import reports_in
from graphops.bookkeeping.exceptions import DISPUTE_REASONS, WRITE_OFF_CODES
from graphops.store.runs import LATEST

router = APIRouter(tags=["changes"], responses=MAY_WAIT)


class NewDispute(Body):
    invoice: Name = Field(description="Its `id`, as this user is shown it.")
    reason: Name = Field(json_schema_extra={"enum": list(DISPUTE_REASONS)})
    text: Text = ""
    party: Text = Field("", description="For whom: the user's own party, or else the debtor.")


class NewComment(Body):
    text: Text


class Decision(Body):
    ids: Names = Field(description="Exceptions. An `amount` is for one at a time.")
    decision: Text = ""
    amount: Amount | None = None
    currency: Text = ""
    reason: Text = ""


class WriteOff(Body):
    id: Name = Field(description="An invoice, or an exception about one.")
    code: Name = Field(json_schema_extra={"enum": list(WRITE_OFF_CODES)})
    reason: Text
    amount: Amount | None = None


class Hold(Body):
    ids: Names = Field([], description="Invoices. Give either these or a party.")
    party: Text = ""
    reason: Text = ""


class Cancellation(Body):
    ids: Names = Field(description="Payments, bank files, or the events that released them.")


class Reversal(Body):
    id: Name = Field(description="An event, or a payment that came back on `date`.")
    reason: Text
    date: dt.date | None = None


class Confirmation(Body):
    run: Name = LATEST
    period: int = Field(ge=1, le=100_000)


class NewUser(Body):
    name: Name
    parties: Names
    email: Text = ""


class Dispute(BaseModel):
    id: str
    status: str
    number: str
    debtor: str
    creditor: str
    currency: str
    in_flight: str = Field(description="What has been released already, and is not held.")
    comments: int

    @classmethod
    def of(cls, done: Disputed) -> Self:
        in_flight = amount_of(done.in_flight_minor, done.currency, {done.currency: done.decimals})
        return cls(**vars(done), in_flight=in_flight)


class Decided(Changed):
    decided: list[str] = Field(description="The exceptions that this has ended.")


class Holds(Changed):
    holds: list[str]


class Outcome(BaseModel):
    id: str
    debtor: str
    creditor: str
    currency: str
    amount: str
    outcome: str
    reason: str


class Booked(Changed):
    payments: list[Outcome]


class Invitation(BaseModel):
    name: str
    link: str
    expires: dt.datetime


@router.post("/disputes", status_code=201, response_model=Dispute)
def raise_dispute(call: Speaker, body: NewDispute) -> Response:
    """Hold an invoice, until its party withdraws the dispute or a treasurer decides it."""
    request = disputes.DisputeRequest(book=call.book, **dict(body))
    return call.change(disputes.dispute, request, Dispute.of, 201)


@router.post("/disputes/{id}/comments", status_code=201, response_model=Dispute)
def comment(call: Speaker, id: str, body: NewComment) -> Response:
    request = disputes.CommentRequest(book=call.book, id=id, text=body.text)
    return call.change(disputes.comment, request, Dispute.of, 201)


@router.post("/disputes/{id}/withdraw", response_model=Dispute)
def withdraw_dispute(call: Speaker, id: str) -> Response:
    request = disputes.WithdrawRequest(book=call.book, id=id)
    return call.change(disputes.withdraw_dispute, request, Dispute.of)


@router.post("/decisions", response_model=Decided)
def decide(call: Treasurer, body: Decision) -> Response:
    """End exceptions or disputes, all of them or none."""

    def present(done: Resolved) -> Decided:
        return Decided.of(done.change, decided=[x.id for x in done.decided if x.decision])

    request = resolve.ResolveRequest(book=call.book, **dict(body))
    return call.change(resolve.resolve, request, present)


@router.post("/write-offs", response_model=Changed)
def write_off(call: Treasurer, body: WriteOff) -> Response:
    request = resolve.WriteOffRequest(book=call.book, **dict(body))
    return call.change(resolve.write_off, request, lambda done: Changed.of(done.change))


@router.post("/holds", response_model=Holds)
def hold(call: Treasurer, body: Hold) -> Response:
    return call.change(holds.hold, holds.HoldRequest(book=call.book, **dict(body)), _holds)


@router.post("/holds/lift", response_model=Holds)
def lift_hold(call: Treasurer, body: Hold) -> Response:
    return call.change(holds.unhold, holds.UnholdRequest(book=call.book, **dict(body)), _holds)


@router.post("/cancellations", response_model=Changed)
def cancel_payments(call: Treasurer, body: Cancellation) -> Response:
    """End payments that never went out, so that their invoices are planned again."""
    request = cancel.CancelRequest(book=call.book, ids=body.ids)
    return call.change(cancel.cancel, request, lambda done: Changed.of(done.change))


@router.post("/reversals", response_model=Changed)
def reverse_event(call: Treasurer, body: Reversal) -> Response:
    request = reverse.ReverseRequest(book=call.book, id=body.id, reason=body.reason, day=body.date)
    return call.change(reverse.reverse, request, lambda done: Changed.of(done.change))


@router.post("/confirmations", response_model=Changed)
def confirm_period(call: Treasurer, body: Confirmation) -> Response:
    """Book a period's payments as made, where no statement says so."""
    request = confirm.ConfirmRequest(book=call.book, run=body.run, periods=[body.period])
    return call.change(confirm.confirm, request, lambda done: Changed.of(done.change))


@router.post("/bank-reports", response_model=Booked)
def book_reports(call: Treasurer, reports: list[UploadFile]) -> Response:
    """Book statements and status reports, all of them or none."""
    request = reconcile.ReconcileRequest(book=call.book, reports=reports_in(reports))
    return call.change(reconcile.reconcile, request, _booked)


@router.post("/users", status_code=201, response_model=Invitation)
def invite_party_user(call: Treasurer, body: NewUser) -> Response:
    request = users.AddUserRequest(book=call.book, role="party", **dict(body))
    return call.change(
        users.add_user,
        request,
        lambda done: Invitation(name=done.user.name, link=done.link, expires=done.expires),
        201,
    )


def _holds(done: Held) -> Holds:
    return Holds.of(done.change, holds=[record.id for record in done.records])


def _booked(done: Reconciled) -> Booked:
    payments = [
        Outcome(
            **sent._asdict(),
            amount=amount_of(sent.amount_minor, sent.currency, done.change.decimals),
            outcome=outcome,
        )
        for sent, outcome in done.payments
    ]
    return Booked.of(done.change, payments=payments)
