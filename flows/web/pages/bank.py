"""Uploading the banks' statements and status reports."""

from collections.abc import Sequence

from starlette.datastructures import UploadFile
from starlette.responses import Response

from flows.service.access import Right
from flows.service.reconcile import ReconcileRequest, reconcile
from flows.service.today import today
from flows.text.payments import reconciled_summary
from flows.text.web import WEB
from flows.web.routes import get, post
from flows.web.visit import Visit
from graphops.bank import parse_bank_report
from graphops.bank.reports import BankReport
from graphops.errors import InputError
from graphops.messages import printable

_MOST_OUTCOMES = 500
_LONGEST_FILE_NAME = 200
_UNTROUBLED = ("settled", "in flight", "known")


@get("/bank", Right.READ)
def bank_page(visit: Visit) -> Response:
    notice = visit.take_notice()
    outcomes = notice.details if notice else None
    return visit.page(
        "bank.html", "Bank reports", today=today(visit.caller, visit.book), outcomes=outcomes
    )


@post("/bank", Right.CHANGE, again=bank_page, takes_files=True)
def upload_reports(visit: Visit) -> Response:
    reports = reports_in(visit.files("reports"))
    done = visit.change(reconcile, ReconcileRequest(book=visit.book, reports=reports))
    ordered = sorted(done.payments, key=lambda each: (each[1] in _UNTROUBLED, each[0].pair))
    outcomes = [
        (sent.id, *sent.pair, sent.amount_minor, outcome, sent.reason)
        for sent, outcome in ordered[:_MOST_OUTCOMES]
    ]
    lines = [f"{reconciled_summary(done).capitalize()}.", *WEB.notes(done.change.remarks())]
    if len(ordered) > len(outcomes):
        lines.append(f"The first {_MOST_OUTCOMES} payments are listed. All are under Payments.")
    return visit.done("/bank", lines, outcomes)


def reports_in(files: Sequence[UploadFile]) -> list[BankReport]:
    if not files:
        raise InputError("Choose one or more files.")
    return [
        parse_bank_report(upload.file.read(), printable(str(upload.filename)[:_LONGEST_FILE_NAME]))
        for upload in files
    ]
