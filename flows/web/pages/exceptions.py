"""Exceptions: the list, deciding one or many, and a dispute's thread."""

from starlette.responses import Response

from flows.service.access import Right, own_parties
from flows.service.disputes import CommentRequest, WithdrawRequest, comment, withdraw_dispute
from flows.service.exception_list import exceptions_named, list_exceptions
from flows.service.resolve import ResolveRequest, resolve
from flows.service.uploads import AcceptRequest, accept, may_accept
from flows.service.views import view_of
from flows.text.web import WEB, decision_lines, exception_title
from flows.web.lists import Figure, figure, list_request, sheet
from flows.web.rendering import link
from flows.web.routes import get, post
from flows.web.visit import Visit
from graphops.bookkeeping.exceptions import choices, takes_amount
from graphops.bookkeeping.records import ExceptionRecord
from graphops.errors import InputError

_OWN_AMOUNT = "amount"
_SIDES = ("payables", "receivables")


@get("/exceptions", Right.READ_OWN)
def exceptions_page(visit: Visit) -> Response:
    listed = list_exceptions(visit.caller, list_request(visit))
    title = "Exceptions" if visit.may("READ") else "Differences and disputes"
    return visit.page("exceptions.html", title, listed=listed)


@get("/exceptions.csv", Right.READ_OWN)
def exceptions_sheet(visit: Visit) -> Response:
    listed = list_exceptions(visit.caller, list_request(visit, whole=True))
    columns = ("id", "kind", "status", "raised_at", "number", "debtor", "creditor", "detail")
    sides = [f"{side}_{name}" for side in _SIDES for name in ("number", "currency", "amount")]
    rows = (
        [getattr(each, name) for name in columns]
        + [each.currency, figure(each.amount_minor, each.currency, listed.decimals)]
        + [cell for side in _SIDES for cell in _side_cells(each, side)]
        for each in listed.items
    )
    return sheet("exceptions.csv", (*columns, "currency", "amount", *sides), rows)


@get("/exceptions/one", Right.READ_OWN)
def exception_page(visit: Visit) -> Response:
    (record,) = exceptions_named(visit.caller, visit.book, [visit.query("id")])
    return visit.page(
        "exception.html",
        exception_title(record),
        record=record,
        decimals=view_of(visit.caller, visit.book).decimals,
        decisions=choices(record),
        takes_amount=takes_amount(record),
        own_parties=own_parties(visit.caller) or (),
        may_accept=bool(record.figures) and may_accept(visit.caller, visit.book, record.id),
    )


@post("/exceptions/decide", Right.CHANGE, again=exception_page)
def decide(visit: Visit) -> Response:
    decision = visit.text("decision")
    amount = visit.text("amount") if decision == _OWN_AMOUNT else ""
    if not decision:
        raise InputError("Choose a decision.")
    if decision == _OWN_AMOUNT and not amount:
        raise InputError("Give the amount that is open.")
    request = ResolveRequest(
        book=visit.book,
        ids=[visit.query("id")],
        decision="" if amount else decision,
        amount=amount or None,
        currency=visit.text("currency") if amount else "",
        within_sides=not visit.typed("above"),
        reason=visit.text("reason"),
    )
    return _decided(visit, request)


@post("/exceptions/review", Right.CHANGE, again=exceptions_page)
def review_selection(visit: Visit) -> Response:
    """Show what each decision that fits all of the ticked exceptions would pay."""
    records = exceptions_named(visit.caller, visit.book, visit.fields("ids"))
    records = [record for record in records if record.status == "open"]
    if not records:
        raise InputError("Tick the open exceptions that you want to decide together.")
    meanings = [choices(record) for record in records]
    shared = {
        name: meaning
        for name, meaning in meanings[0].items()
        if all(others.get(name) == meaning for others in meanings)
    }
    if not shared:
        raise InputError("No one decision fits all that you ticked. Tick exceptions of one kind.")
    decimals = view_of(visit.caller, visit.book).decimals
    return visit.page(
        "decide_many.html", "Decide together", records=records, decisions=shared, decimals=decimals
    )


@post("/exceptions/decide-many", Right.CHANGE, again=review_selection)
def decide_many(visit: Visit) -> Response:
    if not visit.text("decision"):
        raise InputError("Choose a decision.")
    ids, decision, reason = visit.fields("ids"), visit.text("decision"), visit.text("reason")
    return _decided(
        visit, ResolveRequest(book=visit.book, ids=ids, decision=decision, reason=reason)
    )


@post("/exceptions/accept", Right.SPEAK, again=exception_page)
def accept_figure(visit: Visit) -> Response:
    done = visit.change(accept, AcceptRequest(book=visit.book, id=visit.query("id")))
    lines = ["You have accepted the other side's figure."]
    if done.payable is not None:
        lines.append(
            f"The invoice {done.number} has {done.payable:,f} {done.currency} left to pay."
        )
    return visit.done("/exceptions", lines)


@post("/exceptions/comment", Right.SPEAK, again=exception_page)
def add_comment(visit: Visit) -> Response:
    name = visit.query("id")
    visit.change(comment, CommentRequest(book=visit.book, id=name, text=visit.text("text")))
    return visit.done(link("/exceptions/one", id=name), ["Your comment is added."])


@post("/exceptions/withdraw", Right.SPEAK, again=exception_page)
def withdraw(visit: Visit) -> Response:
    name = visit.query("id")
    visit.change(withdraw_dispute, WithdrawRequest(book=visit.book, id=name))
    return visit.done(link("/exceptions/one", id=name), ["It is withdrawn."])


def _decided(visit: Visit, request: ResolveRequest) -> Response:
    done = visit.change(resolve, request)
    return visit.done("/exceptions", [*decision_lines(done), *WEB.notes(done.change.remarks())])


def _side_cells(record: ExceptionRecord, side: str) -> tuple[str, str, str]:
    listed = next((each for each in record.figures if each.side == side and each.is_listed), None)
    return (
        (listed.number, listed.currency, Figure(f"{listed.amount:f}")) if listed else ("", "", "")
    )
