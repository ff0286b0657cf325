"""The connection to Neo4j."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from neo4j import READ_ACCESS, WRITE_ACCESS, Driver, GraphDatabase, Session
from neo4j.exceptions import ConfigurationError

from graphops.errors import InputError
from graphops.store.errors import StoreError, translated_errors
from graphops.store.schema import check_schema

_CONNECT_SECONDS = 15
_IDLE_SECONDS_BEFORE_CHECK = 1
# A new relationship takes about 2 KB until it is committed; the rest is margin.
_HEAP_BYTES_PER_ROW = 5000
_SMALL_HEAP_BYTES = 2**29


@dataclass(eq=False)
class Store:
    """One database. A store is one writer: the threads that share it share its locks."""

    driver: Driver
    uri: str
    database: str | None
    # Follows a server that came back at another address. The store keeps its locks.
    reconnect: Callable[[], None] = field(repr=False)
    lock_tokens: dict[str, str] = field(default_factory=dict, repr=False)

    @contextmanager
    def session(self, *, write: bool = False) -> Iterator[Session]:
        with (
            translated_errors(self.uri),
            self.driver.session(
                database=self.database,
                default_access_mode=WRITE_ACCESS if write else READ_ACCESS,
                # In a cluster, this makes each session see what the ones before it wrote.
                bookmark_manager=self.driver.execute_query_bookmark_manager,
            ) as session,
        ):
            yield session

    def read(self, cypher: str, /, **parameters: Any) -> list[dict[str, Any]]:
        with self.session() as session:
            return [dict(record) for record in session.run(cypher, parameters)]

    @cached_property
    def transaction_rows(self) -> int:
        """How many rows one transaction can safely write, going by the server's heap."""
        heap = _SMALL_HEAP_BYTES
        with suppress(StoreError, LookupError):
            memory = self.read("CALL dbms.queryJmx('java.lang:type=Memory')")[0]
            heap = memory["attributes"]["HeapMemoryUsage"]["value"]["properties"]["max"]
        return heap // _HEAP_BYTES_PER_ROW


def require_no_login(uri: str) -> None:
    """An address is shown in messages, so it must hold no password."""
    if "@" in uri:
        raise InputError("NEO4J_URI must hold no login. Use NEO4J_USERNAME and NEO4J_PASSWORD.")


@contextmanager
def connect(
    uri: str,
    username: str,
    password: str | None,
    database: str | None = None,
    locate: Callable[[], str] | None = None,
) -> Iterator[Store]:
    """Log in, and check that this release understands what is stored.

    `locate` returns the server's present address, for `Store.reconnect`.
    """

    def reconnect() -> None:
        if locate and (new_uri := locate()) != store.uri:
            store.driver = drivers.enter_context(_open_driver(new_uri, username, password))
            store.uri = new_uri

    with ExitStack() as drivers:
        driver = drivers.enter_context(_open_driver(uri, username, password))
        store = Store(driver, uri, database, reconnect)
        with store.session() as session:
            check_schema(session)
        yield store


def _open_driver(uri: str, username: str, password: str | None) -> Driver:
    require_no_login(uri)
    try:
        return GraphDatabase.driver(
            uri,
            auth=(username, password) if password else None,
            connection_timeout=_CONNECT_SECONDS,
            liveness_check_timeout=_IDLE_SECONDS_BEFORE_CHECK,
            notifications_min_severity="OFF",
            telemetry_disabled=True,
        )
    except (ConfigurationError, ValueError):
        raise InputError(f"NEO4J_URI {uri!r} is not an address like bolt://host:7687.") from None
