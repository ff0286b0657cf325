"""Ending an exception by a person's decision."""

import re
from dataclasses import dataclass
from decimal import Decimal

from flows.outcomes.change import Change
from flows.outcomes.payments import Resolved
from flows.service.caller import Caller
from flows.service.events import new_event
from graphops.bookkeeping import resolution
from graphops.bookkeeping.history import WHOLE_HISTORY, History
from graphops.errors import InputError
from graphops.money import to_minor
from graphops.store.book.directory import require_book


@dataclass(frozen=True, kw_only=True)
class ResolveRequest:
    """One of the exception's decisions, or the `amount` that is open, in major units as typed."""

    book: str
    id: str
    decision: str = ""
    amount: str | None = None
    reason: str = ""


def resolve(caller: Caller, request: ResolveRequest) -> Resolved:
    """End the exception and lift its hold. One that has ended already stays as it is."""
    store, name, given = caller.store, request.book, request.id
    require_book(store, name)
    what = f"{given}: {request.reason}" if request.reason else given
    # `same` may merge two parties, and that moves all their payments.
    history = WHOLE_HISTORY if request.decision == "same" else History(all_invoices=True)
    with new_event(caller, name, "resolve", what, history) as book:
        record = book.exceptions.get(given.capitalize())
        if not record:
            raise InputError(f"The book {name!r} has no exception {given!r}.", "unknown-exception")
        decision = ""
        if record.status == "open":
            amount_minor = _minor(request.amount, book.decimals.get(record.currency, 0))
            decision = resolution.resolve(book, record, request.decision, amount_minor)
    return Resolved(Change.of(book), record.id, record.status, decision)


def _minor(amount: str | None, decimals: int) -> int | None:
    if amount is None:
        return None
    if not re.fullmatch(r"-?[0-9]{1,20}(\.[0-9]{1,20})?", amount.strip()):
        raise InputError(f"The amount {amount!r} is not written as digits with a decimal point.")
    return to_minor(Decimal(amount), decimals, "The amount")
