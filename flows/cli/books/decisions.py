"""`clearing hold`, `unhold`, `write-off` and `disputes`."""

from typing import Annotated, Literal

from cyclopts import App, Parameter

from flows.service import disputes as disputing
from flows.service import holds, resolve
from flows.service.caller import connected
from flows.service.query import query
from flows.settings import DEFAULT_BOOK, acting_user
from flows.text.decisions import dispute_text, hold_text, write_off_text
from flows.text.front_ends import COMMAND_LINE
from flows.text.tables import Format, print_rows

Text = Annotated[str, Parameter(show_default=False)]

disputes = App(name="disputes", help="List, raise, discuss and withdraw disputes.")


def hold(
    *ids: str, party: Text = "", reason: str, book: str = DEFAULT_BOOK, by: str | None = None
) -> None:
    """Keep invoices from being set off or paid. No export lifts this hold.

    Args:
        ids: The invoices' ids or numbers.
        party: In place of invoices: hold all that this party owes or is owed, also later.
        reason: Why, for the book's record.
        book: The book that has them.
        by: Who holds them (the user who is logged in).
    """
    request = holds.HoldRequest(book=book, ids=ids, party=party, reason=reason)
    with connected(acting_user(by)) as caller:
        print(hold_text(holds.hold(caller, request), COMMAND_LINE))


def unhold(
    *ids: str,
    party: Text = "",
    reason: Text = "",
    book: str = DEFAULT_BOOK,
    by: str | None = None,
) -> None:
    """Lift the book's own hold.

    Args:
        ids: The invoices' ids or numbers, or the ids of their holds.
        party: In place of invoices: the party that is on hold.
        reason: Why, for the book's record.
        book: The book that has them.
        by: Who lifts the hold (the user who is logged in).
    """
    request = holds.UnholdRequest(book=book, ids=ids, party=party, reason=reason)
    with connected(acting_user(by)) as caller:
        print(hold_text(holds.unhold(caller, request), COMMAND_LINE))


def write_off(
    id: str,
    /,
    *,
    code: Literal["withholding-tax", "discount", "fee", "rounding", "other"],
    reason: str,
    amount: str | None = None,
    dry_run: Annotated[bool, Parameter(negative=(), show_default=False)] = False,
    book: str = DEFAULT_BOOK,
    by: str | None = None,
) -> None:
    """Take an amount off an invoice for good, though the exports may still list it.

    Args:
        id: An invoice's id or number, or an exception about it.
        code: What kind of write-off it is.
        reason: Why, for the book's record.
        amount: How much, with a decimal point (the gap between its two sides, or else all).
        dry_run: Show what would be left to pay, and change nothing.
        book: The book that has it.
        by: Who decides (the user who is logged in).
    """
    request = resolve.WriteOffRequest(
        book=book, id=id, code=code, reason=reason, amount=amount, dry_run=dry_run
    )
    with connected(acting_user(by)) as caller:
        print(write_off_text(resolve.write_off(caller, request), COMMAND_LINE))


@disputes.default
def list_disputes(*, book: str = DEFAULT_BOOK, format: Format = "table") -> None:
    """List every dispute, the open ones first, with how it ended."""
    with connected() as caller:
        print_rows(query(caller, book, "disputes", {}), format)


@disputes.command(name="raise")
def raise_dispute(
    invoice: str,
    /,
    *,
    reason: Literal["price", "quantity", "not-received", "paid", "duplicate", "other"],
    text: Text = "",
    party: Text = "",
    book: str = DEFAULT_BOOK,
    by: str | None = None,
) -> None:
    """Hold an invoice for one of its parties, until it withdraws that or a treasurer decides.

    Args:
        invoice: The invoice's number, or its id.
        reason: What is wrong with it.
        text: The first comment, which both parties can read.
        party: The party that disputes it (the user's own, or else the debtor).
        book: The book that has it.
        by: Who speaks (the user who is logged in).
    """
    request = disputing.DisputeRequest(
        book=book, invoice=invoice, reason=reason, text=text, party=party, is_typed=True
    )
    with connected(acting_user(by)) as caller:
        print(dispute_text(disputing.dispute(caller, request)))


@disputes.command
def comment(id: str, /, *, text: str, book: str = DEFAULT_BOOK, by: str | None = None) -> None:
    """Add a comment to a dispute.

    Args:
        id: The dispute's id.
        text: The comment, which both parties can read.
        book: The book that has it.
        by: Who speaks (the user who is logged in).
    """
    request = disputing.CommentRequest(book=book, id=id, text=text)
    with connected(acting_user(by)) as caller:
        print(dispute_text(disputing.comment(caller, request)))


@disputes.command
def withdraw(id: str, /, *, book: str = DEFAULT_BOOK, by: str | None = None) -> None:
    """End a dispute for the party that raised it.

    Args:
        id: The dispute's id.
        book: The book that has it.
        by: Who speaks (the user who is logged in).
    """
    request = disputing.WithdrawRequest(book=book, id=id)
    with connected(acting_user(by)) as caller:
        print(dispute_text(disputing.withdraw_dispute(caller, request)))
