"""`clearing web`: the web app and the HTTP API, until stopped."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from cyclopts import Parameter, validators

from flows.servers.neo4j import ensure_neo4j
from flows.servers.web import running_app, web_server
from flows.settings import Settings, load_settings
from graphops.errors import InputError

_PORT = Parameter(validator=validators.Number(gte=1, lte=65535))


def web(*, port: Annotated[int | None, _PORT] = None) -> None:
    """Serve the web app and the HTTP API, until stopped. `clearing users add` invites people.

    Args:
        port: Where it listens (8400, or a free one if that is taken).
    """
    settings = load_settings()
    ensure_neo4j(settings)
    stopped = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stopped.set())
    with serving_web(settings, port) as is_ours:
        if not is_ours:
            raise InputError("The web app of this data folder is running already.")
        # Windows does not interrupt a wait that has no end.
        while not stopped.wait(1):
            pass


@contextmanager
def serving_web(settings: Settings, port: int | None = None) -> Iterator[bool]:
    """Serve the app within the block, in place of one that the demo has left running.

    Yields False if another command serves it.
    """
    from flows.web.server import web_app

    background = web_server(settings)
    if not background.is_this_process():
        background.stop()
    if running := running_app(settings):
        print(f"{'Web app':<15}{running.url}  (process {running.pid})", flush=True)
        yield False
        return
    _log_to_the_terminal()
    with web_app(settings, port) as site:
        print(f"{'Web app':<15}{site.url}", flush=True)
        yield True


def _log_to_the_terminal() -> None:
    """Sign-ins, failed mail and crashes, each with its time."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    for name, level in (("flows.web", logging.INFO), ("uvicorn.error", logging.WARNING)):
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [handler], False
        logger.setLevel(level)
