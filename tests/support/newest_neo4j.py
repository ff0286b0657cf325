"""With CLEARING_TEST_NEO4J=newest, every Neo4j that the tests start is the newest release."""

import os
from pathlib import Path

import pytest

from flows.servers import neo4j
from flows.servers.java import fallback_java
from flows.servers.neo4j_jars import parse_pins

JARS = parse_pins(Path(__file__).with_name("newest_neo4j_jars.txt").read_text())
(VERSION,) = [jar.version for jar in JARS if jar.artifact == "neo4j"]
IS_CHOSEN = os.environ.get("CLEARING_TEST_NEO4J") == "newest"


@pytest.fixture(scope="session", autouse=True)
def neo4j_release():
    with pytest.MonkeyPatch.context() as patch:
        if IS_CHOSEN:
            patch.setattr(neo4j, "pinned_jars", lambda: JARS)
            patch.setattr(neo4j, "_MAIN_CLASS", "org.neo4j.server.Neo4jCommunity")
            # It needs Java 21, and the installed one may be 17.
            patch.setattr(neo4j, "choose_java", lambda java_home: fallback_java())
            patch.setitem(neo4j._FIXED_CONFIGURATION, "db.query.default_language", "CYPHER_25")
        yield
