"""Words for someone at the web app, who has pages and no commands, and types no ids."""

import re
from collections.abc import Mapping
from decimal import Decimal

from flows.outcomes.decisions import Resolved
from flows.outcomes.payments import Released
from flows.text.front_ends import FrontEnd
from flows.text.payments import sum_text
from flows.text.remedies import REMEDIES, UNDECIDED
from graphops.bookkeeping import exceptions as kinds
from graphops.bookkeeping.records import Event, ExceptionRecord, Invoice
from graphops.messages import counted
from graphops.money import format_minor, format_money

SIDE_NAMES = {"payables": "debtor", "receivables": "creditor", "export": "export"}
_EXCEPTIONS = {
    kinds.AMOUNT_DIFFERS: "Amounts differ",
    kinds.CURRENCY_DIFFERS: "Currencies differ",
    kinds.ONE_SIDE_ONLY: "Only one side lists it",
    kinds.CHANGED_SINCE_DECISION: "Changed since the decision",
    kinds.AMOUNT: "Unexplained amount",
    kinds.BANK_ENTRY: "Unclear bank entry",
    kinds.BANK_FILE: "Unreadable bank file",
    kinds.OTHER_PAYMENT: "Perhaps paid by hand",
    kinds.RESPELLING: "Name spelt another way",
    kinds.PARTY_HOLD: "Party on hold",
    kinds.FAILED_PAY_IN: "Failed pay-in",
    kinds.WRITE_OFF: "Write-off",
}
_EVENTS = {
    "load": "Exports loaded",
    "reconcile": "Bank reports booked",
    "confirm": "Payments booked as made",
    "resolve": "Decision",
    "unhold": "Hold lifted",
    "write-off": "Write-off",
    "withdraw-dispute": "Dispute withdrawn",
    "request": "Release asked for",
    "decline": "Release declined",
    "void": "Request void",
    "cancel": "Cancellation",
    "reverse": "Reversal",
    "draft": "Draft bank files",
    "terms": "Netting terms",
}

_IN_PAGES = {
    "no-plan": "Choose Plan now, under Plan.",
    "files-unwritten": "Open Release, and write the files again. That pays nothing twice.",
    "files-not-written-again": "If one was lost, open its payment to write it again.",
    "round-waits": "The next release sends those that are covered.",
    "accounts-kept": "To change them, cancel the payment and release again.",
    "released-by-hand": "For a file, cancel the payment and release again.",
    "drafts-sent": "If a file never went out, cancel it under Payments.",
    "settled-already": "If it came back, say so on its page.",
    "not-booked": "If it will not be made, cancel it on its page.",
    "in-flight-again": "If one never went out, cancel it under Payments.",
    "new-exceptions": "See Exceptions.",
    "request-void": "A treasurer can ask again.",
    "user-exists": "Choose another name, or ask the administrator for a new link.",
    "folder-needed": "Ask the administrator to give the book an outbox.",
    "accounts-needed": "Ask the administrator to give the book its bank accounts.",
    UNDECIDED: "Choose one of its decisions.",
}


class _Web(FrontEnd):
    """A remedy that names a command or a flag is put in the words of the pages, or left out."""

    def remedy(self, code: str, /, **facts: object) -> str:
        if code in _IN_PAGES:
            return _IN_PAGES[code]
        is_for_a_terminal = re.search(r"`clearing |--[a-z]|CLEARING_", REMEDIES[code])
        return "" if is_for_a_terminal else super().remedy(code, **facts)


WEB = _Web()


def exception_title(record: ExceptionRecord) -> str:
    kind = record.kind.removeprefix(kinds.FROM_EXPORT)
    title = _EXCEPTIONS.get(record.kind) or kind.replace("-", " ").capitalize()
    return f"{title}: {record.number}" if record.number else title


def event_title(event: Event) -> str:
    return _EVENTS.get(event.kind) or event.kind.replace("-", " ").capitalize()


def left_to_pay(
    record: ExceptionRecord, decision: str, decimals: Mapping[str, int]
) -> tuple[Decimal, str] | None:
    """What the decision would leave to pay on the invoice, where the exception says so."""
    for figure in record.figures:
        if figure.side == decision and figure.pays is not None:
            return figure.pays, figure.currency
    keeps_amount = kinds.is_difference(record) or record.kind in (kinds.HOLD, kinds.DISPUTE)
    if record.invoice and keeps_amount and record.currency in decimals:
        amount = format_minor(record.payable_minor, decimals[record.currency])
        return Decimal(amount), record.currency
    return None


def decision_lines(resolved: Resolved) -> list[str]:
    decided = [each for each in resolved.decided if each.decision]
    lines = [f"Decided {counted(len(decided), 'exception')}."] if decided else []
    if ended := len(resolved.decided) - len(decided):
        lines.append(f"{counted(ended, 'exception')} had ended already.")
    for each in decided:
        if each.invoice:
            lines.append(invoice_line(each.invoice, each.is_still_held, resolved.change.decimals))
    return lines


def invoice_line(invoice: Invoice, is_held: bool, decimals: Mapping[str, int]) -> str:
    amount = format_money(invoice.payable_minor, invoice.currency, decimals)
    when = "It is still held for another reason." if is_held else "The next plan has it."
    ending = f" {when}" if invoice.payable_minor else ""
    return f"The invoice {invoice.label} has {amount} left to pay.{ending}"


def release_lines(released: Released) -> list[str]:
    done, change = released.release, released.change
    lines = [f"Released {sum_text(done.sent, change.decimals)}."] if done.sent else []
    if done.set_offs:
        lines.append(f"Booked {counted(done.set_offs, 'set-off')}.")
    if done.kept_back:
        lines.append(f"Kept back {counted(len(done.kept_back), 'payment')}.")
    if released.paths:
        lines.append(f"Wrote {counted(len(released.paths), 'bank file')} to the outbox.")
    elif done.sent and not done.files:
        lines.append("There are no bank files, so the payments are to be made by hand.")
    return [*(lines or ["Nothing was left to release."]), *WEB.notes(change.remarks())]
