"""What every change to a book has to tell."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.records import ExceptionRecord
from graphops.messages import Note, counted

_EXCEPTIONS_SHOWN = 10


@dataclass(frozen=True)
class Change:
    """One event of a book, with its notes and the exceptions that it raised.

    A dry run, or one that changed nothing, is not `is_stored`.
    """

    book: str
    event_id: str
    decimals: Mapping[str, int]
    notes: tuple[Note, ...]
    exceptions: tuple[ExceptionRecord, ...]
    is_stored: bool

    @classmethod
    def of(cls, book: Book) -> Self:
        """Call it once the event has ended, as its review may raise exceptions too."""
        raised = (each for each in book.open_exceptions() if each.raised_by == book.event.number)
        event, notes = book.event, tuple(book.notes)
        is_stored = event.number in book.events
        return cls(book.name, event.id, dict(book.decimals), notes, tuple(raised), is_stored)

    def remarks(self) -> list[Note]:
        """The notes, and then one for each of the first few exceptions."""
        shown = self.exceptions[:_EXCEPTIONS_SHOWN]
        remarks = [*self.notes, *(Note(f"Exception {each.id}: {each.detail}") for each in shown)]
        if shown:
            count = counted(len(self.exceptions), "new exception")
            remarks.append(Note(f"{count}.", "new-exceptions"))
        return remarks
