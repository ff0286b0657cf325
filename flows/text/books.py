"""What a load or an audit did, and a book's exceptions, in words."""

from flows.outcomes.books import Audited, Loaded
from flows.text.front_ends import FrontEnd
from flows.text.outstanding import Outstanding
from graphops.bookkeeping.records import ExceptionRecord
from graphops.messages import counted, printable


def load_text(loaded: Loaded, front_end: FrontEnd) -> str:
    liability = ("liability", "liabilities")
    counts = [
        (loaded.added, liability, "added"),
        (loaded.updated, liability, "updated"),
        (loaded.withdrawn, liability, "withdrawn"),
        (loaded.unchanged, liability, "already there"),
        (loaded.credit_notes, ("credit note",), "set"),
        (loaded.balances, ("cash balance",), "set"),
        (loaded.cash_flows, ("cash flow",), "set"),
    ]
    done = ", ".join(f"{counted(count, *noun)} {what}" for count, noun, what in counts if count)
    first = f"Book {loaded.change.book!r}: {done or 'nothing new'}."
    return "\n".join([first, *front_end.notes(loaded.change.remarks())])


def audit_text(audited: Audited) -> str:
    return (
        f"The book {audited.book!r} agrees with its entries: "
        f"{counted(audited.invoices, 'invoice')}, {counted(audited.balances, 'balance')} and "
        f"{counted(audited.payments, 'payment')}, after {counted(audited.events, 'event')}."
    )


def exceptions_text(book: str, outstanding: Outstanding, front_end: FrontEnd) -> str:
    """Each exception with the decisions that end it."""
    records = [each for each in outstanding.exceptions if isinstance(each, ExceptionRecord)]
    paragraphs = [
        f"{each.id} ({each.kind}): {printable(each.detail)}\n  {front_end.how_to_resolve(each)}"
        for each in records
    ]
    last = f"The book {book!r} has {counted(len(records), 'exception')}."
    if records:
        last += f" {front_end.remedy('open-exceptions')}"
    return "\n\n".join([*paragraphs, last])
