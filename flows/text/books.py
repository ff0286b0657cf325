"""What a load or an audit did, in words."""

from flows.outcomes.books import Audited, Loaded
from flows.text.front_ends import FrontEnd
from graphops.messages import counted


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
