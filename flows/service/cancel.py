"""Cancelling payments that never went out, and keeping their bank files in step."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from flows.outcomes.change import Change
from flows.outcomes.payments import Cancelled
from flows.service.access import Right, require
from flows.service.caller import Caller
from flows.service.events import new_event
from flows.service.names import event_number, find_instructions
from flows.service.release_log import catch_up
from graphops.bank import outbox
from graphops.bookkeeping import cancellation
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.netting.rounds import fail_round
from graphops.bookkeeping.records import Instruction
from graphops.errors import InputError
from graphops.store.book.directory import require_book


@dataclass(frozen=True, kw_only=True)
class CancelRequest:
    """Each of `ids` names a release, a netting round, a bank file or a payment."""

    book: str
    ids: Sequence[str]

    def __post_init__(self) -> None:
        if not self.ids:
            raise InputError("Name a release, a bank file or a payment.", "unknown-instruction")


def cancel(caller: Caller, request: CancelRequest) -> Cancelled:
    """End what is still a draft or in flight, so that its invoices are planned again."""
    require(caller, request.book, Right.CHANGE)
    store, ids = caller.store, request.ids
    catch_up(caller, request.book)
    require_book(store, request.book)
    with new_event(caller, request.book, "cancel", ", ".join(ids)) as book:
        rounds = {each.id: each for each in book.live_rounds()}
        for given in rounds.keys() & ids:
            fail_round(book, rounds[given])
            book.note(f"The round {given} sends nothing more.")
        found = [x for given in ids if given not in rounds for x in _cancellable(book, given)]
        cancelled, files = cancellation.cancel(book, found)
        # Files go first: a kill must not leave one in the outbox whose invoices are free again.
        for file in files:
            if not outbox.claim_file(Path(file.folder), file.name, file.message_id):
                book.note(f"{file.name} has left its folder. See that no bank executes it.")
            elif file.content:
                outbox.put_file(Path(file.folder), file.name, file.message_id, file.content)
                book.note(f"Rewrote {file.name}.")
            else:
                book.note(f"Removed {file.name}.")
    return Cancelled(Change.of(book), tuple(cancelled))


def _cancellable(book: Book, given: str) -> list[Instruction]:
    found = find_instructions(book, given)
    if not found:
        cause = f"The book {book.name!r} has no release, bank file or payment {given!r}."
        raise InputError(cause, "unknown-instruction")
    settled = [each for each in found if each.status == "settled"]
    if settled and not event_number(given) and len(found) == 1:
        cause = f"The payment {settled[0].id} is settled. Nothing was cancelled."
        raise InputError(cause, "settled-already", id=settled[0].id)
    if settled:
        book.note(f"{len(settled):,} of {given} are settled, and stay so.")
    return found
