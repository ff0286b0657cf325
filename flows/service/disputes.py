"""A party's dispute of an invoice: raising it, its comments, and withdrawing it.

A treasurer decides one by `resolve` or `write_off`, and may act here for any party.
"""

from dataclasses import dataclass

from flows.outcomes.decisions import Disputed
from flows.service.access import Right, own_parties, require
from flows.service.caller import Caller
from flows.service.events import new_event
from flows.service.names import named_invoice, named_party, require_text
from flows.service.party_ids import ids_for
from graphops.bookkeeping import holds
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import DISPUTE, DISPUTE_REASONS, UPLOAD
from graphops.bookkeeping.records import ExceptionRecord, Invoice
from graphops.errors import AccessError, InputError, NotFoundError
from graphops.store.book.directory import require_book


@dataclass(frozen=True, kw_only=True)
class DisputeRequest:
    """`reason` is a code. The `party` defaults to the caller's own, or else to the debtor.

    `invoice` is an id. If a person typed it, a party may give its own number for the invoice.
    """

    book: str
    invoice: str
    reason: str
    text: str = ""
    party: str = ""
    is_typed: bool = False

    def __post_init__(self) -> None:
        if self.reason not in DISPUTE_REASONS:
            codes = ", ".join(DISPUTE_REASONS)
            raise InputError(f"A dispute has no reason {self.reason!r}. Give one of {codes}.")
        require_text(self.text, "The text of the dispute", may_be_empty=self.reason != "other")


@dataclass(frozen=True, kw_only=True)
class CommentRequest:
    book: str
    id: str
    text: str

    def __post_init__(self) -> None:
        require_text(self.text, "The comment")


@dataclass(frozen=True, kw_only=True)
class WithdrawRequest:
    book: str
    id: str


def dispute(caller: Caller, request: DisputeRequest) -> Disputed:
    """Hold an invoice for one of its parties, until it withdraws that or a treasurer decides."""
    own = _speaking_for(caller, request.book)
    with new_event(caller, request.book, "dispute", right=Right.SPEAK) as book:
        if own is None:
            invoice = named_invoice(book, request.invoice)
            party = named_party(book, request.party) if request.party else invoice.debtor
        else:
            invoice_id = ids_for(caller, book.name).real(request.invoice)
            number = request.invoice if request.is_typed else ""
            invoice = _own_invoice(book, invoice_id, number, own)
            party = request.party or next(name for name in invoice.pair[:2] if name in own)
        if party not in invoice.pair[:2] or (own is not None and party not in own):
            raise InputError(f"The invoice cannot be disputed for {party!r}.")
        record = holds.dispute(book, invoice, party, request.reason, request.text.strip())
        book.event = book.event._replace(what=f"{invoice.id}, for {party}: {request.reason}")
    return _outcome(book, record, own)


def comment(caller: Caller, request: CommentRequest) -> Disputed:
    """Add to an open dispute's thread, which both of its parties read."""
    own = _speaking_for(caller, request.book)
    with new_event(caller, request.book, "comment", request.id, right=Right.SPEAK) as book:
        record = _dispute_of(book, request.id, own)
        if record.status != "open":
            raise InputError("The dispute has ended, and takes no more comments.")
        party = next((name for name in record.pair[:2] if name in (own or ())), "")
        record = holds.comment(book, record, party, request.text.strip())
    return _outcome(book, record, own)


def withdraw_dispute(caller: Caller, request: WithdrawRequest) -> Disputed:
    """End a dispute, or an upload's change that waits. One that has ended stays as it is."""
    own = _speaking_for(caller, request.book)
    with new_event(caller, request.book, "withdraw-dispute", request.id, right=Right.SPEAK) as book:
        record = _dispute_of(book, request.id, own, (DISPUTE, UPLOAD))
        if own is not None and record.party not in own:
            raise AccessError("Only the party that raised it can withdraw it.")
        if record.status == "open":
            record = holds.withdraw_dispute(book, record)
    return _outcome(book, record, own)


def _speaking_for(caller: Caller, book: str) -> frozenset[str] | None:
    require(caller, book, Right.SPEAK)
    require_book(caller.store, book)
    return own_parties(caller)


def _own_invoice(book: Book, invoice_id: str, number: str, own: frozenset[str]) -> Invoice:
    """The invoice with that id, or else the one of the parties with that number."""
    invoice = book.invoices.get(invoice_id)
    if number and not invoice_id:
        keys = [(party, number) for party in own]
        indexes = ("debtor_and_number", "creditor_and_number")
        found = {x.id: x for index in indexes for x in book.invoices.among(index, keys)}
        alike = [x for x in found.values() if x.open_minor] or list(found.values())[:1]
        if len(alike) > 1:
            raise InputError("Several of your open invoices have that number. Give its id.")
        invoice = alike[0] if alike else None
    if not invoice or own.isdisjoint(invoice.pair[:2]):
        raise NotFoundError("There is no such invoice.")
    return invoice


def _dispute_of(
    book: Book, given: str, own: frozenset[str] | None, kinds: tuple[str, ...] = (DISPUTE,)
) -> ExceptionRecord:
    record = book.exceptions.get(given.capitalize())
    if (
        not record
        or record.kind not in kinds
        or (own is not None and own.isdisjoint(record.pair[:2]))
    ):
        raise NotFoundError("There is no such dispute.")
    return record


def _outcome(book: Book, record: ExceptionRecord, own: frozenset[str] | None) -> Disputed:
    invoice = book.invoices.get(record.invoice)
    is_told = own is None and book.event.number in book.events
    return Disputed(
        book.name,
        record.id,
        record.decision or record.status,
        record.number,
        *(record.row.pair if record.row and not record.invoice else record.pair),
        invoice.in_flight_minor if invoice else 0,
        book.decimals[record.currency],
        len(record.comments),
        book.event.id if is_told else "",
    )
