"""The trail of a book's events, and the corrections of a whole event."""

from starlette.responses import Response

from flows.service.access import Right
from flows.service.confirm import ConfirmRequest, confirm
from flows.service.requests import trail
from flows.service.reverse import ReverseRequest, reverse
from flows.service.views import view_of
from flows.text.web import WEB, event_title, reversal_lines
from flows.web.lists import page_of, sheet
from flows.web.pages.payments import cancel_unsent
from flows.web.routes import get, post
from flows.web.visit import Visit
from graphops.bookkeeping.records import Event
from graphops.errors import InputError, NotFoundError
from graphops.messages import counted


@get("/trail", Right.READ)
def trail_page(visit: Visit) -> Response:
    events = view_of(visit.caller, visit.book, Right.READ).events
    ordered = [events[number] for number in sorted(events, reverse=visit.query("sort") != "at")]
    listed = page_of(visit, ordered, lambda x: (x.id, x.by, event_title(x), x.what, x.at))
    return visit.page("trail.html", "Trail", listed=listed)


@get("/trail.csv", Right.READ)
def trail_sheet(visit: Visit) -> Response:
    table = trail(visit.caller, visit.book)
    return sheet("trail.csv", list(table.columns), table.astype(object).to_numpy().tolist())


@get("/trail/{event}", Right.READ)
def event_page(visit: Visit) -> Response:
    event, events = _event(visit), view_of(visit.caller, visit.book, Right.READ).events
    undone_by = next((other for other in events.values() if other.reverses == event.number), None)
    return visit.page("event.html", event_title(event), event=event, undone_by=undone_by)


@post("/trail/{event}/undo", Right.CHANGE, again=event_page)
def undo_event(visit: Visit) -> Response:
    event = _event(visit)
    request = ReverseRequest(book=visit.book, id=event.id, reason=visit.text("reason"))
    lines = reversal_lines(visit.change(reverse, request))
    return visit.done(f"/trail/{event.id}", lines)


@post("/trail/{event}/cancel", Right.CHANGE, again=event_page)
def cancel_release(visit: Visit) -> Response:
    event = _event(visit)
    return visit.done(f"/trail/{event.id}", cancel_unsent(visit, event.id))


@post("/trail/{event}/confirm", Right.CHANGE, again=event_page)
def confirm_release(visit: Visit) -> Response:
    event = _event(visit)
    if event.kind != "release" or not visit.typed("made"):
        raise InputError("Tick the box, once you know that the release's payments were all made.")
    request = ConfirmRequest(
        book=visit.book, run=event.run_id, periods=[event.period], allow_superseded=True
    )
    done = visit.change(confirm, request)
    paid = [payment for payment in done.payments if payment.role != "netted"]
    lines = [f"Booked {counted(len(paid), 'payment')} as made.", *WEB.notes(done.change.remarks())]
    return visit.done(f"/trail/{event.id}", lines)


def _event(visit: Visit) -> Event:
    events = view_of(visit.caller, visit.book, Right.READ).events.values()
    if event := next((each for each in events if each.id == visit.query("event")), None):
        return event
    raise NotFoundError("There is no such event.")
