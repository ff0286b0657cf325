"""The connection to Neo4j."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from urllib.parse import urlsplit

from neo4j import READ_ACCESS, WRITE_ACCESS, Driver, GraphDatabase, Session
from neo4j.exceptions import ConfigurationError, DriverError, Neo4jError

from graphops.errors import InputError
from graphops.store.errors import HandshakeError, StoreError, translated_errors
from graphops.store.schema import check_schema

_SCHEMES = [f"{base}{tls}" for base in ("bolt", "neo4j") for tls in ("", "+s", "+ssc")]
_CONNECT_SECONDS = 15
_IDLE_SECONDS_BEFORE_CHECK = 1
# A new relationship takes about 2 KB until it is committed; the rest is margin.
_HEAP_BYTES_PER_ROW = 5000
_SMALL_HEAP_BYTES = 2**29

# The driver logs some errors before it raises them, which would print them twice.
logging.getLogger("neo4j").addHandler(logging.NullHandler())


@dataclass
class HeldLock:
    """A lock on a book, and what its holder wants to keep for as long as it has it."""

    token: str
    memo: object = None


class _ThreadLocks(threading.local):
    def __init__(self) -> None:
        self.by_book: dict[str, HeldLock] = {}


@dataclass(eq=False)
class Store:
    """One database. Threads may share it: each is a writer of its own, with its own locks."""

    driver: Driver
    uri: str
    database: str | None
    # Follows a server that came back at another address. The store keeps its locks.
    reconnect: Callable[[], None] = field(repr=False)
    _locks: _ThreadLocks = field(default_factory=_ThreadLocks, repr=False)

    @property
    def locks(self) -> dict[str, HeldLock]:
        """The locks that the calling thread holds, by book."""
        return self._locks.by_book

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
        try:
            with store.session() as session:
                check_schema(session)
        except HandshakeError:
            _require_agreement_on_tls(uri)
            raise
        yield store


def _open_driver(uri: str, username: str, password: str | None) -> Driver:
    require_no_login(uri)
    try:
        address = urlsplit(uri)
        # Reading the port checks its range. The driver would take it modulo 65,536.
        if address.scheme not in _SCHEMES or address.port == 0:
            raise ValueError(f"It needs a port above 0, and one of {', '.join(_SCHEMES)}.")
        return GraphDatabase.driver(
            uri,
            auth=(username, password) if password else None,
            connection_timeout=_CONNECT_SECONDS,
            liveness_check_timeout=_IDLE_SECONDS_BEFORE_CHECK,
            notifications_min_severity="OFF",
            telemetry_disabled=True,
        )
    except (ConfigurationError, ValueError) as error:
        raise InputError(
            f"NEO4J_URI {uri!r} is not an address like bolt://host:7687. {error}"
        ) from None


def _require_agreement_on_tls(uri: str) -> None:
    """Refuse the address if its server answers once TLS is switched. No login is sent for that."""
    address = urlsplit(uri)
    scheme, _, tls = address.scheme.partition("+")
    switched = f"{'bolt' if tls else 'bolt+ssc'}://{address.netloc}"
    try:
        # A server that asks for a login has answered too.
        with _open_driver(switched, "", None) as driver, suppress(Neo4jError):
            driver.verify_connectivity()
    except DriverError:
        return
    fault, remedy = ("does not offer", scheme) if tls else ("requires", f"{scheme}+s")
    raise InputError(f"Neo4j at {uri} {fault} TLS. Start NEO4J_URI with {remedy}://.") from None
