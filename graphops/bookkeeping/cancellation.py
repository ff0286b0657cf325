"""Cancelling payments that never went out."""

from collections.abc import Sequence

from graphops.bookkeeping.banking.following import decide
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.instructions import (
    BankFile,
    bank_files,
)
from graphops.bookkeeping.payments import end_flight
from graphops.bookkeeping.records import Instruction


def cancel(
    book: Book, instructions: Sequence[Instruction]
) -> tuple[list[Instruction], list[BankFile]]:
    """End what is still a draft or in flight. Returns those, and their files as they now are."""
    live = {sent.id: sent for sent in instructions if sent.status in ("draft", "released")}
    book.read_ahead(live.values())
    for sent in live.values():
        end_flight(book, sent, "cancelled", None, "")
    decide(book, live)
    if with_bank := sorted({sent.file for sent in live.values() if sent.statuses}):
        book.note(f"The bank has reported on {', '.join(with_bank)}. See that it stops there too.")
    drafts = sorted({sent.file for sent in live.values() if sent.file and not sent.release})
    if drafts:
        book.note(f"Do not send {', '.join(drafts)} as written with the plan.")
    return list(live.values()), bank_files(book, (sent for sent in live.values() if sent.release))
