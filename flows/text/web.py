"""Words for someone at the web app, who has pages and no commands, and types no ids."""

import re
from collections.abc import Mapping
from decimal import Decimal

from flows.outcomes.decisions import Resolved
from flows.outcomes.payments import Released, Reversed
from flows.outcomes.uploads import Pending, Uploaded
from flows.text.front_ends import FrontEnd
from flows.text.outstanding import totals_text
from flows.text.payments import sum_text
from flows.text.remedies import REMEDIES, UNDECIDED
from graphops.bookkeeping import exceptions as kinds
from graphops.bookkeeping.records import Event, ExceptionRecord, Invoice
from graphops.files.read.problems import Answer
from graphops.messages import counted
from graphops.money import format_minor, format_money
from graphops.plan import BELOW_LEAST_TRANSFER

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
    kinds.CENTRE_SHORT: "The centre is short",
    kinds.WRITE_OFF: "Write-off",
    BELOW_LEAST_TRANSFER: "Below the least transfer",
}
_BANK_REASONS = {
    "AC01": "the account number is wrong",
    "AC04": "the account is closed",
    "AC06": "the account is blocked",
    "AM04": "the payer lacks the funds",
    "AM05": "the bank takes it for a duplicate",
    "RC01": "the bank's identifier is wrong",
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
    "deals": "Deals entered",
    "remainders": "Remainders below the least transfer",
    "terms": "Netting terms",
    "accept": "Other side's figure accepted",
}
_UPLOADED = {
    "new": "New in an upload",
    "amount": "Other amount in an upload",
    "missing": "Missing from an upload",
    "due-date": "Other due date in an upload",
    "credit": "Credit note in an upload",
}
_READINGS = {
    "dmy": "the day comes before the month",
    "mdy": "the month comes before the day",
    "ymd": "the year comes first",
    "point": "a point is the decimal mark",
    "comma": "a comma is the decimal mark",
    "positive": "invoices are positive",
    "negative": "invoices are negative",
}
_SWITCHES = {
    "round": "amounts are rounded",
    "sum_lines": "the rows of one number are its lines",
    "skip_repeats": "repeated rows count once",
    "ignore_totals": "the file's own total is wrong",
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
    "other-deal": "If the deal that is stored is wrong, reverse it below.",
    "advices-unwritten": "Download them under Closing.",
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
    title = _UPLOADED[record.code] if record.kind == kinds.UPLOAD else title
    return f"{title}: {record.number}" if record.number else title


def answer_text(answer: Answer) -> str:
    """One way to read an upload, and what is then owed."""
    ways = []
    for name, value in answer.options.items():
        if name == "columns":
            ways += [
                f"{header!r} is the {role}" if header else f"no column is the {role}"
                for role, header in ((x.replace("_", " "), y) for x, y in value.items())
            ]
        elif name == "meanings":
            ways += [f"{word!r} means {meaning}" for word, meaning in value.items()]
        elif name == "where":
            ways += [f"only rows with {condition} count" for condition in value]
        else:
            plain = f"the {name.replace('_', ' ')} is {value}"
            ways.append(_SWITCHES.get(name) or _READINGS.get(value) or plain)
    return f"If {' and '.join(ways)}, {without_flags(answer.result)}"


def without_flags(text: str) -> str:
    """The reader's words, less the sentences that are for a terminal."""
    sentences = re.split(r"(?<=\.) (?=[A-Z-])", text)
    kept = [sentence for sentence in sentences[1:] if not re.search(r"(?<!\S)--[a-z]", sentence)]
    return " ".join([sentences[0], *kept])


def upload_lines(uploaded: Uploaded) -> list[str]:
    counting = sum(change.counts for change in uploaded.changes)
    lines = [f"Made {counted(counting, 'change')}."] if counting else []
    if waiting := len(uploaded.changes) - counting:
        lines.append(f"Left {counted(waiting, 'change')} for the other side or the treasury.")
    return lines or ["The book has all that your file lists."]


def event_title(event: Event | Pending) -> str:
    return _EVENTS.get(event.kind) or event.kind.replace("-", " ").capitalize()


def event_text(event: Event) -> str:
    """What an event says of itself, without the server's folders and the planner's periods."""
    if event.kind in ("load", "reconcile"):
        return re.sub(r"(^|, )(?:[A-Z]:)?[/\\][^,]*[/\\]", r"\1", event.what)
    is_of_a_day = event.kind in ("request", "release", "confirm")
    return (
        re.sub(r"^period (\d+)", r"day \1 of the plan", event.what) if is_of_a_day else event.what
    )


def reversal_lines(done: Reversed) -> list[str]:
    lines = [
        f"{exception_title(record)} is {'open again' if record.status == 'open' else 'void'}."
        for record in done.decisions
    ]
    if done.payments:
        amounts = ((each.currency, -each.amount_minor) for each in done.payments)
        total = totals_text(amounts, done.change.decimals)
        lines.append(f"Reversed {counted(len(done.payments), 'payment')} of {total}.")
    if done.set_offs:
        lines.append(f"Reversed {counted(done.set_offs, 'set-off')}.")
    if done.deals:
        lines.append(f"Reversed {counted(len(done.deals), 'deal')}.")
    nothing = "It is undone." if done.change.is_stored else "Nothing was left to undo."
    return [*(lines or [nothing]), *WEB.notes(done.change.remarks())]


def words(text: str) -> list[str]:
    """The text in pieces, among which each id is one."""
    return re.split(r"([\s,:]+)", text)


def reason_text(reason: str) -> str:
    """Why a payment failed. A bank's bare code gets its meaning."""
    return f"{reason}: {_BANK_REASONS[reason]}" if reason in _BANK_REASONS else reason


def left_to_pay(
    record: ExceptionRecord, decision: str, decimals: Mapping[str, int]
) -> tuple[Decimal, str] | None:
    """What the decision would leave to pay on the invoice, where the exception says so."""
    for figure in record.figures:
        is_agreed = decision == "agree" and record.code != "credit"
        if (figure.side == decision or is_agreed) and figure.pays is not None:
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
