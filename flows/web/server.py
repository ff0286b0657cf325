"""Listening for requests, in this thread or beside other work."""

import errno
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from flows.servers.web import announced, url_at
from flows.settings import Settings
from flows.web.app import create_app
from flows.web.mail import mailing
from flows.web.site import Site
from graphops.errors import InputError

# A container's loopback cannot be published, so Compose sets this and publishes on the host's.
_IN_CONTAINER = "CLEARING_WEB_IN_CONTAINER"
_STOP_SECONDS = 30


@contextmanager
def web_app(settings: Settings, port: int | None = None) -> Iterator[Site]:
    """Serve the app in a thread until the block ends. Requests under way are finished first."""
    with _listen(settings, port) as listener:
        site = Site(settings, url_at(settings, listener.getsockname()[1]))
        config = uvicorn.Config(
            create_app(site),
            # The address of an invitation is a secret.
            access_log=False,
            log_config=None,
            server_header=False,
            ws="none",
            forwarded_allow_ips=list(settings.web.proxies),
            timeout_graceful_shutdown=_STOP_SECONDS,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            with announced(settings, site.url), mailing(site):
                yield site
        finally:
            server.should_exit = True
            thread.join()
            site.close()


def _listen(settings: Settings, port: int | None) -> socket.socket:
    """If the usual port is taken, a free one serves, unless something points at that port."""
    web, in_container = settings.web, bool(os.environ.get(_IN_CONTAINER))
    host = "0.0.0.0" if in_container else web.host
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    wanted = web.port if port is None else port
    try:
        listener = socket.create_server((host, wanted), family=family)
    except OSError as error:
        if error.errno != errno.EADDRINUSE or port or web.url or in_container:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such host"
            raise InputError(f"The web app cannot listen on {host}:{wanted}: {cause}.") from None
        listener = socket.create_server((host, 0), family=family)
    # Otherwise an answer's body waits for the acknowledgement of its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
