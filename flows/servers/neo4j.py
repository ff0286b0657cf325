"""The Neo4j to use: the user's, or else the product's own, which needs no Docker."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from flows.servers.java import choose_java
from flows.servers.neo4j_jars import fetch_jars, pinned_jars
from flows.servers.process import LOOPBACK, Launch, RunningServer, Server, write_private
from flows.settings import Settings
from graphops.errors import ClearingError

if TYPE_CHECKING:
    from graphops.store import Store

OWN_DATABASE = "neo4j"
_OWN_USER = "neo4j"
# Recovery after a crash replays the transaction log before the ports open.
_START_SECONDS = 600
_MAIN_CLASS = "org.neo4j.server.CommunityEntryPoint"
_JAVA_OPTIONS = (
    "-XX:+UseG1GC",
    "-XX:+ExitOnOutOfMemoryError",
    "-Djava.awt.headless=true",
    "-Dfile.encoding=UTF-8",
    "--enable-native-access=ALL-UNNAMED",
    "--add-opens=java.base/java.nio=ALL-UNNAMED",
    "--add-opens=java.base/java.io=ALL-UNNAMED",
    "--add-opens=java.base/sun.nio.ch=ALL-UNNAMED",
)
_FIXED_CONFIGURATION = {
    "server.default_listen_address": LOOPBACK,
    "server.bolt.enabled": "true",
    "db.tx_log.preallocate": "false",
    "db.tx_log.rotation.retention_policy": "keep_none",
    "dbms.security.auth_enabled": "true",
    "dbms.security.allow_csv_import_from_file_urls": "false",
    "dbms.usage_report.enabled": "false",
    "server.bolt.telemetry.enabled": "false",
    "client.allow_telemetry": "false",
}


@dataclass(frozen=True)
class Neo4jAddress:
    uri: str
    username: str
    password: str | None = field(repr=False)
    database: str | None
    browser_url: str | None = None


@contextmanager
def open_store(settings: Settings) -> Iterator["Store"]:
    """Connect, starting the product's own server if need be. The server stays up afterwards."""
    from graphops.store import connect

    address = ensure_neo4j(settings)
    login = (address.username, address.password, address.database)
    with connect(address.uri, *login, locate=lambda: ensure_neo4j(settings).uri) as store:
        yield store


def ensure_neo4j(settings: Settings) -> Neo4jAddress:
    """Where Neo4j is, after starting the product's own server if it is down."""
    if settings.neo4j_uri:
        return _users_address(settings, settings.neo4j_uri)
    ports = {"bolt": settings.neo4j.bolt_port}
    if settings.neo4j.browser:
        ports["http"] = settings.neo4j.http_port
    server = neo4j_server(settings)
    return _own_address(server, server.ensure(partial(_launch, settings), ports, _START_SECONDS))


def neo4j_address(settings: Settings) -> Neo4jAddress | None:
    """Where Neo4j is, without starting it: None while the product's own is down."""
    if settings.neo4j_uri:
        return _users_address(settings, settings.neo4j_uri)
    server = neo4j_server(settings)
    running = server.running()
    return _own_address(server, running) if running else None


def neo4j_server(settings: Settings) -> Server:
    return Server("Neo4j", settings.home / "neo4j")


def java_text(settings: Settings) -> str:
    """Which Java the product's own server starts with, and which it runs on if that differs."""
    java, in_use = choose_java(settings.neo4j.java_home), neo4j_server(settings).program()
    if in_use and in_use != Path(java.program).resolve():
        return f"{java} (the running server has {in_use})"
    return str(java)


def run_admin_tool(settings: Settings, folder: Path, *arguments: str) -> None:
    """Run `neo4j-admin` on the data under `folder`, whose server must be stopped."""
    if not (folder / "conf" / "neo4j.conf").exists():
        _configure(settings, folder, {})
    result = subprocess.run(
        [*_java(settings), "-XX:TieredStopAtLevel=1", "org.neo4j.cli.AdminTool", *arguments],
        cwd=folder,
        env=os.environ | {"NEO4J_HOME": str(folder), "NEO4J_CONF": str(folder / "conf")},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        check=False,
    )
    if result.returncode:
        lines = [line for line in result.stdout.splitlines() if line and "--verbose" not in line]
        cause = " ".join(lines[-2:])
        raise ClearingError(f"neo4j-admin {' '.join(arguments[:2])} failed: {cause}")


def _users_address(settings: Settings, uri: str) -> Neo4jAddress:
    from graphops.store.connection import require_no_login

    require_no_login(uri)
    return Neo4jAddress(
        uri, settings.neo4j_username, settings.neo4j_password, settings.neo4j_database
    )


def _own_address(server: Server, running: RunningServer) -> Neo4jAddress:
    bolt, http = f"{LOOPBACK}:{running.ports['bolt']}", running.ports.get("http")
    browser = f"http://{LOOPBACK}:{http}/browser/?dbms=bolt://{_OWN_USER}@{bolt}" if http else None
    return Neo4jAddress(f"bolt://{bolt}", _OWN_USER, server.password(), OWN_DATABASE, browser)


def _launch(settings: Settings, ports: dict[str, int]) -> Launch:
    folder = neo4j_server(settings).folder
    _configure(settings, folder, ports)
    if not (folder / "data" / "dbms" / "auth.ini").exists():
        _set_initial_password(settings)
    return Launch(
        [
            *_java(settings),
            _MAIN_CLASS,
            f"--home-dir={folder}",
            f"--config-dir={folder / 'conf'}",
            "--console-mode",
        ]
    )


def _configure(settings: Settings, folder: Path, ports: dict[str, int]) -> None:
    entries = _FIXED_CONFIGURATION | {
        "server.memory.pagecache.size": settings.neo4j.page_cache,
        "server.http.enabled": str("http" in ports).lower(),
    }
    for connector, port in ports.items():
        entries[f"server.{connector}.listen_address"] = f"{LOOPBACK}:{port}"
        entries[f"server.{connector}.advertised_address"] = f"{LOOPBACK}:{port}"
    path = folder / "conf" / "neo4j.conf"
    path.parent.mkdir(exist_ok=True)
    lines = ["# Written anew at every start.", *(f"{k}={v}" for k, v in entries.items()), ""]
    write_private(path, "\n".join(lines))


def _set_initial_password(settings: Settings) -> None:
    server = neo4j_server(settings)
    server.password()  # Creates the file `password`.
    # With `@`, the tool reads the argument from that file, which keeps it off the command line.
    run_admin_tool(settings, server.folder, "dbms", "set-initial-password", "@password")


def _java(settings: Settings) -> list[str]:
    java = choose_java(settings.neo4j.java_home)
    jars = fetch_jars(pinned_jars(), settings.cache, settings.neo4j.maven_mirror)
    return [java.program, f"-Xmx{settings.neo4j.heap}", *_JAVA_OPTIONS, "-cp", str(jars / "*")]
