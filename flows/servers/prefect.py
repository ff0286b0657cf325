"""The Prefect server to use: the user's, or else the product's own."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from threading import Lock
from urllib.parse import urlsplit

from flows.servers.process import LOOPBACK, Launch, Server
from flows.servers.proxy import bypass_proxy
from flows.settings import Settings
from graphops.errors import ClearingError, InputError

OWN_USER = "admin"
_REFUSED = (401, 403)
_importing = Lock()
_CLIENT_SETTINGS = {"DO_NOT_TRACK": "1", "PREFECT_FLOWS_HEARTBEAT_FREQUENCY": "60"}
SERVER_SETTINGS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    # A relative address keeps the UI on whichever host name the browser used.
    "PREFECT_SERVER_UI_API_URL": "/api",
}


@dataclass(frozen=True)
class PrefectAddress:
    """Where a Prefect server is. `env` is what a client needs beyond the user's own settings."""

    api_url: str
    ui_url: str
    env: Mapping[str, str] = field(default_factory=dict, repr=False)

    def run_url(self, flow_run_id: object) -> str:
        return f"{self.ui_url}/runs/flow-run/{flow_run_id}"


def prefect_server(settings: Settings) -> Server:
    return Server("Prefect", settings.home / "prefect")


def ensure_prefect(settings: Settings) -> PrefectAddress:
    """Where Prefect is, after starting the product's own server if it is down."""
    if settings.prefect_api_url:
        return _users_address(settings.prefect_api_url)
    server = prefect_server(settings)
    running = server.ensure(partial(_launch, server), {"api": settings.prefect.port})
    return _own_address(server, running.ports)


def prefect_address(settings: Settings) -> PrefectAddress | None:
    """Where Prefect is, without starting it: None while the product's own is down."""
    if settings.prefect_api_url:
        return _users_address(settings.prefect_api_url)
    server = prefect_server(settings)
    running = server.running()
    return _own_address(server, running.ports) if running else None


@contextmanager
def connect_prefect(address: PrefectAddress) -> Iterator[None]:
    """Send the flows of this process and its children to that server, once it has answered.

    Prefect reads its settings when it is imported, so import modules with flows inside the block.
    """
    bypass_proxy(address.api_url)
    before = dict(os.environ)
    os.environ.update(_CLIENT_SETTINGS | before | dict(address.env))
    from prefect.context import refresh_global_settings_context

    try:
        refresh_global_settings_context()
        with _reaching(address):
            yield
    finally:
        for name in (*_CLIENT_SETTINGS, *address.env):
            os.environ.pop(name, None)
        os.environ.update(before)


@contextmanager
def use_prefect(settings: Settings, flow_module: str) -> Iterator[None]:
    """As `connect_prefect`, for a user's program: only this thread's flows go to the server.

    Inside the user's own flow nothing is changed or started, so that ours becomes its subflow.
    `flow_module` is imported first, by one thread at a time: Prefect's imports are circular.
    """
    with _importing:
        address = None if is_inside_a_flow() else ensure_prefect(settings)
        if address:
            bypass_proxy(address.api_url)
            os.environ.update(_CLIENT_SETTINGS | dict(os.environ))
        import_module(flow_module)
    if not address:
        yield
        return
    from prefect import settings as known

    given = {"PREFECT_API_URL": address.api_url, **address.env}
    updates = {getattr(known, name): value for name, value in given.items()}
    with known.temporary_settings(updates), _reaching(address):
        yield


def is_inside_a_flow() -> bool:
    # Importing Prefect takes seconds, and nobody is inside a flow without it.
    if "prefect" not in sys.modules:
        return False
    from prefect.context import FlowRunContext, TaskRunContext

    return bool(FlowRunContext.get() or TaskRunContext.get())


@contextmanager
def _reaching(address: PrefectAddress) -> Iterator[None]:
    import httpx

    try:
        _require_answer(address)
        yield
    except httpx.HTTPError as error:
        cause = str(error).partition("\n")[0] or type(error).__name__
        failure = f"Prefect at {address.api_url} failed: {cause}."
        raise ClearingError(failure, "prefect-failed") from None


def _require_answer(address: PrefectAddress) -> None:
    import httpx
    from prefect.client.orchestration import get_client
    from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    try:
        with (
            temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}),
            get_client(sync_client=True) as client,
        ):
            client.read_flows(limit=1)
    except httpx.HTTPStatusError as error:
        if error.response.status_code in _REFUSED:
            raise InputError(
                f"Prefect at {address.api_url} refused the login. Set PREFECT_API_AUTH_STRING "
                "to user:password, or PREFECT_API_KEY for Prefect Cloud."
            ) from None
        raise ClearingError(
            f"{address.api_url} answered with status {error.response.status_code}. "
            "PREFECT_API_URL usually ends in /api."
        ) from None
    except httpx.TransportError as error:
        raise ClearingError(f"Prefect at {address.api_url} is unreachable: {error}") from None
    except ValueError:
        raise ClearingError(
            f"{address.api_url} is not a Prefect API. PREFECT_API_URL usually ends in /api."
        ) from None


def _users_address(api_url: str) -> PrefectAddress:
    try:
        parts = urlsplit(api_url)
        usable = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        usable = False
    if not usable or "@" in parts.netloc:
        # The value is not repeated, since it may hold a password.
        raise InputError(
            "PREFECT_API_URL must look like http://host:4200/api. "
            "A password goes in PREFECT_API_AUTH_STRING."
        )
    ui_url = os.environ.get("PREFECT_UI_URL") or api_url.rstrip("/").removesuffix("/api") + "/v2"
    return PrefectAddress(api_url, ui_url.rstrip("/"))


def _own_address(server: Server, ports: dict[str, int]) -> PrefectAddress:
    origin = _origin(ports)
    env = {
        "PREFECT_HOME": str(server.folder),
        "PREFECT_API_URL": f"{origin}/api",
        "PREFECT_UI_URL": f"{origin}/v2",
        "PREFECT_API_AUTH_STRING": _auth_string(server),
    }
    return PrefectAddress(env["PREFECT_API_URL"], env["PREFECT_UI_URL"], env)


def _launch(server: Server, ports: dict[str, int]) -> Launch:
    # The server's automations call its own API.
    bypass_proxy(_origin(ports))
    command = [sys.executable, "-m", "uvicorn", "--factory", "prefect.server.api.server:create_app"]
    options = ["--host", LOOPBACK, "--port", str(ports["api"]), "--log-level", "warning"]
    # Clients keep web sockets open, which would hold up a shutdown for ever.
    options += ["--timeout-graceful-shutdown", "5"]
    env = {
        **_own_address(server, ports).env,
        "PREFECT_SERVER_API_AUTH_STRING": _auth_string(server),
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": _origin(ports),
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{server.folder}/prefect.db",
        # The UI is unpacked at start-up, and the installed package may be read-only.
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(server.folder / "ui"),
    }
    return Launch([*command, *options], SERVER_SETTINGS | env)


def _origin(ports: dict[str, int]) -> str:
    return f"http://{LOOPBACK}:{ports['api']}"


def _auth_string(server: Server) -> str:
    return f"{OWN_USER}:{server.password()}"
