"""`clearing users`: add, list, disable, invite, and make a token."""

from typing import Annotated

from cyclopts import App, Parameter

from flows.cli.flags import Switch
from flows.service import users
from flows.service.caller import connected
from flows.settings import DEFAULT_BOOK, acting_user
from flows.text.controls import disabled_text, invitation_text, users_table
from flows.text.tables import Format, print_rows
from graphops.bookkeeping.control_records import UserRole

app = App(name="users", help="Add, list, invite and disable a book's users, and make their tokens.")


@app.command
def add(
    name: str,
    /,
    *,
    role: UserRole,
    book: str = DEFAULT_BOOK,
    party: Annotated[tuple[str, ...], Parameter(negative="", show_default=False)] = (),
    email: Annotated[str, Parameter(show_default=False)] = "",
) -> None:
    """Add a user to a book, and print the link with which that user sets up a login.

    Args:
        name: The name that the book records for the user's changes.
        role: A treasurer loads, plans, decides and asks for releases. An approver approves them.
            An auditor reads everything. A party's user sees and speaks for its own parties.
        party: A party of a user with the role `party`. Give it again for each further one.
        email: Where the user is told that something waits.
    """
    request = users.AddUserRequest(book=book, name=name, role=role, parties=party, email=email)
    with connected(acting_user()) as caller:
        print(invitation_text(users.add_user(caller, request)))


@app.command(name="list")
def list_(*, book: str | None = None, format: Format = "table") -> None:
    """List the users of a book, or of all books."""
    with connected() as caller:
        print_rows(users_table(users.list_users(caller, book), format), format)


@app.command
def disable(name: str, /, *, book: str | None = None) -> None:
    """End a user's logins and tokens, and its approvals of requests that are still open.

    Args:
        book: The user's book, if several have a user of that name.
    """
    with connected(acting_user()) as caller:
        print(disabled_text(users.disable_user(caller, book, name)))


@app.command
def invite(name: str, /, *, book: str | None = None) -> None:
    """Print a new invitation link, as for a user who has lost a password or a second factor.

    Args:
        book: The user's book, if several have a user of that name.
    """
    with connected(acting_user()) as caller:
        print(invitation_text(users.invite_user(caller, book, name)))


@app.command
def token(name: str, /, *, may_approve: Switch = False, book: str | None = None) -> None:
    """Print a new token for CLEARING_TOKEN or the HTTP API. It is shown only this once.

    Args:
        may_approve: Let an approver's token approve and decline. Without this, it only reads.
        book: The user's book, if several have a user of that name.
    """
    with connected(acting_user()) as caller:
        print(users.new_token(caller, book, name, may_approve=may_approve))
