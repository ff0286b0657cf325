"""A treasurer's hold on invoices, or on all of a party's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from flows.outcomes.change import Change
from flows.outcomes.decisions import Held
from flows.service.access import Right, require
from flows.service.caller import Caller
from flows.service.events import new_event
from flows.service.names import named_invoice, named_party, require_text
from graphops.bookkeeping import holds
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import HOLD, PARTY_HOLD, name_invoice
from graphops.bookkeeping.records import ExceptionRecord
from graphops.errors import InputError
from graphops.store.book.directory import require_book


@dataclass(frozen=True, kw_only=True)
class _InvoicesOrParty:
    book: str
    ids: Sequence[str] = ()
    party: str = ""
    reason: str = ""

    def __post_init__(self) -> None:
        if bool(self.ids) == bool(self.party):
            raise InputError("Name either invoices or a party.", "invoices-or-party")
        require_text(self.reason, "The reason", may_be_empty=True)

    @property
    def what(self) -> str:
        return ": ".join(filter(None, (self.party or ", ".join(self.ids), self.reason)))


@dataclass(frozen=True, kw_only=True)
class HoldRequest(_InvoicesOrParty):
    """`ids` are invoices' ids or numbers."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_text(self.reason, "The reason for a hold")


@dataclass(frozen=True, kw_only=True)
class UnholdRequest(_InvoicesOrParty):
    """`ids` are invoices' ids or numbers, or the ids of their holds."""


def hold(caller: Caller, request: HoldRequest) -> Held:
    """Keep invoices from being set off or paid, whatever the exports say, until `unhold`."""
    require(caller, request.book, Right.CHANGE)
    require_book(caller.store, request.book)
    with new_event(caller, request.book, "hold", request.what) as book:
        invoices = [named_invoice(book, given) for given in dict.fromkeys(request.ids)]
        records = [holds.hold_invoice(book, invoice, request.reason) for invoice in invoices]
        if request.party:
            records = [holds.hold_party(book, named_party(book, request.party), request.reason)]
    return Held(_without_holds(Change.of(book)), tuple(records))


def unhold(caller: Caller, request: UnholdRequest) -> Held:
    """Lift the book's own holds. Those of exports, disputes and other exceptions stay."""
    require(caller, request.book, Right.CHANGE)
    require_book(caller.store, request.book)
    with new_event(caller, request.book, "unhold", request.what) as book:
        found = [_hold_of(book, given) for given in request.ids]
        if request.party:
            party = named_party(book, request.party)
            if not (record := book.open_exception(PARTY_HOLD, party)):
                raise InputError(f"The party {party!r} is not on hold.", "unknown-exception")
            found = [record]
        records = [holds.lift(book, record) for record in {x.id: x for x in found}.values()]
        held = book.held_invoices()
        for invoice in (book.invoices[record.invoice] for record in records if record.invoice):
            if invoice.terms.hold or invoice.id in held:
                book.note(f"{name_invoice(invoice)} is still held for another reason.")
    return Held(Change.of(book), tuple(records))


def _hold_of(book: Book, given: str) -> ExceptionRecord:
    records = book.open_exceptions([HOLD, PARTY_HOLD])
    found = [x for x in records if given.capitalize() == x.id or given in x.holds]
    found = found or [record for record in records if given == record.number != ""]
    if len(found) != 1:
        cause = f"The book {book.name!r} has {len(found) or 'no'} holds of its own on {given!r}."
        raise InputError(cause, "unknown-exception")
    return found[0]


def _without_holds(change: Change) -> Change:
    """Whoever has just put them on need not be told of them as new exceptions."""
    others = tuple(x for x in change.exceptions if x.kind not in (HOLD, PARTY_HOLD))
    return replace(change, exceptions=others)
