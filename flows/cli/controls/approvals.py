"""`clearing controls`, `requests`, `approve` and `decline`."""

from typing import Annotated

from cyclopts import Parameter

from flows.service import approvals as answering
from flows.service import requests as reading
from flows.service.caller import connected
from flows.service.users import books_of
from flows.settings import DEFAULT_BOOK, acting_user
from flows.text.controls import controls_text
from flows.text.front_ends import COMMAND_LINE
from flows.text.requests import answer_text, request_text, requests_table
from flows.text.tables import Format, print_rows


def controls(*, book: str = DEFAULT_BOOK, approvals: int | None = None) -> None:
    """Set how many users must approve each release of a book, or show how many do.

    Args:
        approvals: With 0, `release` sends at once. With more, it makes a request.
    """
    with connected(acting_user()) as caller:
        print(controls_text(answering.controls(caller, book, approvals), COMMAND_LINE))


def requests(
    id: str | None = None, /, *, book: str | None = None, format: Format = "table"
) -> None:
    """List the requests for releases, the newest first, or show all that one would send.

    Args:
        id: A request, such as R12.
        book: Their book (that of CLEARING_TOKEN's user; with no token, the list has all books).
    """
    with connected() as caller:
        if id:
            print(request_text(reading.show_request(caller, book or caller.book, id)))
            return
        books = [book] if book else books_of(caller)
        found = [(name, x) for name in books for x in reading.list_requests(caller, name)]
    if found or format != "table":
        print_rows(requests_table(found, format), format)
    else:
        print("No release has been asked for.")


def approve(id: str, /, *, book: str | None = None) -> None:
    """Approve a request, as the user of CLEARING_TOKEN. The last approval sends the release.

    Args:
        id: The request, such as R12. `clearing requests ID` shows what it would send.
        book: Its book (the user's).
    """
    with connected() as caller:
        answer = answering.AnswerRequest(book=book or caller.book, id=id)
        print(answer_text(answering.approve(caller, answer), COMMAND_LINE))


def decline(
    id: str,
    /,
    *,
    reason: Annotated[str, Parameter(show_default=False)] = "",
    book: str | None = None,
) -> None:
    """Decline a request, as the user of CLEARING_TOKEN. Nothing of it is sent.

    Args:
        id: The request, such as R12.
        reason: Why, for the treasurer and the book's record.
        book: Its book (the user's).
    """
    with connected() as caller:
        answer = answering.AnswerRequest(book=book or caller.book, id=id, reason=reason)
        print(answer_text(answering.decline(caller, answer), COMMAND_LINE))
