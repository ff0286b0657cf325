"""This folder's tests once more, on the newest Neo4j under Cypher 25."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from flows.servers.neo4j_jars import pinned_jars
from tests.support import newest_neo4j


def test_the_server_is_the_release_that_was_asked_for(store):
    (pinned,) = [jar.version for jar in pinned_jars() if jar.artifact == "neo4j"]
    versions = {row["name"]: row["versions"] for row in store.read("CALL dbms.components()")}
    assert versions["Neo4j Kernel"] == [newest_neo4j.VERSION if newest_neo4j.IS_CHOSEN else pinned]
    if newest_neo4j.IS_CHOSEN:
        # Cypher 5 has no LET.
        assert store.read("LET one = 1 RETURN one") == [{"one": 1}]


@pytest.mark.slow
def test_the_store_works_on_the_newest_neo4j():
    # A server that is kept running would be the pinned release.
    ours = ("CLEARING_TEST_NEO4J", "PYTEST_")
    env = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-m", "not slow", Path(__file__).parent],
        env=env | {"CLEARING_TEST_NEO4J": "newest"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout[-8000:]
