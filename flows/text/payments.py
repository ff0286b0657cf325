"""What a release, a reconciliation, a confirmation or a correction did, in words."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping, Sequence

from flows.outcomes.payments import (
    Cancelled,
    Confirmed,
    InboxRead,
    Reconciled,
    Released,
    Reversed,
)
from flows.text.front_ends import FrontEnd
from flows.text.markdown import cell
from flows.text.outstanding import totals_text
from flows.text.tables import aligned
from graphops.bookkeeping.records import FAILED, Instruction, Pair, Payment
from graphops.messages import counted, printable
from graphops.money import format_grouped

_PAYMENTS_LISTED = 20
_OUTCOMES_LISTED = 200
_DRY_RUN = "This was a dry run. Nothing was booked."
_RECONCILED = {
    "settled": ("payment", "", "settled"),
    "returned": ("payment", "", "returned"),
    "rejected": ("payment", "", "rejected"),
    "in flight": ("payment", "", "still in flight"),
    "known": ("report", "", "booked before"),
    "pending": ("entry", "entries", "still pending"),
    "others": ("entry", "entries", "not ours"),
    "unclear": ("entry", "entries", "unclear"),
    "balances": ("balance", "", "set"),
}

Decimals = Mapping[str, int]


def release_text(released: Released, front_end: FrontEnd) -> str:
    """A dry run lists every payment, since someone is about to approve them."""
    change, done, request = released.change, released.release, released.request
    is_waiting = bool(request and request.status == "requested")
    dry_run = released.is_dry_run or is_waiting
    decimals = change.decimals
    lines = [f"Run {done.run_id}, period {done.period}, for {released.day}."]
    if done.sent and (days := (released.today - released.day).days) > 0:
        lines.append(
            f"Warning: that day is {counted(days, 'day')} past, so the plan may be out of date, "
            "and a bank may refuse the date."
        )
    if done.set_offs:
        verb = "Would book" if dry_run else "Booked"
        lines.append(f"{verb} {counted(done.set_offs, 'set-off')}.")
    if done.netted:
        lines.append(
            f"Reserves {counted(done.netted, 'debt')}, until the period's transfers have settled."
        )
    if done.sent:
        verb = "Would release" if dry_run else "Released"
        lines.append(f"{verb} {sum_text(done.sent, decimals)}.")
        lines += _listing(done.sent, decimals, None if dry_run else _PAYMENTS_LISTED)
    else:
        lines.append("No new payment to release.")
    if done.sent_before:
        before = sum_text(done.sent_before, decimals)
        lines.append(f"Released before, and still in flight: {before}.")
    if done.kept_back:
        lines.append(f"Kept back {counted(len(done.kept_back), 'payment')}:")
    for payment, reason in done.kept_back:
        amount = _money(payment.amount_minor, payment.currency, decimals)
        lines.append(f"  {amount} from {payment.debtor!r} to {payment.creditor!r}: {reason}.")
    if released.paths:
        lines.append(
            f"Wrote {counted(len(released.paths), 'bank file')} to {released.paths[0].parent}."
        )
    elif done.sent and not done.files:
        lines.append(
            "There are no accounts for bank files, so the payments are to be made by hand."
        )
    lines += front_end.notes(change.remarks())
    if request and is_waiting:
        lacking = counted(request.approvals_needed - len(request.approved_by), "approval")
        lines.append(f"Nothing is sent yet. The request {request.id} waits for {lacking}.")
        lines.append(front_end.remedy("requested", id=request.id))
    if done.sent and not dry_run:
        remedy = front_end.remedy("released", id=change.event_id)
        lines.append(f"This is {change.event_id}. {remedy}")
    return "\n".join(lines)


def cancellation_text(cancelled: Cancelled, front_end: FrontEnd) -> str:
    payments, decimals = cancelled.payments, cancelled.change.decimals
    lines = ["Nothing was left to cancel."]
    if payments:
        listed = _listing(payments, decimals, _PAYMENTS_LISTED)
        lines = [f"Cancelled {sum_text(payments, decimals)}.", *listed]
    return "\n".join([*lines, *front_end.notes(cancelled.change.remarks())])


def reconciliation_text(reconciled: Reconciled, front_end: FrontEnd) -> str:
    lines = _reconciled_lines(reconciled, front_end)
    return "\n".join([*lines, _DRY_RUN] if reconciled.is_dry_run else lines)


def inbox_text(read: InboxRead, front_end: FrontEnd) -> str:
    lines = [line for done in read.booked for line in _reconciled_lines(done, front_end)]
    if not read.has_reports:
        lines.append("The inbox has no new bank report.")
    if read.refusals:
        lines += front_end.notes(read.refusals.remarks())
    else:
        lines += [*read.refused.values(), _DRY_RUN]
    return "\n".join(lines)


def confirmation_text(confirmed: Confirmed, front_end: FrontEnd) -> str:
    change, payments = confirmed.change, confirmed.payments
    booked = f"{counted(confirmed.set_offs, 'set-off')} and {counted(len(payments), 'payment')}"
    first = f"Run {confirmed.run_id}: booked {booked}."
    if confirmed.repeats:
        first += f" Skipped {counted(confirmed.repeats, 'payment')} booked before."
    lines = [first, *_amounts_by_day(payments, change.decimals), *front_end.notes(change.remarks())]
    if payments or confirmed.set_offs:
        remedy = front_end.remedy("confirmed", id=change.event_id)
        lines.append(f"This is {change.event_id}: {remedy}")
    return "\n".join(lines)


def reversal_text(reversal: Reversed, front_end: FrontEnd) -> str:
    change, first = reversal.change, "No payment or set-off was left to reverse."
    if reversal.payments or reversal.set_offs:
        amounts = ((each.currency, -each.amount_minor) for each in reversal.payments)
        total = f" of {totals_text(amounts, change.decimals)}" if reversal.payments else ""
        first = (
            f"Reversed {counted(len(reversal.payments), 'payment')}{total}, and "
            f"{counted(reversal.set_offs, 'set-off')}. This is {change.event_id}."
        )
    elif reversal.deals:
        first = f"Reversed {counted(len(reversal.deals), 'deal')}. This is {change.event_id}."
    elif reversal.decisions:
        undone = (
            f"The exception {record.id} is open again."
            if record.status == "open"
            else f"The {record.kind} {record.id} is void."
            for record in reversal.decisions
        )
        first = " ".join([*undone, f"This is {change.event_id}."])
    return "\n".join([first, *front_end.notes(change.remarks())])


def sum_text(payments: Sequence[Instruction], decimals: Decimals) -> str:
    amounts = ((each.currency, each.amount_minor - each.settled_minor) for each in payments)
    return f"{totals_text(amounts, decimals)} in {counted(len(payments), 'payment')}"


def amount_row(pair: Pair, amount_minor: int, decimals: Decimals) -> dict[str, str]:
    """The cells of a Markdown table for a payment or a set-off."""
    debtor, creditor, currency = pair
    amount = f"{format_grouped(amount_minor, decimals[currency])} {cell(currency)}"
    # The amount comes first, where a narrow window cannot cut off its last digits.
    return {"Amount": amount, "Debtor": cell(debtor), "Creditor": cell(creditor)}


def reconciled_summary(reconciled: Reconciled) -> str:
    done = ", ".join(
        f"{counted(reconciled.counts[key], one, many)} {what}"
        for key, (one, many, what) in _RECONCILED.items()
        if reconciled.counts[key]
    )
    return done or "nothing new"


def _reconciled_lines(reconciled: Reconciled, front_end: FrontEnd) -> list[str]:
    change = reconciled.change
    news = [(sent, outcome) for sent, outcome in reconciled.payments if outcome != "known"]
    remarks = {sent.id: _outcome_text(sent, outcome) for sent, outcome in news}
    # The payments that need attention come first, and are never left out.
    troubled = [sent for sent, outcome in news if outcome not in ("settled", "in flight")]
    others = [sent for sent, outcome in news if outcome in ("settled", "in flight")]
    lines = [
        f"Book {change.book!r}: {reconciled_summary(reconciled)}.",
        *_listing(troubled, change.decimals, None, remarks),
        *_listing(others, change.decimals, _OUTCOMES_LISTED, remarks),
        *front_end.notes(change.remarks()),
    ]
    if change.is_stored:
        lines.append(f"This is {change.event_id}.")
    return lines


def _outcome_text(sent: Instruction, outcome: str) -> str:
    return f"{outcome} ({sent.reason})" if outcome in FAILED and sent.reason else outcome


def _amounts_by_day(payments: Sequence[Payment], decimals: Decimals) -> list[str]:
    amounts, counts = Counter[tuple[dt.date, str]](), Counter[tuple[dt.date, str]]()
    for payment in payments:
        if payment.role != "netted":
            amounts[payment.date, payment.currency] += abs(payment.amount_minor)
            counts[payment.date, payment.currency] += 1
    return [
        f"  {day}: {_money(amount, code, decimals)} in {counted(counts[day, code], 'payment')}"
        for (day, code), amount in sorted(amounts.items())
    ]


def _listing(
    payments: Sequence[Instruction],
    decimals: Decimals,
    most: int | None,
    remarks: Mapping[str, str] | None = None,
) -> list[str]:
    ordered = sorted(payments, key=lambda sent: sent.pair)
    rows = [
        (
            *(sent.id, sent.debtor, "->", sent.creditor),
            _money(sent.amount_minor, sent.currency, decimals),
            remarks[sent.id] if remarks else "",
        )
        for sent in ordered[:most]
    ]
    cells = [[printable(text) for text in row] for row in rows]
    lines = aligned(cells, numeric=(False, False, False, False, True, False)) if rows else []
    if more := len(ordered) - len(rows):
        lines.append(f"and {more:,} more")
    return [f"  {line}" for line in lines]


def _money(amount_minor: int, currency: str, decimals: Decimals) -> str:
    return f"{format_grouped(amount_minor, decimals[currency])} {currency}"
