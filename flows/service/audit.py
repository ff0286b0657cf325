"""Auditing a book against its own entries."""

from flows.outcomes.books import Audited
from flows.service.access import Right, require
from flows.service.caller import Caller
from graphops.bookkeeping import audit as rules
from graphops.bookkeeping.book import Book
from graphops.errors import VerificationError
from graphops.messages import counted
from graphops.store.access import read_unchanged
from graphops.store.book.directory import require_book
from graphops.store.book.reading import read_book, read_entries
from graphops.store.repeats import repeated_records

_DIFFERENCES_SHOWN = 50


def audit(caller: Caller, name: str) -> Audited:
    """Rebuild open amounts and cash from the entries. Raises `VerificationError` if they differ."""
    require(caller, name, Right.READ)
    store = caller.store

    def read() -> tuple[Book, list[str]]:
        book = read_book(store, name)
        return book, repeated_records(store, name) + rules.audit(book, read_entries(store, name))

    require_book(store, name)
    book, differences = read_unchanged(store, name, read)
    if differences:
        places = counted(len(differences), "place")
        lines = [f"The book {name!r} differs from its entries in {places}:", *differences]
        raise VerificationError(
            "\n  ".join(lines[: _DIFFERENCES_SHOWN + 1]), differences=tuple(differences)
        )
    return Audited(
        name, len(book.invoices), len(book.accounts), len(book.payments), len(book.events)
    )
