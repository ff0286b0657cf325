"""The first page: the day for the treasury, and for a party what it pays or receives."""

from starlette.responses import Response

from flows.outcomes.lists import ListRequest
from flows.service.access import Right, own_parties
from flows.service.exception_list import list_exceptions
from flows.service.pending import dismiss, pending_changes
from flows.service.requests import list_requests
from flows.service.today import position, today
from flows.web.routes import get, post
from flows.web.visit import Visit

_EXCEPTIONS_SHOWN = 5


@get("/", Right.READ_OWN)
def first_page(visit: Visit) -> Response:
    caller, book = visit.caller, visit.book
    exceptions = list_exceptions(caller, ListRequest(book=book, limit=_EXCEPTIONS_SHOWN))
    parties, pending = own_parties(caller), pending_changes(caller, book)
    if parties is None:
        requests = list_requests(caller, book)
        day = today(caller, book)
        return visit.page(
            "today.html",
            "Today",
            today=day,
            exceptions=exceptions,
            requests=requests,
            pending=pending,
        )
    own = position(caller, book, visit.query("party", min(parties)))
    return visit.page(
        "position.html",
        own.party,
        position=own,
        parties=sorted(parties),
        exceptions=exceptions,
        pending=pending,
    )


@post("/pending/dismiss", Right.SPEAK)
def dismiss_refused(visit: Visit) -> Response:
    dismiss(visit.caller, visit.book, visit.query("id"))
    return visit.done("/")
