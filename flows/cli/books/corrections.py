"""`clearing reverse`, `exceptions`, `resolve` and `audit`: finding and mending what is wrong."""

import datetime as dt
from pathlib import Path
from typing import Annotated

from cyclopts import App, Parameter

from flows.service import audit as auditing
from flows.service import resolve as resolving
from flows.service import reverse as reversing
from flows.service.caller import connected
from flows.service.outstanding import outstanding
from flows.service.requests import write_trail
from flows.settings import DEFAULT_BOOK, acting_user
from flows.text.books import audit_text
from flows.text.decisions import exceptions_text, resolution_text
from flows.text.front_ends import COMMAND_LINE
from flows.text.payments import reversal_text
from flows.text.requests import trail_text
from flows.text.tables import Format, print_rows

exceptions = App(name="exceptions", help="List what needs a person.")


def reverse(
    id: str,
    /,
    *,
    reason: str,
    date: dt.date | None = None,
    book: str = DEFAULT_BOOK,
    by: str | None = None,
) -> None:
    """Undo a confirmation or a decision, or book that one payment came back. Nothing is erased.

    Args:
        id: An event such as E12, the `last` confirmation, a payment's id or reference, or a deal.
        reason: Why, for the book's record.
        date: The day on which the payment came back, as YYYY-MM-DD (its own day).
        book: The book that has it.
        by: Who reverses (the user who is logged in).
    """
    request = reversing.ReverseRequest(book=book, id=id, reason=reason, day=date)
    with connected(acting_user(by)) as caller:
        print(reversal_text(reversing.reverse(caller, request), COMMAND_LINE))


@exceptions.default
def list_exceptions(*, book: str = DEFAULT_BOOK, format: Format = "table") -> None:
    """List what needs a person, with the decisions that end each."""
    with connected() as caller:
        waiting = outstanding(caller, book)
    if format == "table":
        print(exceptions_text(book, waiting, COMMAND_LINE))
    else:
        rows = waiting.exception_sheet() if format == "csv" else waiting.exception_table()
        print_rows(rows, format)


@exceptions.command
def resolve(
    id: str,
    /,
    *more: str,
    decision: Annotated[str, Parameter(name="--as", show_default=False)] = "",
    amount: str | None = None,
    currency: Annotated[str, Parameter(show_default=False)] = "",
    reason: Annotated[str, Parameter(show_default=False)] = "",
    dry_run: Annotated[bool, Parameter(negative=(), show_default=False)] = False,
    book: str = DEFAULT_BOOK,
    by: str | None = None,
) -> None:
    """End exceptions with a decision, and lift their holds.

    Args:
        id: The exception's id.
        more: Further exceptions, for the same decision.
        decision: One that `clearing exceptions` lists. For two sides: payables or receivables.
        amount: How much is really open on the invoice, with a decimal point.
        currency: The currency of that amount, where the two sides differ on it.
        reason: Why, for the book's record.
        dry_run: Show what would be paid, and change nothing.
        book: The book that has it.
        by: Who decides (the user who is logged in).
    """
    request = resolving.ResolveRequest(
        book=book,
        ids=(id, *more),
        decision=decision,
        amount=amount,
        currency=currency,
        reason=reason,
        dry_run=dry_run,
    )
    with connected(acting_user(by)) as caller:
        print(resolution_text(resolving.resolve(caller, request), COMMAND_LINE))


def audit(*, book: str = DEFAULT_BOOK, trail: Path | None = None) -> None:
    """Rebuild open amounts and cash from the book's entries, and fail if they differ.

    Args:
        trail: Also write every event to this CSV file: who acted, on which request, and the
            checksums of the files.
    """
    with connected() as caller:
        if trail:
            print(trail_text(write_trail(caller, book, trail), trail))
        print(audit_text(auditing.audit(caller, book)))
