"""The answer to a request that reaches no page: a short page, or JSON for the API."""

from collections.abc import Mapping

from starlette.responses import HTMLResponse, JSONResponse, Response

from flows.web.rendering import render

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


def refusal(
    path: str, status: int, message: str, headers: Mapping[str, str] | None = None
) -> Response:
    if path.startswith("/api/"):
        return JSONResponse({"detail": message}, status, headers)
    title = TITLES.get(status, "That did not work")
    page = render("refusal.html", visit=None, title=title, message=message)
    return HTMLResponse(page, status, headers)
