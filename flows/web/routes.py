"""The way of a request to its page: the session, the user's right, and the form's checks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from flows.service.access import Right, require
from flows.web.guards import FORM_BYTES
from flows.web.refusals import TITLES, status_and_message
from flows.web.rendering import link
from flows.web.site import Site
from flows.web.state import digest
from flows.web.visit import ChangeKept, Visit
from graphops.errors import AccessError, ClearingError

Handler = Callable[[Visit], Response]
_Handler = TypeVar("_Handler", bound=Handler)

SIGN_IN = "/sign-in"
MOST_FILES = 200
_KEPT = "Your change is stored, and is pending. It is checked and applied as soon as it can be."
_SECRET_FIELDS = ("password", "new_password", "code")


@dataclass(frozen=True)
class Route:
    """A page needs a user with `right`, unless that is None. The service checks each item again.

    If a form is refused, the page `again` shows it with what was typed.
    """

    method: str
    path: str
    right: Right | None
    handler: Handler
    again: Handler | None = None
    takes_files: bool = False

    async def answer(self, request: Request) -> Response:
        visit = Visit(request.app.state.site, request)
        visit.session = await run_in_threadpool(visit.site.state.session, visit.cookie)
        if self.right and not visit.session:
            return _to_sign_in(visit)
        if self.method == "GET":
            return await run_in_threadpool(self._run, visit)
        limits = {"max_files": MOST_FILES * self.takes_files, "max_part_size": FORM_BYTES}
        async with request.form(**limits) as visit.form:
            return await run_in_threadpool(self._run, visit)

    def _run(self, visit: Visit) -> Response:
        try:
            if self.method == "POST":
                _require_own_form(visit)
            if self.right:
                if not visit.identify():
                    return _to_sign_in(visit)
                require(visit.caller, visit.book, self.right)
            return self.handler(visit) if self.method == "GET" else self._change(visit)
        except ClearingError as error:
            status, message = status_and_message(error)
            visit.status, visit.problem = status, ""
            kept = [] if status not in (409, 503) or self.takes_files else _kept_fields(visit)
            title = TITLES.get(status, "That did not work")
            return visit.page("refusal.html", title, message=message, kept=kept)

    def _change(self, visit: Visit) -> Response:
        try:
            return self._once(visit) if self.right else self.handler(visit)
        except ClearingError as error:
            visit.status, visit.problem = status_and_message(error)
            if not self.again or visit.status in (404, 503):
                raise
            own = (x.path for x in ROUTES if x.handler is self.again and x.method == "GET")
            visit.page_path = next(own, visit.path).format_map(visit.request.path_params)
            return self.again(visit)

    def _once(self, visit: Visit) -> Response:
        """A form that is sent again leads to where it led the first time."""
        responses = []

        def act() -> str:
            try:
                responses.append(self.handler(visit))
            except ChangeKept:
                responses.append(visit.done("/", [_KEPT]))
            return responses[0].headers.get("location", "")

        fields = [
            (name, (value.filename, value.size) if isinstance(value, UploadFile) else value)
            for name, value in visit.form.multi_items()
        ]
        key = digest("form", visit.cookie, visit.address, fields)
        location, is_first = visit.site.state.once(key, act)
        if not location:
            # The form only led to a preview, so it may be sent again.
            visit.site.state.drop_claim(key)
        if is_first:
            return responses[0]
        if not location:
            return self._once(visit)
        notice = visit.take_notice() or (["That was sent before, and was not repeated."], None)
        return visit.done(location, *notice)


ROUTES: list[Route] = []


def get(path: str, right: Right | None) -> Callable[[_Handler], _Handler]:
    """Register a page that changes nothing."""
    return lambda handler: _register(Route("GET", path, right, handler), handler)


def post(
    path: str, right: Right | None, *, again: Handler | None = None, takes_files: bool = False
) -> Callable[[_Handler], _Handler]:
    """Register what a form does. If it changes anything, it ends with `Visit.done`."""
    return lambda handler: _register(
        Route("POST", path, right, handler, again, takes_files), handler
    )


def _register(route: Route, handler: _Handler) -> _Handler:
    ROUTES.append(route)
    return handler


def _to_sign_in(visit: Visit) -> Response:
    then = visit.address if visit.request.method != "POST" else ""
    return RedirectResponse(link(SIGN_IN, then="" if then == "/" else then), 303)


def _require_own_form(visit: Visit) -> None:
    site, headers = visit.site, visit.request.headers
    is_own = headers.get("origin", site.url) in _own_origins(site, headers.get("host", ""))
    is_own &= headers.get("sec-fetch-site", "none") in ("same-origin", "none")
    if not (is_own and site.key.has_signed(visit.typed("csrf"), "form", visit.cookie)):
        raise AccessError(
            "That form did not come from this site, or is from before you signed in. Nothing was "
            "changed. Open its page again."
        )


def _own_origins(site: Site, host: str) -> tuple[str, ...]:
    """This machine has several names, and the guards let no other through."""
    return (site.url,) if site.is_https else (site.url, f"http://{host}")


def _kept_fields(visit: Visit) -> list[tuple[str, str]]:
    fields = [(name, value) for name, value in visit.form.multi_items() if isinstance(value, str)]
    return [] if any(name in _SECRET_FIELDS for name, _ in fields) else fields
