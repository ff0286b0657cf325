"""Correcting the book: a confirmation that was a mistake, or a payment that came back."""

import datetime as dt
from collections.abc import Callable
from typing import NamedTuple

from graphops.bookkeeping.banking.following import decide, follow_evidence
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.closing_records import Deal
from graphops.bookkeeping.netting.deals import reverse_deals
from graphops.bookkeeping.netting.rounds import reopen_rounds
from graphops.bookkeeping.records import Event, ExceptionRecord, Payment, PlanRecord
from graphops.bookkeeping.reopening import reverse_decisions
from graphops.bookkeeping.set_offs import reverse_set_offs
from graphops.bookkeeping.undoing import book_return, take_back_payment, undo_move
from graphops.errors import InputError
from graphops.messages import counted, some


class Reversal(NamedTuple):
    payments: list[Payment]
    set_offs: int = 0
    decisions: tuple[ExceptionRecord, ...] = ()
    deals: tuple[Deal, ...] = ()


def return_payment(book: Book, payment: Payment, day: dt.date, reason: str) -> Payment:
    """A person says that the money came back on that day."""
    if payment.role == "netted":
        raise InputError(f"{payment.id} was netted, and moved no money. Reverse a transfer.")
    reversal = book_return(book, payment, day, reason)
    decide(book, [payment.instruction])
    return reversal


def reverse_event(book: Book, event: Event, plan_of: Callable[[str], PlanRecord]) -> Reversal:
    """Undo what an event booked as settled, as if it had never been reported."""
    if any(earlier.reverses == event.number for earlier in book.events.values()):
        return Reversal([])
    if event.kind == "deals":
        book.event = book.event._replace(reverses=event.number)
        return Reversal([], deals=reverse_deals(book, book.deals.where("event", event.number)))
    payments = book.standing(book.payments.where("event", event.number))
    set_off = [run.id for run in book.runs.values() if run.set_off_by == event.number]
    if event.kind != "confirm" and not payments and not set_off:
        book.event = book.event._replace(reverses=event.number)
        return Reversal([], decisions=reverse_decisions(book, event))
    book.event = book.event._replace(reverses=event.number)
    instructions = {payment.instruction for payment in payments} - {""}
    book.instructions.read_keys(instructions)
    book.payments.read("instruction", instructions)
    book.read_ahead(payments)
    reopen_rounds(book, event.number)
    undone = [take_back_payment(book, payment) for payment in reversed(payments)]
    reversals = [reversal for reversal in undone if reversal.role != "netted"]
    _forget_evidence(book, event, instructions)
    _unbook_outside_cash(book, event, plan_of)
    for run_id in {event.run_id, *(payment.run_id for payment in payments)} & book.runs.keys():
        _rewind_periods(book, run_id, event)
    set_offs = 0
    for run_id in set_off:
        if _has_live_payments(book, run_id):
            book.note(f"The set-offs of the run {run_id} stand, as its payments need them.")
        else:
            set_offs += reverse_set_offs(book, plan_of(run_id))
    restored = book.instructions.among("id", instructions)
    again = [sent for sent in restored if sent.status == "released" and sent.role != "netted"]
    if again:
        book.note(
            f"In flight again: {counted(len(again), 'payment')}.", "in-flight-again", id=again[0].id
        )
    return Reversal(reversals, set_offs)


def _forget_evidence(book: Book, event: Event, undone: set[str]) -> None:
    """Drop the event's bank entries and decisions. What other reports have shown still counts."""
    changed = []
    sighted = book.instructions.where("sighted_by", event.number)
    for sent in book.instructions.among("id", undone.union(sent.id for sent in sighted)):
        kept = tuple(sighting for sighting in sent.sightings if sighting.event != event.number)
        if sent.has_evidence and (kept != sent.sightings or sent.id in undone):
            decided_by = 0 if sent.decided_by == event.number else sent.decided_by
            book.put_instruction(sent._replace(sightings=kept, decided_by=decided_by))
            changed.append(sent.id)
    follow_evidence(book, changed)
    if shown := [name for name in sorted(undone) if book.payments_of(name)]:
        book.note(f"Still settled, as a bank shows: {some(iter(shown), len(shown))}.")


def _unbook_outside_cash(book: Book, event: Event, plan_of: Callable[[str], PlanRecord]) -> None:
    """Flows and bailouts that were booked with the event are expected again."""
    flows = book.flows.where("booked_by", event.number)
    bailouts = [
        bailout for bailout in book.injections.values() if bailout.booked_by == event.number
    ]
    for flow in flows:
        book.flows[flow.key] = flow._replace(booked=False, booked_by=0)
    for bailout in bailouts:
        book.injections[bailout.key] = bailout._replace(booked=False, booked_by=0)
    if event.keeps_cash:
        return
    moves = [(flow.key[:2], flow.amount_minor, flow.date, event.run_id, 0) for flow in flows]
    moves += [
        (bailout.key[2:], bailout.amount_minor, None, bailout.run_id, bailout.period)
        for bailout in bailouts
    ]
    for holder, amount, date, run_id, period in moves:
        day = date or plan_of(run_id).dates[(event.period or period) - 1]
        undo_move(book, holder, -amount, day, event.book_version, event.id)


def _rewind_periods(book: Book, run_id: str, reversed_event: Event) -> None:
    undone = {reversed_event.number, *(event.reverses for event in book.events.values())}
    periods = [
        event.period
        for event in book.events.values()
        if (event.kind, event.run_id) == ("confirm", run_id) and event.number not in undone
    ]
    periods += [payment.period for payment in _standing(book, run_id)]
    book.runs[run_id] = book.runs[run_id]._replace(confirmed_period=max(periods, default=0))


def _standing(book: Book, run_id: str) -> list[Payment]:
    return book.standing(book.payments.where("run_id", run_id))


def _has_live_payments(book: Book, run_id: str) -> bool:
    return bool(_standing(book, run_id)) or any(sent.run_id == run_id for sent in book.in_flight())
