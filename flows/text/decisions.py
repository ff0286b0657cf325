"""Exceptions as tables, and what decisions, holds and disputes did, in words."""

import datetime as dt
from collections.abc import Mapping, Sequence

from flows.outcomes.change import Change
from flows.outcomes.decisions import Decided, Disputed, Held, Resolved, WrittenOff
from flows.text.front_ends import FrontEnd
from flows.text.outstanding import Outstanding
from flows.text.tables import text_table
from graphops.accounting import Figure
from graphops.bookkeeping import exceptions as kinds
from graphops.bookkeeping.records import ExceptionRecord, Invoice
from graphops.messages import counted, printable
from graphops.money import format_money

_Decimals = Mapping[str, int]
_SIDES = ("payables", "receivables")
_STATES = {"open": "open", "withdrawn": "withdrawn", "cleared": "withdrawn"}


def exceptions_text(book: str, outstanding: Outstanding, front_end: FrontEnd) -> str:
    """The differences and the holds as tables, and then each other exception with its decisions."""
    records = [x for x in outstanding.largest_first() if isinstance(x, ExceptionRecord)]
    differences = [x for x in records if kinds.is_difference(x) and len(x.figures) == len(_SIDES)]
    holds = [x for x in records if x.kind in (kinds.HOLD, kinds.PARTY_HOLD, kinds.DISPUTE)]
    in_tables, today = {record.id for record in (*differences, *holds)}, dt.datetime.now(dt.UTC)
    parts = []
    if differences:
        rows = [_difference_row(record, outstanding.decimals, today) for record in differences]
        lines = text_table(rows, text_columns=4)
        parts.append("\n".join([*lines, front_end.remedy("differences")]))
    if holds:
        parts.append(_holds_text(holds, outstanding.decimals, today, front_end))
    parts += [
        f"{x.id} ({x.kind}): {printable(x.detail)}\n  {front_end.how_to_resolve(x)}"
        for x in records
        if x.id not in in_tables
    ]
    last = f"The book {book!r} has {counted(len(records), 'exception')}."
    if records:
        last += f" {front_end.remedy('open-exceptions')}"
    return "\n\n".join([*parts, last])


def _difference_row(
    record: ExceptionRecord, decimals: _Decimals, now: dt.datetime
) -> dict[str, str]:
    numbers = dict.fromkeys(figure.number for figure in record.figures if figure.number)
    now_pays = format_money(record.payable_minor, record.currency, decimals)
    return {
        "id": record.id,
        "invoice": " / ".join(numbers) or record.number,
        "debtor": record.debtor,
        "creditor": record.creditor,
        **{figure.side: _reported(figure) for figure in record.figures},
        "pays now": "held" if record.holds else now_pays,
        **{f"as {figure.side}": _pays(figure) for figure in record.figures},
        "days": _age(record, now),
    }


def _reported(figure: Figure) -> str:
    return f"{figure.amount:,f} {figure.currency}" if figure.is_listed else "not listed"


def _pays(figure: Figure) -> str:
    return "" if figure.pays is None else f"{figure.pays:,f} {figure.currency}"


def _age(record: ExceptionRecord, now: dt.datetime) -> str:
    return str((now - dt.datetime.fromisoformat(record.raised_at)).days) if record.raised_at else ""


def _holds_text(
    records: Sequence[ExceptionRecord], decimals: _Decimals, now: dt.datetime, front_end: FrontEnd
) -> str:
    rows = [
        {
            "id": record.id,
            "kind": record.kind,
            "invoice": record.invoice,
            "debtor": record.debtor,
            "creditor": record.creditor,
            "held": format_money(record.payable_minor, record.currency, decimals)
            if record.invoice
            else "all",
            "days": _age(record, now),
        }
        for record in records
    ]
    head, *lines = text_table(rows, text_columns=5)
    shown = [head]
    for line, record in zip(lines, records, strict=True):
        shown += [line, f"  {printable(record.detail)}"]
        shown += [f"  {x.at[:10]} {printable(x.by)}: {printable(x.text)}" for x in record.comments]
    if any(record.kind != kinds.DISPUTE for record in records):
        shown.append(front_end.remedy("holds"))
    if any(record.kind == kinds.DISPUTE for record in records):
        shown.append(front_end.remedy("disputes"))
    return "\n".join(shown)


def resolution_text(resolved: Resolved, front_end: FrontEnd) -> str:
    lines = [_decided_text(decided, resolved.change.decimals) for decided in resolved.decided]
    return _with_event(lines, resolved.change, front_end)


def _decided_text(decided: Decided, decimals: _Decimals) -> str:
    if not decided.decision:
        return f"The exception {decided.id} is {decided.status} already."
    text = f"Resolved {decided.id} as {decided.decision}."
    if decided.invoice:
        text += f" {_to_pay(decided.invoice, decided.is_still_held, decimals)}"
    return text


def _to_pay(invoice: Invoice, is_held: bool, decimals: _Decimals) -> str:
    amount = format_money(invoice.payable_minor, invoice.currency, decimals)
    held = ", and is still held for another reason" if is_held and invoice.payable_minor else ""
    return f"{kinds.name_invoice(invoice)} has {amount} to pay{held}."


def write_off_text(written: WrittenOff, front_end: FrontEnd) -> str:
    record, decimals = written.record, written.change.decimals
    amount = format_money(record.amount_minor, record.currency, decimals)
    done = f"Wrote off {amount}"
    if f"E{record.raised_by}" != written.change.event_id:
        done = f"{amount} was written off for that reason already, in E{record.raised_by}"
    first = f"{done}. {_to_pay(written.invoice, written.is_still_held, decimals)}"
    return _with_event([first], written.change, front_end)


def hold_text(held: Held, front_end: FrontEnd) -> str:
    lines = [
        f"{record.id}: {printable(record.detail)}"
        if record.status == "open"
        else f"Lifted the hold {record.id} on {record.number or record.subject!r}."
        for record in held.records
    ]
    return _with_event(lines, held.change, front_end)


def dispute_text(disputed: Disputed) -> str:
    text = (
        f"The dispute {disputed.id} of the invoice {disputed.number!r} that {disputed.debtor!r} "
        f"owes {disputed.creditor!r} is {_STATES.get(disputed.status, 'decided')}, with "
        f"{counted(disputed.comments, 'comment')}."
    )
    if disputed.in_flight_minor and disputed.status == "open":
        decimals = {disputed.currency: disputed.decimals}
        sent = format_money(disputed.in_flight_minor, disputed.currency, decimals)
        text += f" It does not stop the {sent} in flight."
    return f"{text} This is {disputed.event_id}." if disputed.event_id else text


def _with_event(lines: list[str], change: Change, front_end: FrontEnd) -> str:
    last = f"This is {change.event_id}." if change.is_stored else "Nothing was changed."
    return "\n".join([*lines, last, *front_end.notes(change.remarks())])
