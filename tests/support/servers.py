"""Fixtures for tests on a real Neo4j: one server for the session, and a book for each test.

With CLEARING_TEST_NEO4J_HOME set, the server of that home folder is used and left running.
"""

import os
import socket
import uuid
from dataclasses import replace
from pathlib import Path

import pytest

from flows.servers.neo4j import ensure_neo4j, neo4j_server, open_store
from flows.settings import Neo4jSettings, load_settings


def own_server_settings(home, **neo4j):
    """Settings for a server under `home`, whatever the environment points at."""
    return replace(
        load_settings(), home=home, neo4j_uri=None, books={}, neo4j=Neo4jSettings(**neo4j)
    )


@pytest.fixture(scope="session")
def neo4j_settings(tmp_path_factory):
    kept_home = os.environ.get("CLEARING_TEST_NEO4J_HOME")
    home = Path(kept_home).resolve() if kept_home else tmp_path_factory.mktemp("neo4j-home")
    settings = own_server_settings(home)
    try:
        with pytest.MonkeyPatch.context() as patch:
            # Java's optimising compiler costs more than it saves in so short a life.
            patch.setenv(
                "JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m"
            )
            ensure_neo4j(settings)
        yield settings
    finally:
        if not kept_home:
            neo4j_server(settings).stop()


@pytest.fixture(scope="session")
def neo4j_env(neo4j_settings):
    address = ensure_neo4j(neo4j_settings)
    return {
        "NEO4J_URI": address.uri,
        "NEO4J_USERNAME": address.username,
        "NEO4J_PASSWORD": address.password,
        "NEO4J_DATABASE": address.database,
    }


@pytest.fixture
def store(neo4j_settings):
    with open_store(neo4j_settings) as store:
        yield store


@pytest.fixture
def book():
    return f"book-{uuid.uuid4().hex[:12]}"


@pytest.fixture
def cli_env(neo4j_env, tmp_path, monkeypatch):
    """Point commands, in this process or a child, at the shared server and an empty home."""
    variables = neo4j_env | {"CLEARING_HOME": str(tmp_path / "home")}
    monkeypatch.delenv("CLEARING_CONFIG", raising=False)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    return variables


@pytest.fixture
def closed_port():
    """A port that is ours, and on which nothing listens."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]
