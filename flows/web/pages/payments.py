"""Payments: the list, one with its history, and its corrections."""

import datetime as dt

from starlette.responses import Response

from flows.service.access import Right
from flows.service.cancel import CancelRequest, cancel
from flows.service.item_history import payment_history
from flows.service.listing import list_payments
from flows.service.reverse import ReverseRequest, reverse
from flows.text.payments import sum_text
from flows.text.web import WEB, reversal_lines
from flows.web.lists import figure, list_request, sheet
from flows.web.rendering import link
from flows.web.routes import get, post
from flows.web.visit import Visit
from graphops.errors import InputError


@get("/payments", Right.READ_OWN)
def payments_page(visit: Visit) -> Response:
    listed = list_payments(visit.caller, list_request(visit))
    return visit.page("payments.html", "Payments", listed=listed)


@get("/payments.csv", Right.READ_OWN)
def payments_sheet(visit: Visit) -> Response:
    listed = list_payments(visit.caller, list_request(visit, whole=True))
    columns = ("id", "reference", "date", "debtor", "creditor", "status", "reason", "currency")
    rows = (
        [getattr(each, name) for name in columns]
        + [figure(each.amount_minor, each.currency, listed.decimals)]
        for each in listed.items
    )
    return sheet("payments.csv", (*columns, "amount"), rows)


@get("/payments/one", Right.READ_OWN)
def payment_page(visit: Visit) -> Response:
    history = payment_history(visit.caller, visit.book, visit.query("id"))
    title = f"{history.payment.debtor} to {history.payment.creditor}"
    return visit.page("payment.html", title, history=history)


@post("/payments/cancel", Right.CHANGE, again=payment_page)
def cancel_payment(visit: Visit) -> Response:
    payment = payment_history(visit.caller, visit.book, visit.query("id")).payment
    return visit.done(link("/payments/one", id=payment.id), cancel_unsent(visit, payment.id))


@post("/payments/return", Right.CHANGE, again=payment_page)
def return_payment(visit: Visit) -> Response:
    payment = payment_history(visit.caller, visit.book, visit.query("id")).payment
    try:
        day = dt.date.fromisoformat(visit.text("date"))
    except ValueError:
        raise InputError("Give the day on which it came back, as YYYY-MM-DD.") from None
    request = ReverseRequest(book=visit.book, id=payment.id, reason=visit.text("reason"), day=day)
    lines = reversal_lines(visit.change(reverse, request))
    return visit.done(link("/payments/one", id=payment.id), lines)


def cancel_unsent(visit: Visit, name: str) -> list[str]:
    """Cancel a payment or a release, and say what that did."""
    if not visit.typed("unsent"):
        raise InputError("Tick the box, once you are sure that no bank will pay it.")
    done = visit.change(cancel, CancelRequest(book=visit.book, ids=[name]))
    first = "Nothing was left to cancel."
    if done.payments:
        total = sum_text(done.payments, done.change.decimals)
        first = f"Cancelled {total}. The next plan has those invoices again."
    return [first, *WEB.notes(done.change.remarks())]
