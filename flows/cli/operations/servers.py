"""`clearing up`, `status`, `down` and `password`: the servers that the product runs itself."""

import os
from typing import Literal

from flows.cli.warm_up import start_servers
from flows.servers import addresses_text
from flows.servers.neo4j import java_text, neo4j_address, neo4j_server
from flows.servers.prefect import OWN_USER, prefect_address, prefect_server
from flows.servers.process import Server
from flows.servers.web import running_app, web_server
from flows.settings import load_settings
from graphops.errors import InputError


def up() -> None:
    """Start Neo4j and Prefect, unless the environment names servers of your own."""
    settings = load_settings()
    print(addresses_text(settings, *start_servers(settings)))


def status() -> None:
    """Show which servers are running, and where. Starts nothing."""
    settings = load_settings()
    neo4j, prefect = neo4j_address(settings), prefect_address(settings)
    _print_row("Neo4j", _state(neo4j_server(settings), "NEO4J_URI"))
    if neo4j:
        _print_addresses(neo4j.uri, neo4j.browser_url)
    _print_row("Prefect", _state(prefect_server(settings), "PREFECT_API_URL"))
    if prefect:
        _print_addresses(prefect.api_url, prefect.ui_url)
    app = running_app(settings)
    _print_row("Web", f"running as process {app.pid}" if app else "off; `clearing web` serves it")
    if app:
        _print_addresses(app.url)
    if not settings.neo4j_uri:
        _print_row("Java", java_text(settings))
    _print_row("Data", settings.home)
    config = settings.config_file
    _print_row("Config", config if config.exists() else f"{config} (none)")
    if not (settings.neo4j_uri and settings.prefect_api_url):
        _print_row("Log in", "clearing password")


def down() -> None:
    """Stop the servers that the product started. Their data is kept."""
    settings = load_settings()
    if web_server(settings).stop():
        _print_row("Web", "stopped")
    for server in (prefect_server(settings), neo4j_server(settings)):
        _print_row(server.name, "stopped" if server.stop() else "was not running")


def password(server: Literal["neo4j", "prefect"] | None = None, /) -> None:
    """Print what the login pages of the product's own servers ask for.

    Args:
        server: Print only this one's, bare, for a script.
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
    if server:
        print(logins[server])
    else:
        for name, login in logins.items():
            _print_row(name, login)


def _print_row(label: str, value: object) -> None:
    print(f"{label:<9}{value}")


def _print_addresses(*addresses: str | None) -> None:
    for address in filter(None, addresses):
        _print_row("", address)


def _state(server: Server, variable: str) -> str:
    if os.environ.get(variable):
        return f"yours, from {variable}"
    running = server.running()
    return f"running as process {running.pid}" if running else "stopped"
