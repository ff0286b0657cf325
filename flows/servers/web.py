"""Where the web app is. It runs in `clearing web` or `clearing serve`, or in the background."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import psutil

from flows.servers.process import Launch, Server, write_private
from flows.settings import Settings

_RECORD = "listening.json"


class RunningApp(NamedTuple):
    pid: int
    started: float
    url: str


def web_server(settings: Settings) -> Server:
    """Its folder has the app's key and sessions, however the app was started."""
    return Server("the web app", settings.home / "web")


def web_url(settings: Settings) -> str:
    """The address that links start with, whether or not the app is running."""
    running = None if settings.web.url else running_app(settings)
    return running.url if running else url_at(settings, settings.web.port)


def url_at(settings: Settings, port: int) -> str:
    host = settings.web.host
    return settings.web.url or f"http://{f'[{host}]' if ':' in host else host}:{port}"


def running_app(settings: Settings) -> RunningApp | None:
    with suppress(OSError, ValueError, TypeError, psutil.Error):
        app = RunningApp(*json.loads((web_server(settings).folder / _RECORD).read_text()))
        process = psutil.Process(app.pid)
        # Process ids are reused. A start time moves a little when the clock is set.
        is_same = abs(process.create_time() - app.started) < 5
        if is_same and process.status() != psutil.STATUS_ZOMBIE:
            return app
    return None


@contextmanager
def announced(settings: Settings, url: str) -> Iterator[None]:
    """Within the block, other commands find the app of this process."""
    folder = web_server(settings).folder
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    app = RunningApp(os.getpid(), psutil.Process().create_time(), url)
    write_private(folder / _RECORD, json.dumps(app))
    try:
        yield
    finally:
        (folder / _RECORD).unlink(missing_ok=True)


def ensure_web(settings: Settings) -> str:
    """The app's address, after starting it in the background if it is not running."""
    if running := running_app(settings):
        return running.url

    def launch(ports: dict[str, int]) -> Launch:
        command = [sys.executable, "-P", "-m", "flows.cli", "web", "--port", str(ports["http"])]
        # The server starts in another folder, where relative paths would mean something else.
        env = {"CLEARING_HOME": str(settings.home), "CLEARING_CACHE": str(settings.cache)}
        if settings.config_file.exists():
            env["CLEARING_CONFIG"] = str(settings.config_file)
        return Launch(command, env)

    started = web_server(settings).ensure(launch, {"http": settings.web.port})
    return url_at(settings, started.ports["http"])
