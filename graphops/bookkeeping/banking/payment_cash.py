"""The cash of a payment that banks have reported.

Each side's account moves by its own bank's entries. Until that bank has shown the payment, or its
return, the account moves as the book presumes. The instruction remembers what has been moved for
it, so that any new evidence books only the difference.
"""

import datetime as dt
from collections import Counter
from collections.abc import Iterator, Sequence

from graphops.bookkeeping.banking.verdict import Verdict
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.cash import may_include, move_cash
from graphops.bookkeeping.evidence import CashMove, Side, Sighting
from graphops.bookkeeping.records import Instruction

_SIDES: tuple[Side, ...] = ("payer", "payee")
# A day, and an amount that is negative for a return.
_Leg = tuple[dt.date, int]


def with_cash_moves(book: Book, sent: Instruction) -> Instruction:
    """At its first entry, note what the payment's bookings have moved so far."""
    if sent.cash_moves is not None or not sent.sightings:
        return sent
    days = {
        "payer": (sent.debited_on, sent.return_credited_on),
        "payee": (sent.credited_on, sent.return_debited_on),
    }
    moves = [
        _move(side, days[side][amount < 0] or day, amount)
        for side in _SIDES
        for day, amount in _booked(book, sent)
    ]
    return sent._replace(cash_moves=tuple(moves) if book.has_cash else ())


def follow_cash(
    book: Book,
    sent: Instruction,
    verdict: Verdict,
    unplaced: Sequence[Sighting],
    counted: set[object],
) -> None:
    """The `unplaced` entries have moved cash as nobody's, so each stands for one presumed move.

    `counted` collects those that do, across the payments that they may be.
    """
    if sent.cash_moves is None or not book.has_cash:
        return
    moves = tuple(sorted(_moves(book, sent, verdict, unplaced, counted)))
    for side in _SIDES if not book.event.keeps_cash else ():
        changes: Counter[dt.date] = Counter()
        for sign, listed in ((1, moves), (-1, sent.cash_moves)):
            for move in listed:
                if move.side == side:
                    changes[move.day] += sign * move.amount_minor
        last_gain = max((day for day, change in changes.items() if change > 0), default=None)
        holder = sent.holder(side)
        if last_gain and changes.total() > 0 and may_include(book, holder, sent, last_gain):
            continue
        for day, change in changes.items():
            move_cash(book, holder, change, day, "payment", sent.id)
    book.put_instruction(sent._replace(cash_moves=moves))


def _moves(
    book: Book,
    sent: Instruction,
    verdict: Verdict,
    unplaced: Sequence[Sighting],
    counted: set[object],
) -> Iterator[CashMove]:
    # A credit that may be the payment less a fee has moved cash, so the lower reading has no other.
    shown = {(seen.side, False) for seen in sent.sightings if seen.link == "fee"}
    for own in verdict.entries:
        if own.side:
            yield CashMove(own.side, own.entry.day, own.entry.amount_minor)
            if own not in verdict.charges:
                shown.add((own.side, own.is_back))
    for day, amount in _presumed(book, sent, verdict):
        for side in _SIDES:
            if (side, amount < 0) in shown:
                continue
            move = _move(side, day, amount)
            equal = (seen.entry for seen in unplaced if _is_it(seen, move))
            keys = {(*sent.holder(side), x.day, x.amount_minor, x.reference) for x in equal}
            if free := keys - counted:
                counted.add(min(free))
            else:
                yield move


def _is_it(sighting: Sighting, move: CashMove) -> bool:
    """An equal entry of that day is the same money. A credit is on any day, to count only once."""
    entry = sighting.entry
    is_equal = (sighting.side, entry.amount_minor) == (move.side, move.amount_minor)
    return is_equal and (entry.day == move.day or move.amount_minor > 0)


def _presumed(book: Book, sent: Instruction, verdict: Verdict) -> list[_Leg]:
    """What the payment has done to an account whose bank is silent."""
    standing = book.payments_of(sent.id)
    returns = [payment for payment in book.history_of(sent.id) if payment.is_return]
    if standing or sent.status != "returned":
        return [(verdict.paid_on or payment.date, payment.amount_minor) for payment in standing]
    paid_on = verdict.paid_on or (
        book.payments[returns[-1].reverses].date if returns else sent.date
    )
    back_on = verdict.failed_on or (returns[-1].date if returns else paid_on)
    return [(paid_on, sent.amount_minor), (back_on, -sent.amount_minor)]


def _booked(book: Book, sent: Instruction) -> Iterator[_Leg]:
    for payment in book.history_of(sent.id):
        reversal = book.reversal_of(payment)
        if payment.is_return or not (payment.reverses or (reversal and not reversal.is_return)):
            yield payment.date, payment.amount_minor


def _move(side: Side, day: dt.date, amount: int) -> CashMove:
    return CashMove(side, day, -amount if side == "payer" else amount)
