"""What every request passes first: its host and size are checked, and its answer gets headers."""

from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from flows.settings import LOOPBACK_NAMES
from flows.web.refusals import refusal
from flows.web.site import Site

FORM_BYTES = 2**20
# The report's bars get their lengths from `style` attributes.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; style-src-attr 'unsafe-inline'; "
    "img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_ONLY_HTTPS = {"Strict-Transport-Security": "max-age=31536000; includeSubDomains"}


class Guards:
    """It wraps the whole app, so that the answer to a crash has the headers too."""

    def __init__(self, app: ASGIApp, site: Site) -> None:
        self.app, self._site = app, site
        self._headers = _HEADERS | (_ONLY_HTTPS if site.is_https else {})
        self._hosts = {*LOOPBACK_NAMES, urlsplit(site.url).hostname}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        headers, received = Headers(scope=scope), 0
        is_upload = headers.get("content-type", "").startswith("multipart/form-data")
        limit = FORM_BYTES + self._site.upload_bytes * is_upload
        megabytes = self._site.settings.web.upload_megabytes if is_upload else 1
        too_large = f"That is more than the limit of {megabytes} MB. Nothing was stored."

        async def receive_within_limit() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise HTTPException(413, too_large)
            return message

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                outgoing = MutableHeaders(scope=message)
                for name, value in self._headers.items():
                    outgoing.setdefault(name, value)
            await send(message)

        answer: ASGIApp | Response = self.app
        if _host_name(headers.get("host", "")) not in self._hosts:
            answer = refusal(scope["path"], 400, "This server does not answer to that name.")
        elif int(headers.get("content-length", 0)) > limit:
            answer = refusal(scope["path"], 413, too_large)
        await answer(scope, receive_within_limit, send_with_headers)


def _host_name(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
