"""Setting a user's login, checking it, and starting a session with it."""

import logging
import re
from contextlib import suppress

from starlette.responses import RedirectResponse, Response

from flows.service.caller import Login, login_of
from flows.service.release_log import catch_up
from flows.service.users import invited_user
from flows.web.signing_in import passwords, second_factor
from flows.web.signing_in.attempts import attempt, remember_browser
from flows.web.state import new_secret
from flows.web.visit import SESSION_COOKIE, Visit
from graphops.errors import AccessError
from graphops.store import Store
from graphops.store.logins import WebLogin, keep_login, logins_named
from graphops.store.users import SecretHolder

_MUST_HAVE_SECOND_FACTOR = ("treasurer", "approver")
_log = logging.getLogger(__name__)


def needs_second_factor(login: Login) -> bool:
    return login.user.role in _MUST_HAVE_SECOND_FACTOR


def accept_invitation(visit: Visit, invitation: str, **proof: str) -> WebLogin:
    """Use the invitation up, and give its user this password or binding in place of any other."""
    invited = invited_user(visit.anonymous, invitation, use_up=True)
    login = WebLogin("", invited.book, invited.user.name, invited.user.added_by, **proof)
    return renew(visit, login)


def renew(visit: Visit, login: WebLogin) -> WebLogin:
    """Store the login under a new id, which ends every session of the old one."""
    renewed = login._replace(id=new_secret())
    keep_login(visit.site.store, renewed)
    return renewed


def check_password(visit: Visit, name: str, password: str, code: str) -> list[WebLogin]:
    """The logins that the name, password and code prove. There is one for each such book."""
    site = visit.site

    def has_code(login: WebLogin) -> bool:
        secret = site.key.unseal(second_factor.SEALED_AS, login.second_factor)
        if login.second_factor and not secret:
            _log.warning("The second factor of %r was sealed with another key.", login.user)
        return second_factor.use_code(site, secret, code) if secret else not login.second_factor

    with attempt(visit, name):
        named = enabled(site.store, logins_named(site.store, name))
        if not named:
            passwords.is_password("", password)
        known = [login for login in named if passwords.is_password(login.password_hash, password)]
        if proven := [login for login in known if has_code(login)]:
            return proven
        raise AccessError(
            "The name, the password or the code is wrong. A code works once: wait for the next."
        )


def enabled(store: Store, logins: list[WebLogin]) -> list[WebLogin]:
    found = []
    for login in logins:
        with suppress(AccessError):
            login_of(store, SecretHolder(login.book, login.user, login.added_by, False))
            found.append(login)
    return found


def start_session(visit: Visit, login: WebLogin, then: str = "/") -> Response:
    """The browser gets a new secret, so one that was planted in it before is worth nothing."""
    # A restored book first takes back from its log that a user was disabled.
    catch_up(visit.anonymous, login.book)
    visit.site.state.end_session(visit.cookie)
    visit.cookie = visit.site.state.start_session(login.book, login.user, login.id)
    response = RedirectResponse(local_address(then), 303)
    visit.set_cookie(response, SESSION_COOKIE, visit.cookie)
    remember_browser(visit, response, login.user)
    _log.info("%r signed in to the book %r.", login.user, login.book)
    return response


def local_address(address: str) -> str:
    """The address if it is a page of this app, and otherwise the first page."""
    return address if re.fullmatch(r"/[a-z][\w/.%?&=+~-]{0,1000}", address, re.ASCII) else "/"
