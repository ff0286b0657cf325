"""`clearing reverse`, `exceptions`, `resolve` and `audit`: finding and mending what is wrong."""

import datetime as dt
from typing import Annotated

import pandas as pd
from cyclopts import App, Parameter

from flows.cli.flags import acting_user
from flows.servers.neo4j import open_store
from flows.settings import DEFAULT_BOOK, load_settings
from flows.text.front_ends import COMMAND_LINE
from flows.text.outstanding import EXCEPTION_COLUMNS, Outstanding
from flows.text.payments import reversal_text
from flows.text.tables import Format, print_rows
from graphops.errors import VerificationError
from graphops.messages import counted, printable
from graphops.store.book.changing import remarks
from graphops.store.payments import corrections

_DIFFERENCES_SHOWN = 50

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
    """Undo a confirmation, or book that one payment came back. Nothing is erased.

    Args:
        id: A confirmation such as E12, or `last`; or one payment's id, end-to-end id or reference.
        reason: Why, for the book's record.
        date: The day on which the payment came back, as YYYY-MM-DD (its own day).
        book: The book that has it.
        by: Who reverses (the user who is logged in).
    """
    with open_store(load_settings()) as store:
        done = corrections.reverse(store, book, id, by=acting_user(by), reason=reason, day=date)
    print(reversal_text(*done))


@exceptions.default
def list_exceptions(*, book: str = DEFAULT_BOOK, format: Format = "table") -> None:
    """List what needs a person, with the decisions that end each."""
    with open_store(load_settings()) as store:
        state = corrections.read_state(store, book)
    found = state.open_exceptions()
    if format != "table":
        rows = Outstanding(state.decimals, found).exception_rows()
        print_rows(pd.DataFrame(rows, columns=list(EXCEPTION_COLUMNS)), format)
        return
    for each in found:
        print(f"{each.id} ({each.kind}): {printable(each.detail)}")
        print(f"  {COMMAND_LINE.how_to_resolve(each)}\n")
    ending = " `clearing resolve ID` ends one." if found else ""
    print(f"The book {book!r} has {counted(len(found), 'exception')}.{ending}")


@exceptions.command
def resolve(
    id: str,
    /,
    *,
    decision: Annotated[str, Parameter(name="--as", show_default=False)] = "",
    amount: str | None = None,
    reason: Annotated[str, Parameter(show_default=False)] = "",
    book: str = DEFAULT_BOOK,
    by: str | None = None,
) -> None:
    """End an exception with a decision, and lift its hold.

    Args:
        id: The exception's id.
        decision: One of the decisions that `clearing exceptions` lists for it.
        amount: How much is really open on the invoice, with a decimal point.
        reason: Why, for the book's record.
        book: The book that has it.
        by: Who decides (the user who is logged in).
    """
    with open_store(load_settings()) as store:
        changed, outcome = corrections.resolve(
            store, book, id, by=acting_user(by), decision=decision, amount=amount, reason=reason
        )
    print(outcome, *COMMAND_LINE.notes(remarks(changed)), sep="\n")


def audit(*, book: str = DEFAULT_BOOK) -> None:
    """Rebuild open amounts and cash from the book's entries, and fail if they differ."""
    with open_store(load_settings()) as store:
        state, differences = corrections.audit_book(store, book)
    if differences:
        first = (
            f"The book {book!r} differs from its entries in {counted(len(differences), 'place')}:"
        )
        raise VerificationError("\n  ".join([first, *differences[:_DIFFERENCES_SHOWN]]))
    print(
        f"The book {book!r} agrees with its entries: {counted(len(state.invoices), 'invoice')}, "
        f"{counted(len(state.accounts), 'balance')} and {counted(len(state.payments), 'payment')}, "
        f"after {counted(len(state.events), 'event')}."
    )
