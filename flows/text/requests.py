"""Requests for releases, in words: what one would send, and what became of it."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from flows.outcomes.controls import Answered, ShownRequest
from flows.text.front_ends import FrontEnd
from flows.text.outstanding import totals_text
from flows.text.payments import release_text
from flows.text.tables import Format, aligned
from graphops.bank.accounts import Account
from graphops.bookkeeping.control_records import RequestedPayment, RequestedRelease
from graphops.files.write.escaping import inert_table
from graphops.messages import counted, printable
from graphops.money import format_grouped

_BY_HAND = "There are no bank files, so the payments are to be made by hand."
_COLUMNS = ["id", "status", "book", "date", "period", "asked_by", "approved_by", "run", "reason"]


def requests_table(
    requests: Sequence[tuple[str, RequestedRelease]], format: Format = "table"
) -> pd.DataFrame:
    rows = [
        (
            *(request.id, request.status, book, request.date, request.period, request.asked_by),
            *("; ".join(request.approved_by), request.run_id, request.reason),
        )
        for book, request in requests
    ]
    table = pd.DataFrame(rows, columns=_COLUMNS)
    texts = "book", "asked_by", "approved_by", "reason"
    return inert_table(table, texts) if format == "csv" else table


def status_text(request: RequestedRelease) -> str:
    if request.status == "requested":
        lacking = counted(request.approvals_needed - len(request.approved_by), "more approval")
        text = f"waits for {lacking if request.approved_by else lacking.replace('more ', '')}"
        return f"The request {request.id} {text}, until the end of {request.last_day}."
    if request.status == "sent":
        return f"The request {request.id} has been sent."
    return f"The request {request.id} is {request.status}. {printable(request.reason)}"


def totals_lines(shown: ShownRequest) -> list[str]:
    """What the request sends and books, a sentence for each kind."""
    content, decimals, lines = shown.content, shown.decimals, []
    for verb, is_again in (("Sends", False), ("Writes again the files of", True)):
        if payments := [sent for sent in content.payments if sent.is_written_again == is_again]:
            total = totals_text(((sent.currency, sent.amount_minor) for sent in payments), decimals)
            lines.append(f"{verb} {counted(len(payments), 'payment')} of {total}.")
    for verb, noun, totals in (
        ("Sets off", "invoice", content.set_offs),
        ("Nets", "debt", content.netted),
    ):
        if totals:
            total = totals_text(((currency, amount) for currency, _, amount in totals), decimals)
            lines.append(
                f"{verb} {total} on {counted(sum(count for _, count, _ in totals), noun)}."
            )
    return lines


def request_text(shown: ShownRequest) -> str:
    """The totals, then what an approver should look at, then every payment."""
    request, content = shown.request, shown.content
    lines = [
        status_text(request),
        f"{request.asked_by} asked for period {request.period} of the run {request.run_id}, for "
        f"{request.date}.",
    ]
    if request.approved_by:
        lines.append(f"Approved by {', '.join(request.approved_by)}.")
    lines += totals_lines(shown)
    if content.payments:
        lines.append(f"Files go to {content.destination}." if content.destination else _BY_HAND)
    accounts = [
        (
            change.party,
            change.currency,
            account_text(change.old) or "none",
            account_text(change.new),
        )
        for change in content.account_changes
    ]
    changes = [
        (
            event.id,
            event.at,
            f"{event.by}{'' if event.is_checked else ' (unchecked)'}",
            event.kind,
            event.what,
        )
        for event in shown.changes
    ]
    sections = {
        "New or changed accounts": _table(("party", "currency", "was", "is"), accounts),
        "Tried again": map(printable, content.retries),
        "Since the last release": _table(("event", "at", "by", "kind", "what"), changes),
        "Kept back": map(printable, content.kept_back),
        "Payments": _payment_table(content.payments, shown.decimals),
    }
    for title, rows in sections.items():
        if indented := [f"  {row}" for row in rows]:
            lines += ["", f"{title}:", *indented]
    return "\n".join(lines)


def answer_text(answered: Answered, front_end: FrontEnd) -> str:
    lines = [status_text(answered.request)]
    if answered.released:
        lines.append(release_text(answered.released, front_end))
    elif answered.paths:
        files = counted(len(answered.paths), "bank file")
        lines.append(f"Wrote {files} that it lacked to {answered.paths[0].parent}.")
    elif answered.request.status == "sent":
        lines.append("Nothing more was sent.")
    return "\n".join(lines)


def trail_text(events: int, path: Path) -> str:
    return f"Wrote {counted(events, 'event')} to {path}."


def account_text(stored: str) -> str:
    """All that a bank file says of an account."""
    if not stored:
        return ""
    account = Account.from_json(stored)
    place = account.street, account.postcode, account.town, account.state, account.country
    how = account.scheme, account.purpose, account.company_id
    return ", ".join(filter(None, (account.label, account.bic, account.name, *place, *how)))


def _payment_table(payments: Sequence[RequestedPayment], decimals: Mapping[str, int]) -> list[str]:
    rows = [
        (
            *(
                sent.debtor,
                sent.creditor,
                format_grouped(sent.amount_minor, decimals[sent.currency]),
            ),
            *(sent.currency, str(sent.date), account_text(sent.payee_account).partition(",")[0]),
            sent.remittance,
        )
        for sent in payments
    ]
    return _table(("payer", "payee", "amount", "currency", "date", "to account", "for"), rows)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    cells = [list(map(printable, row)) for row in rows]
    return aligned([header, *cells], [name == "amount" for name in header]) if cells else []
