"""Deals, postings, advices and balances, over the API. A party's user gets only its own."""

import datetime as dt
from typing import Annotated, Self

from fastapi import APIRouter, Query, UploadFile
from pydantic import BaseModel, Field, RootModel
from starlette.responses import Response

from flows.outcomes.closing import DealPosition, Dealt
from flows.service import closing, deals
from flows.service.closing import ClosingRequest
from flows.service.names import event_number
from flows.web.api.answers import Changed, Listed, amount_of
from flows.web.api.call import MAY_WAIT, Anyone, Staff, Treasurer
from flows.web.api.reading import Paging
from flows.web.pages.closing import deals_in
from graphops.bookkeeping import closing_records

router = APIRouter(tags=["closing"])


class Line(RootModel[dict[str, str]]):
    """The `party`, and the columns of its file."""


class OfParty(Paging):
    party: str = ""


class Since(OfParty):
    since: str = Field("", description="Only what came after this event, such as E12.")


class OnDate(OfParty):
    date: dt.date | None = None


class Deal(BaseModel):
    id: str
    date: dt.date
    buy_currency: str
    buy_amount: str
    sell_currency: str
    sell_amount: str
    base_currency: str
    gain: str
    is_reversed: bool

    @classmethod
    def of(cls, deal: closing_records.Deal, position: DealPosition) -> Self:
        return cls(
            id=deal.id,
            date=deal.date,
            buy_currency=deal.buy_currency,
            buy_amount=amount_of(deal.buy_minor, deal.buy_currency, position.decimals),
            sell_currency=deal.sell_currency,
            sell_amount=amount_of(deal.sell_minor, deal.sell_currency, position.decimals),
            base_currency=deal.base,
            gain=amount_of(deal.gain_minor, deal.base, position.decimals),
            is_reversed=bool(deal.reversed_by),
        )


class StoredDeals(Changed):
    deals: list[Deal]


@router.get("/postings")
def list_postings(call: Anyone, asked: Annotated[Since, Query()]) -> Listed[Line]:
    """Lines for the accounts, the oldest event first. A `line` never changes."""
    request = ClosingRequest(book=call.book, party=asked.party, since=asked.since)
    lines = closing.postings(call.caller, request).together()
    # An event that comes between two pages then only adds to the end.
    return _page(asked, sorted(lines, key=lambda line: event_number(line["event"])))


@router.get("/advices")
def list_advices(call: Anyone, asked: Annotated[Since, Query()]) -> Listed[Line]:
    """Each released payment, followed by its invoices."""
    request = ClosingRequest(book=call.book, party=asked.party, since=asked.since)
    return _page(asked, closing.advices(call.caller, request).together())


@router.get("/balances")
def list_balances(call: Anyone, asked: Annotated[OnDate, Query()]) -> Listed[Line]:
    """The items that were open at the end of a day, or are now, with their ages."""
    request = ClosingRequest(book=call.book, party=asked.party, day=asked.date)
    return _page(asked, closing.balances(call.caller, request).together())


@router.get("/deals")
def list_deals(call: Staff, paging: Annotated[Paging, Query()]) -> Listed[Deal]:
    """The centre's currency deals, the newest first."""
    position = deals.deal_position(call.caller, call.book)
    return paging.of([Deal.of(deal, position) for deal in position.deals])


@router.post("/deals", response_model=StoredDeals, responses=MAY_WAIT)
def enter_deals(call: Treasurer, file: UploadFile) -> Response:
    """Store a file's new deals, all of them or none."""

    def stored(done: Dealt) -> StoredDeals:
        new = [Deal.of(deal, done.position) for deal in done.stored]
        return StoredDeals.of(done.change, deals=new)

    return call.change(deals.enter_deals, deals_in(call.caller, file, {}), stored)


def _page(paging: Paging, rows: list[dict[str, str]]) -> Listed[Line]:
    return paging.of(list(map(Line.model_construct, rows)))
