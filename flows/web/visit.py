"""One request for a page: who makes it, what they typed, and how it is answered."""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from starlette.datastructures import FormData, UploadFile
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from flows.outcomes.lists import NamedItems
from flows.outcomes.uploads import Pending
from flows.service.access import Right, may
from flows.service.caller import Caller, login_of
from flows.service.item_history import items_named
from flows.service.pending import without_waiting
from flows.text.web import words
from flows.web.rendering import link, render
from flows.web.site import Site
from flows.web.state import Session, new_secret
from graphops.bookkeeping.control_records import User
from graphops.errors import AccessError, InputError
from graphops.store.logins import WebLogin, login_with_id
from graphops.store.users import SecretHolder

SESSION_COOKIE = "session"
_Request = TypeVar("_Request")
_Outcome = TypeVar("_Outcome")
_MOST_NOTICE_LINES = 30
_STAFF_MENU = (
    ("/", "Today"),
    ("/exceptions", "Exceptions"),
    ("/plan", "Plan"),
    ("/release", "Release"),
    ("/bank", "Bank reports"),
    ("/invoices", "Invoices"),
    ("/payments", "Payments"),
    ("/closing", "Closing"),
    ("/trail", "Trail"),
    ("/users", "Users"),
)
_PARTY_MENU = (
    ("/", "Overview"),
    ("/invoices", "Invoices"),
    ("/exceptions", "Differences"),
    ("/payments", "Payments"),
    ("/statements", "Statements"),
    ("/closing", "Closing"),
    ("/upload", "Upload"),
)


class ChangeKept(Exception):
    """The form's change is pending."""


class Notice(NamedTuple):
    """What the last change did. `details` are for the page that it leads to."""

    lines: Sequence[str]
    details: Any = None


@dataclass
class Visit:
    """`cookie` is the session's secret, or before signing in one that only ties forms to a browser.

    A page with a `problem` is a form that came back, and is sent with `status`.
    """

    site: Site
    request: Request
    cookie: str = ""
    session: Session | None = None
    login: WebLogin | None = None
    form: FormData = field(default_factory=FormData)
    problem: str = ""
    status: int = 200
    notice: Notice | None = None
    _caller: Caller | None = None

    def __post_init__(self) -> None:
        self.cookie = self.cookie_named(SESSION_COOKIE) or new_secret()
        # A form that comes back is shown on its page, to which that page's links must lead.
        self.page_path = self.path

    def identify(self) -> bool:
        """Look up the session's user. The session ends if its login or its user has."""
        store = self.site.store
        login = login_with_id(store, self.session.login) if self.session else None
        try:
            if login:
                holder = SecretHolder(login.book, login.user, login.added_by, may_approve=True)
                self._caller, self.login = self.anonymous.logged_in(login_of(store, holder)), login
                return True
        except AccessError:
            pass
        self.site.state.end_session(self.cookie)
        self.session = None
        return False

    @property
    def anonymous(self) -> Caller:
        """For signing in only: to the service, a caller with no login is the administrator."""
        return Caller(self.site.store, self.site.settings, "")

    @property
    def caller(self) -> Caller:
        if not self._caller:
            raise AccessError("Sign in first.")
        return self._caller

    @property
    def user(self) -> User | None:
        return self._caller.user if self._caller else None

    @property
    def book(self) -> str:
        return self.caller.book

    def may(self, right: str) -> bool:
        return may(self.caller, Right[right])

    def items_named_in(self, texts: Iterable[str]) -> NamedItems:
        return items_named(self.caller, self.book, {word for x in texts for word in words(x)})

    def menu(self) -> Sequence[tuple[str, str]]:
        return _STAFF_MENU if self.may("READ") else _PARTY_MENU

    @property
    def path(self) -> str:
        return str(self.request.scope["path"])

    @property
    def section(self) -> str:
        return "/" + re.split(r"[/.]", self.path)[1]

    @property
    def address(self) -> str:
        return self.link_with(self.path)

    def link_with(self, path: str = "", /, **changes: object) -> str:
        """This page's address, or another path, with some of its parameters changed."""
        return link(path or self.page_path, **(dict(self.request.query_params) | changes))

    def query(self, name: str, default: str = "") -> str:
        given = self.request.path_params.get(name) or self.request.query_params.get(name)
        return given or default

    def typed(self, name: str, default: str = "") -> str:
        """The form's field, exactly."""
        return next(iter(self.fields(name)), default)

    def text(self, name: str) -> str:
        return self.typed(name).replace("\r\n", "\n").strip()

    def fields(self, name: str) -> list[str]:
        return [value for value in self.form.getlist(name) if isinstance(value, str)]

    def number(self, name: str) -> int:
        """A whole number in the form or the address, or 0 if there is none."""
        given = self.text(name) or self.query(name, "0")
        if not re.fullmatch(r"[0-9]{1,9}", given):
            raise InputError(f"The {name} must be a whole number.")
        return int(given)

    def files(self, name: str) -> list[UploadFile]:
        uploads = (value for value in self.form.getlist(name) if isinstance(value, UploadFile))
        return [upload for upload in uploads if upload.filename]

    @property
    def csrf_token(self) -> str:
        return self.site.key.sign("form", self.cookie)

    def form_id(self) -> str:
        """Each form that is shown has its own, by which it acts only once."""
        return new_secret()

    def cookie_named(self, name: str) -> str:
        return self.request.cookies.get(self.site.cookie_name(name), "")

    def set_cookie(
        self, response: Response, name: str, value: str, seconds: int | None = None
    ) -> None:
        name, is_https = self.site.cookie_name(name), self.site.is_https
        response.set_cookie(name, value, seconds, secure=is_https, httponly=True, samesite="lax")

    def change(
        self, use_case: Callable[[Caller, _Request], _Outcome], request: _Request
    ) -> _Outcome:
        """Run a use case that needs the book to itself. No page waits for the night.

        A change that can wait is kept for later, and `ChangeKept` then ends the page.
        """
        outcome = without_waiting(self.caller, use_case, request)
        if isinstance(outcome, Pending):
            raise ChangeKept
        return outcome

    def page(self, template: str, title: str, **context: Any) -> Response:
        response = HTMLResponse(render(template, visit=self, title=title, **context), self.status)
        if not self.cookie_named(SESSION_COOKIE):
            self.set_cookie(response, SESSION_COOKIE, self.cookie)
        return response

    def done(self, address: str, lines: Iterable[str] = (), details: Any = None) -> Response:
        """The answer to a change: a page that can be reloaded, and that says what was done."""
        shown = list(lines)
        if more := shown[_MOST_NOTICE_LINES:]:
            shown[_MOST_NOTICE_LINES:] = [f"And {len(more):,} more."]
        if self.session and shown:
            # It may hold an invitation's link.
            sealed = self.site.key.seal("notice", json.dumps(Notice(shown, details)))
            self.site.state.swap_notice(self.session.id, sealed)
        return RedirectResponse(address, 303)

    def take_notice(self) -> Notice | None:
        if self.session and not self.notice:
            sealed = self.site.state.swap_notice(self.session.id)
            text = self.site.key.unseal("notice", sealed) if sealed else None
            self.notice = Notice(*json.loads(text)) if text else None
        return self.notice
