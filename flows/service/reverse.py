"""Undoing a confirmation, and booking that a payment came back."""

import datetime as dt
from dataclasses import dataclass

from flows.outcomes.change import Change
from flows.outcomes.payments import Reversed
from flows.service.access import Right, require
from flows.service.caller import Caller
from flows.service.events import new_event
from flows.service.names import event_number, find_instructions
from flows.service.release_log import catch_up
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.netting.deals import reverse_deals
from graphops.bookkeeping.records import Payment
from graphops.bookkeeping.reversal import Reversal, return_payment, reverse_event
from graphops.errors import InputError, NotFoundError
from graphops.store import Store, book_lock
from graphops.store.book.directory import require_book
from graphops.store.book.lookups import last_confirmation
from graphops.store.runs.archive import plan_reader

LAST = "last"
# Before a deal's id, it tells that from an event's or a payment's.
DEAL = "deal:"


@dataclass(frozen=True, kw_only=True)
class ReverseRequest:
    """`id` is `last`, or names an event, a deal, or one payment, which came back on `day`."""

    book: str
    id: str
    reason: str
    day: dt.date | None = None

    def __post_init__(self) -> None:
        if not self.reason.strip():
            raise InputError("A reversal needs its reason.")


def reverse(caller: Caller, request: ReverseRequest) -> Reversed:
    """Book the opposite of what was booked. Nothing is erased."""
    require(caller, request.book, Right.CHANGE)
    store, name, day, reason = caller.store, request.book, request.day, request.reason
    require_book(store, name)
    with book_lock(store, name):
        catch_up(caller, name)
        given = _last_confirmation(store, name) if request.id == LAST else request.id
        with new_event(caller, name, "reverse", f"{given}: {reason}") as book:
            event = book.events.get(event_number(given))
            deals = book.deals.where("id", given.removeprefix(DEAL))
            if deals and (event or given in book.payments):
                raise InputError(
                    f"{given!r} is also a deal. For the deal give {DEAL}{given}, and for the "
                    f"book's own id {given.swapcase()}."
                )
            if given.startswith(DEAL) and not deals:
                raise NotFoundError(f"The book {name!r} has no deal {given.removeprefix(DEAL)!r}.")
            if (event or deals) and day:
                raise InputError("A date is for one payment that came back.", "date-of-event")
            if event:
                done = reverse_event(book, event, plan_reader(store))
            elif deals:
                done = Reversal([], deals=reverse_deals(book, deals))
            else:
                payments = [each for each in _payments(book, given) if not book.reversal_of(each)]
                done = Reversal([return_payment(book, x, day or x.date, reason) for x in payments])
    return Reversed(
        Change.of(book), tuple(done.payments), done.set_offs, done.decisions, done.deals
    )


def _last_confirmation(store: Store, book: str) -> str:
    if found := last_confirmation(store, book):
        return found
    cause = f"Nothing has been confirmed in the book {book!r}. To undo a decision, name its event."
    raise InputError(cause, "unknown-payment")


def _payments(book: Book, given: str) -> list[Payment]:
    """The payment with this id or reference, or those of an instruction."""
    by_id = book.payments.get(given.upper())
    named = [*([by_id] if by_id else []), *book.payments.among("reference", {given} - {""})]
    found = [each for each in dict.fromkeys(named) if not each.reverses]
    if len(found) > 1:
        ids = ", ".join(each.id for each in found)
        raise InputError(f"Several payments have the reference {given!r}. Give one of {ids}.")
    sent = [] if found else find_instructions(book, given)
    if len(sent) == 1:
        found = [each for each in book.history_of(sent[0].id) if not each.reverses]
    if len(sent) == 1 and not found:
        cause = f"The payment {sent[0].id} is {sent[0].status}, and nothing is booked for it."
        raise InputError(cause, "not-booked", id=sent[0].id)
    if not found:
        cause = f"The book {book.name!r} has no confirmation or payment {given!r}."
        raise InputError(cause, "unknown-payment")
    return found
