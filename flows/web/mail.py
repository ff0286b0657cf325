"""Telling people by e-mail that something waits for them. A mail has a link, and no amounts.

The books are looked at every little while, so it does not matter which front end changed them.
"""

import logging
import os
import smtplib
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from email.message import EmailMessage
from email.utils import formatdate, make_msgid
from typing import NamedTuple

from flows.outcomes.lists import ListRequest
from flows.service.caller import Caller, Login
from flows.service.exception_list import list_exceptions
from flows.service.requests import list_requests
from flows.service.users import list_users
from flows.settings import SmtpSettings
from flows.web.site import Site
from flows.web.state import digest
from graphops.bookkeeping.control_records import User
from graphops.bookkeeping.exceptions import HOLD, PARTY_HOLD
from graphops.errors import ClearingError
from graphops.store.book.changes import Stamp, book_stamp

_SECONDS_BETWEEN_LOOKS = 10
_REMEMBERED_SECONDS = 400 * 24 * 3600
_TIMEOUT_SECONDS = 20
_PASSWORD_VARIABLE = "CLEARING_SMTP_PASSWORD"
_log = logging.getLogger(__name__)


class News(NamedTuple):
    """It is told if one of its `items` has not been told of yet."""

    subject: str
    path: str
    items: list[object]


@contextmanager
def mailing(site: Site) -> Iterator[None]:
    """Within the block, people get their mail, if a mail server is configured."""
    stopped = threading.Event()

    def keep_looking(mailer: Mailer) -> None:
        while not stopped.wait(_SECONDS_BETWEEN_LOOKS):
            try:
                # The database may be down. The next look makes up for this one.
                with suppress(ClearingError):
                    mailer.tell_everyone()
            except Exception:
                _log.exception("Looking for what to mail failed.")

    if smtp := site.settings.web.smtp:
        threading.Thread(target=keep_looking, args=(Mailer(site, smtp),), daemon=True).start()
    try:
        yield
    finally:
        stopped.set()


class Mailer:
    def __init__(self, site: Site, smtp: SmtpSettings) -> None:
        self._site, self._smtp = site, smtp
        self._told_up_to: dict[tuple[str, str], Stamp | None] = {}

    def tell_everyone(self) -> None:
        administrator = Caller(self._site.store, self._site.settings, "")
        for book, user in list_users(administrator, None):
            if user.email and not user.is_disabled:
                self.tell(administrator.logged_in(Login(book, user)), user)

    def tell(self, caller: Caller, user: User) -> None:
        """What cannot be sent is tried again at the next look."""
        stamp, state = book_stamp(caller.store, caller.book), self._site.state
        if self._told_up_to.get((caller.book, user.name)) == stamp:
            return
        for news in _news_for(caller, user):
            keys = (digest("mail", caller.book, user.name, item) for item in news.items)
            untold = [key for key in keys if state.claim(key, _REMEMBERED_SECONDS)]
            try:
                if untold:
                    self._send(self._message(caller.book, user, news))
            except (OSError, ValueError) as error:
                _log.warning("A mail to %r was not sent: %r", user.name, error)
                if not isinstance(error, smtplib.SMTPRecipientsRefused | ValueError):
                    for key in untold:
                        state.drop_claim(key)
                    return
        self._told_up_to[caller.book, user.name] = stamp

    def _message(self, book: str, user: User, news: News) -> EmailMessage:
        message = EmailMessage()
        message["From"], message["To"] = self._smtp.sender, user.email
        # A header would decode a name that looks encoded, so names stand only in the body.
        message["Subject"] = news.subject
        message["Date"], message["Message-ID"] = formatdate(), make_msgid(domain="clearing.invalid")
        message["Auto-Submitted"] = "auto-generated"
        link = self._site.url + news.path
        message.set_content(f"{user.name},\n\n{news.subject} in the book {book}:\n\n{link}\n")
        return message

    def _send(self, message: EmailMessage) -> None:
        smtp, trust = self._smtp, ssl.create_default_context()
        address = smtp.host, smtp.port
        with (
            smtplib.SMTP_SSL(*address, timeout=_TIMEOUT_SECONDS, context=trust)
            if smtp.security == "tls"
            else smtplib.SMTP(*address, timeout=_TIMEOUT_SECONDS)
        ) as server:
            if smtp.security == "starttls":
                server.starttls(context=trust)
            if smtp.username:
                server.login(smtp.username, os.environ.get(_PASSWORD_VARIABLE, ""))
            server.send_message(message)


def _news_for(caller: Caller, user: User) -> Iterator[News]:
    """The service shows each user only what that user may see."""
    book = caller.book
    if user.role == "approver":
        for request in list_requests(caller, book, open_only=True):
            if user.name not in request.approved_by:
                item = request.id, request.asked_at
                yield News("A release waits for your approval", f"/requests/{request.id}", [item])
    if user.role == "treasurer":
        for request in list_requests(caller, book)[:1]:
            if request.asked_by == user.name and request.status in ("declined", "void"):
                item = request.id, request.asked_at
                yield News("Your release was not sent", f"/requests/{request.id}", [item])
    if user.role in ("treasurer", "party"):
        yield _exceptions_for(caller, user)


def _exceptions_for(caller: Caller, user: User) -> News:
    """What people did themselves is no news to them."""
    items: list[object] = []
    for record in list_exceptions(caller, ListRequest(book=caller.book, limit=None)).items:
        if record.kind not in (HOLD, PARTY_HOLD) and record.party not in user.parties:
            items.append((record.id, record.raised_at))
        items += [
            (record.id, comment.at)
            for comment in record.comments
            if comment.by != user.name and comment.party not in user.parties
        ]
    what = "A difference or a dispute" if user.role == "party" else "An exception"
    return News(f"{what} waits for you", "/exceptions", items)
