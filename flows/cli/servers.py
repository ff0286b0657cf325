"""`clearing up`, `status`, `down` and `password`: the servers that the product runs itself."""

from typing import Literal

from flows.servers.both import addresses_text, ensure_servers
from flows.servers.neo4j import neo4j_address, neo4j_server
from flows.servers.prefect import OWN_USER, prefect_address, prefect_server
from flows.servers.process import Server
from flows.settings import load_settings
from graphops.errors import InputError


def up() -> None:
    """Start Neo4j and Prefect, unless the environment names servers of your own."""
    settings = load_settings()
    print(addresses_text(settings, *ensure_servers(settings)))


def status() -> None:
    """Show which servers are running, and where. Starts nothing."""
    settings = load_settings()
    neo4j, prefect = neo4j_address(settings), prefect_address(settings)
    for server, variable, external, addresses in (
        (
            neo4j_server(settings),
            "NEO4J_URI",
            settings.neo4j_uri,
            (neo4j.uri, neo4j.browser_url) if neo4j else (),
        ),
        (
            prefect_server(settings),
            "PREFECT_API_URL",
            settings.prefect_api_url,
            (prefect.api_url, prefect.ui_url) if prefect else (),
        ),
    ):
        state = f"yours, from {variable}" if external else _state(server)
        print(f"{server.name:<9}{state}")
        for address in filter(None, addresses):
            print(f"{'':<9}{address}")
    print(f"{'Data':<9}{settings.home}")
    print(
        f"{'Config':<9}{settings.config_file}{'' if settings.config_file.exists() else ' (none)'}"
    )
    if not (settings.neo4j_uri and settings.prefect_api_url):
        print(f"{'Log in':<9}clearing password")


def down() -> None:
    """Stop the servers that the product started. Their data is kept."""
    settings = load_settings()
    for server in (prefect_server(settings), neo4j_server(settings)):
        print(f"{server.name:<9}{'stopped' if server.stop() else 'was not running'}")


def password(server: Literal["neo4j", "prefect"] | None = None, /) -> None:
    """Print what the login pages of the product's own servers ask for.

    Parameters
    ----------
    server
        Print only this one's, bare, for a script.
    """
    settings = load_settings()
    logins = {}
    if not settings.neo4j_uri:
        logins["neo4j"] = neo4j_server(settings).password()
    if not settings.prefect_api_url:
        logins["prefect"] = f"{OWN_USER}:{prefect_server(settings).password()}"
    if not logins or (server and server not in logins):
        raise InputError(
            "There is no password to show: a server named by NEO4J_URI or PREFECT_API_URL is yours."
        )
    print(logins[server] if server else "\n".join(f"{k:<9}{v}" for k, v in logins.items()))


def _state(server: Server) -> str:
    running = server.running()
    return f"running as process {running.pid}" if running else "stopped"
