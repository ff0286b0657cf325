"""Fixtures for tests on a real Prefect server: one for the session.

With CLEARING_TEST_PREFECT_HOME set, the server of that home folder is used and left running.
Prefect keeps one connection for events per process, so flows in this process must use that server.
"""

import os
import time
from dataclasses import replace
from pathlib import Path

import pytest

from flows.servers.neo4j import neo4j_server
from flows.servers.prefect import connect_prefect, ensure_prefect, prefect_server
from flows.servers.web import web_server
from flows.settings import load_settings


def eventually(condition, seconds=180):
    """Wait for the first true result. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"Still not so after {seconds} s")
        time.sleep(0.25)
    return result


@pytest.fixture(scope="session")
def prefect_address(tmp_path_factory):
    kept_home = os.environ.get("CLEARING_TEST_PREFECT_HOME")
    home = Path(kept_home).resolve() if kept_home else tmp_path_factory.mktemp("prefect-home")
    settings = replace(load_settings(), home=home, prefect_api_url=None)
    try:
        yield ensure_prefect(settings)
    finally:
        if not kept_home:
            prefect_server(settings).stop()


@pytest.fixture(scope="session")
def prefect_env(prefect_address):
    return dict(prefect_address.env)


@pytest.fixture
def prefect_client(prefect_address):
    """Points this process and its children at the shared server for one test."""
    with connect_prefect(prefect_address):
        from prefect import get_client

        with get_client(sync_client=True) as client:
            yield client


@pytest.fixture
def own_home(tmp_path, monkeypatch):
    """A home that does not exist yet, and no server named. What a test starts there is stopped."""
    for variable in ("NEO4J_URI", "PREFECT_API_URL", "CLEARING_CONFIG"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv("CLEARING_HOME", str(tmp_path / "home"))
    settings = load_settings()
    yield settings.home
    for server in (web_server, prefect_server, neo4j_server):
        server(settings).stop()
