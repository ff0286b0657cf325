"""The answer to a request that is refused: a short page, or JSON for the API."""

from collections.abc import Mapping

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response

from flows.text.web import WEB
from flows.web.rendering import render
from flows.web.signing_in.attempts import TooManyAttemptsError
from graphops.bookkeeping.controls.requests import AnsweredError, ApprovalVoidError
from graphops.errors import AccessError, ClearingError, InputError, NotFoundError
from graphops.store.errors import BookBusyError, BookChangedError, TransientStoreError

NOT_FOUND = "There is nothing at this address."
TITLES = {
    400: "That could not be read",
    403: "That is not allowed",
    404: "Not found",
    405: "That is not allowed",
    413: "That is too large",
    500: "Something went wrong",
    503: "The database does not answer",
}
_CRASHED = "The cause is in the server's log. Look whether your change was made before you retry."
_DOWN = "Neo4j, which holds the book, does not answer. Try again in a minute."
_BUSY = "The book is busy with other work, such as the night's run. Try again in a moment."
_STATUSES = (
    (NotFoundError, 404),
    (TooManyAttemptsError, 429),
    (AccessError, 403),
    ((ApprovalVoidError, AnsweredError), 409),
    (InputError, 422),
    ((BookBusyError, BookChangedError), 409),
    (TransientStoreError, 503),
    (ClearingError, 409),
)


def refusal(
    path: str, status: int, message: str, headers: Mapping[str, str] | None = None
) -> Response:
    if path.startswith("/api/"):
        return JSONResponse({"detail": message}, status, headers)
    title = TITLES.get(status, "That did not work")
    page = render("refusal.html", visit=None, title=title, message=message)
    return HTMLResponse(page, status, headers)


async def refuse(request: Request, error: Exception) -> Response:
    path = request.scope["path"]
    if not isinstance(error, HTTPException):
        return refusal(path, 500, _CRASHED)
    message = NOT_FOUND if error.detail == "Not Found" else error.detail
    return refusal(path, error.status_code, message, error.headers)


def status_and_message(error: ClearingError) -> tuple[int, str]:
    """The database's address and its other writers are not for every user to know."""
    status = next(status for kind, status in _STATUSES if isinstance(error, kind))
    if isinstance(error, TransientStoreError):
        return status, _DOWN if status == 503 else _BUSY
    return status, WEB.error(error)
