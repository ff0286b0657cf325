"""The API's lists, and one item with its history. A party's user gets only its own."""

import datetime as dt
from collections.abc import Sequence
from typing import Annotated, TypeVar

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from flows.outcomes.lists import ListRequest
from flows.service import exception_list, item_history, listing, requests, today
from flows.service.pending import pending_changes
from flows.service.searching import MOST_ON_A_PAGE
from flows.web.api.answers import (
    BookException,
    HistoryStep,
    Invoice,
    Listed,
    Payment,
    PendingChange,
    amount_of,
    listed,
)
from flows.web.api.call import Anyone, Call, Staff

_Item = TypeVar("_Item", bound=BaseModel)
router = APIRouter(tags=["reading"])


class Paging(BaseModel):
    limit: int = Field(50, ge=1, le=MOST_ON_A_PAGE)
    cursor: str = Field("", pattern="^[0-9]{0,12}$", description="The `next` of the page before.")

    def of(self, items: Sequence[_Item]) -> Listed[_Item]:
        start = int(self.cursor or 0)
        end = start + self.limit
        following = str(end) if end < len(items) else None
        return Listed(items=list(items[start:end]), next=following, total=len(items))


class Search(Paging):
    party: str = Field("", description="Only what this party owes or is owed.")
    q: str = Field("", description="A part of a number or a name.")
    status: str = ""
    sort: str = Field("", description="A column, with `-` before it for the largest first.")

    def request(self, call: Call) -> ListRequest:
        return ListRequest(book=call.book, **self.model_dump())


class InvoiceHistory(Invoice):
    history: list[HistoryStep]
    payments: list[Payment]
    exceptions: list[BookException]


class Share(BaseModel):
    invoice: Invoice
    amount: str


class PaymentHistory(Payment):
    history: list[HistoryStep]
    invoices: list[Share] = Field(description="The largest shares, of `invoice_count`.")
    invoice_count: int


class PartyDay(BaseModel):
    date: dt.date
    currency: str
    is_released: bool
    pays: str
    receives: str


class Event(BaseModel):
    event: str
    at: str
    by: str
    checked: bool
    kind: str
    what: str
    run: str
    request: str
    ended: str
    files: str


@router.get("/invoices")
def list_invoices(call: Anyone, search: Annotated[Search, Query()]) -> Listed[Invoice]:
    """The open ones, the largest first. A search looks at the closed ones too."""
    return listed(listing.list_invoices(call.caller, search.request(call)), Invoice.of)


@router.get("/invoices/{id:path}")
def show_invoice(call: Anyone, id: str) -> InvoiceHistory:
    found = item_history.invoice_history(call.caller, call.book, id)
    invoice, decimals = found.invoice, found.decimals
    return InvoiceHistory(
        **dict(Invoice.of(invoice, decimals)),
        history=[HistoryStep.of(step, invoice.currency, decimals) for step in found.steps],
        payments=[Payment.of(payment, decimals) for payment in found.payments],
        exceptions=[BookException.of(record, decimals) for record in found.exceptions],
    )


@router.get("/payments")
def list_payments(call: Anyone, search: Annotated[Search, Query()]) -> Listed[Payment]:
    """What was released or booked, the newest first."""
    return listed(listing.list_payments(call.caller, search.request(call)), Payment.of)


@router.get("/payments/{id}")
def show_payment(call: Anyone, id: str) -> PaymentHistory:
    found = item_history.payment_history(call.caller, call.book, id)
    currency, decimals = found.payment.currency, found.decimals
    return PaymentHistory(
        **dict(Payment.of(found.payment, decimals)),
        history=[HistoryStep.of(step, currency, decimals) for step in found.steps],
        invoices=[
            Share(
                invoice=Invoice.of(invoice, decimals), amount=amount_of(share, currency, decimals)
            )
            for invoice, share in found.invoices
        ],
        invoice_count=found.invoice_count,
    )


@router.get("/exceptions")
def list_exceptions(call: Anyone, search: Annotated[Search, Query()]) -> Listed[BookException]:
    """The open ones with the holds and disputes, the largest first."""
    page = exception_list.list_exceptions(call.caller, search.request(call))
    return listed(page, BookException.of)


@router.get("/position")
def show_position(call: Anyone, party: str) -> Listed[PartyDay]:
    """What a party pays and receives on each coming day."""
    found = today.position(call.caller, call.book, party)
    days = [
        PartyDay(
            date=day.date,
            currency=day.currency,
            is_released=day.is_released,
            pays=amount_of(day.paid_minor, day.currency, found.decimals),
            receives=amount_of(day.received_minor, day.currency, found.decimals),
        )
        for day in found.days
    ]
    return Listed(items=days, total=len(days))


@router.get("/pending")
def list_pending(call: Anyone, paging: Annotated[Paging, Query()]) -> Listed[PendingChange]:
    """The changes that wait for the book, and those that were refused when their turn came."""
    return paging.of(list(map(PendingChange.of, pending_changes(call.caller, call.book))))


@router.get("/events")
def list_events(call: Staff, paging: Annotated[Paging, Query()]) -> Listed[Event]:
    """The trail, the oldest first."""
    rows = requests.trail(call.caller, call.book).to_dict("records")
    return paging.of(list(map(Event.model_validate, rows)))
