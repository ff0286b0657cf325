"""The six-digit codes of an authenticator app (RFC 6238)."""

import base64
import datetime as dt

import pyotp
import segno
from markupsafe import Markup

from flows.web.site import Site
from flows.web.state import digest

SEALED_AS = "second factor"
_STEP_SECONDS = 30
_SECRET_BYTES = 20


def offered_secret(site: Site, invitation: str, cookie: str) -> str:
    """It outlasts a reload, and is not the one that another browser saw on the same link."""
    signature = bytes.fromhex(site.key.sign(SEALED_AS, invitation, cookie))
    return base64.b32encode(signature[:_SECRET_BYTES]).decode()


def picture(secret: str, book: str, user: str) -> Markup:
    address = pyotp.TOTP(secret).provisioning_uri(
        f"{user[:60]} ({book[:60]})", issuer_name="Clearing"
    )
    return Markup(segno.make(address).svg_inline(omitsize=True, light="#fff", lineclass=None))


def use_code(site: Site, secret: str, code: str) -> bool:
    """Whether the code is that of these 30 seconds, and has not been used."""
    now = site.state.clock()
    if not pyotp.TOTP(secret).verify(
        "".join(code.split()), for_time=dt.datetime.fromtimestamp(now, dt.UTC)
    ):
        return False
    return site.state.claim(digest("code", secret, now // _STEP_SECONDS), 2 * _STEP_SECONDS)
