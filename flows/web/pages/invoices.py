"""Invoices: the list, one with its history, and holding, disputing or writing off one."""

from starlette.responses import Response

from flows.service.access import Right
from flows.service.disputes import DisputeRequest, dispute
from flows.service.holds import HoldRequest, hold
from flows.service.item_history import invoice_history
from flows.service.listing import list_invoices
from flows.service.resolve import WriteOffRequest, write_off
from flows.text.web import WEB, invoice_line
from flows.web.lists import figure, list_request, sheet
from flows.web.rendering import link
from flows.web.routes import get, post
from flows.web.visit import Visit
from graphops.bookkeeping.exceptions import WRITE_OFF_CODES


@get("/invoices", Right.READ_OWN)
def invoices_page(visit: Visit) -> Response:
    listed = list_invoices(visit.caller, list_request(visit))
    return visit.page("invoices.html", "Invoices", listed=listed)


@get("/invoices.csv", Right.READ_OWN)
def invoices_sheet(visit: Visit) -> Response:
    listed = list_invoices(visit.caller, list_request(visit, whole=True))
    columns = ("id", "number", "debtor", "creditor", "currency", "due_date", "status")
    amounts = ("amount", "open", "in_flight")
    rows = (
        [getattr(each, name) for name in columns]
        + [figure(getattr(each, f"{x}_minor"), each.currency, listed.decimals) for x in amounts]
        for each in listed.items
    )
    return sheet("invoices.csv", (*columns, *amounts), rows)


@get("/invoices/one", Right.READ_OWN)
def invoice_page(visit: Visit) -> Response:
    history = invoice_history(visit.caller, visit.book, visit.query("id"))
    number = history.invoice.number
    title = f"Invoice {number}" if number else "Invoice with no number"
    return visit.page("invoice.html", title, history=history, write_off_codes=WRITE_OFF_CODES)


@post("/invoices/hold", Right.CHANGE, again=invoice_page)
def hold_invoice(visit: Visit) -> Response:
    request = HoldRequest(book=visit.book, ids=[visit.query("id")], reason=visit.text("hold"))
    notes = WEB.notes(visit.change(hold, request).change.notes)
    return _back(visit, "The invoice is held. No plan pays it until you lift the hold.", *notes)


@post("/invoices/hold-party", Right.CHANGE, again=invoices_page)
def hold_party(visit: Visit) -> Response:
    party = visit.query("party")
    request = HoldRequest(book=visit.book, party=party, reason=visit.text("hold"))
    notes = WEB.notes(visit.change(hold, request).change.notes)
    lines = [f"The invoices of {party} are held. To lift that, see Exceptions.", *notes]
    return visit.done(link("/invoices", party=party), lines)


@post("/invoices/write-off", Right.CHANGE, again=invoice_page)
def write_off_invoice(visit: Visit) -> Response:
    request = WriteOffRequest(
        book=visit.book,
        id=visit.query("id"),
        amount=visit.text("amount") or None,
        code=visit.text("cause"),
        reason=visit.text("reason"),
    )
    done = visit.change(write_off, request)
    left = invoice_line(done.invoice, done.is_still_held, done.change.decimals)
    return _back(visit, "It is written off.", left, *WEB.notes(done.change.remarks()))


@post("/invoices/dispute", Right.SPEAK, again=invoice_page)
def dispute_invoice(visit: Visit) -> Response:
    request = DisputeRequest(
        book=visit.book,
        invoice=visit.query("id"),
        reason=visit.text("ground"),
        text=visit.text("text"),
        party=visit.text("party"),
    )
    raised = visit.change(dispute, request)
    lines = ["The invoice is disputed. No new release pays it until that has ended."]
    return visit.done(link("/exceptions/one", id=raised.id), lines)


def _back(visit: Visit, *lines: str) -> Response:
    return visit.done(link("/invoices/one", id=visit.query("id")), lines)
