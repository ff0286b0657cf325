"""Limits on guessing, with which an outsider cannot lock a user out.

A browser that has signed in as a user carries a signed cookie, and its attempts for that name are
counted apart from everyone else's.
"""

import ipaddress
import logging
from collections.abc import Iterator
from contextlib import contextmanager

from starlette.responses import Response

from flows.web.state import ATTEMPT_SECONDS, digest, new_secret
from flows.web.visit import Visit
from graphops.errors import AccessError, InputError

_FROM_ONE_PLACE, _FOR_ONE_NAME, _FOR_ALL_NAMES = 5, 20, 50
_KNOWN_FOR_SECONDS = 365 * 24 * 3600
_PURPOSE = "known browser"
_log = logging.getLogger(__name__)


class TooManyAttemptsError(InputError):
    """Nothing was checked."""


@contextmanager
def attempt(visit: Visit, name: str) -> Iterator[None]:
    """The block checks a password. It stays counted if it raises `AccessError`."""
    state, name, place = visit.site.state, name.casefold(), _place(visit)
    browser, _, signature = visit.cookie_named(_cookie(name)).partition(".")
    limits = {
        digest("name at place", name, place): _FROM_ONE_PLACE,
        digest("name", name): _FOR_ONE_NAME,
        digest("place", place): _FOR_ALL_NAMES,
    }
    if visit.site.key.has_signed(signature, _PURPOSE, browser, name):
        limits = {digest("browser", browser): _FROM_ONE_PLACE}
    counted = state.begin_attempt(limits)
    if not counted:
        minutes = ATTEMPT_SECONDS // 60
        raise TooManyAttemptsError(
            f"There were too many wrong attempts. Wait {minutes} minutes, or use a browser in "
            "which you have signed in before."
        )
    try:
        yield
    except AccessError:
        # The name is left out: people type passwords there by mistake.
        _log.warning("A sign-in from %s failed.", place)
        raise
    except Exception:
        state.forget_attempt(counted)
        raise
    state.forget_attempt(counted)


def remember_browser(visit: Visit, response: Response, name: str) -> None:
    browser, name = new_secret(), name.casefold()
    value = f"{browser}.{visit.site.key.sign(_PURPOSE, browser, name)}"
    visit.set_cookie(response, _cookie(name), value, _KNOWN_FOR_SECONDS)


def _cookie(name: str) -> str:
    return f"browser-{digest(name)[:8]}"


def _place(visit: Visit) -> str:
    """The client's address. With IPv6, one client has a whole network."""
    host = visit.request.client.host if visit.request.client else ""
    try:
        address = ipaddress.IPv6Address(host)
    except ValueError:
        return host
    return str(address.ipv4_mapped or ipaddress.ip_network((int(address), 64), strict=False))
