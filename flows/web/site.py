"""What all requests share: the settings, the address, the key, the state and the database."""

import threading
from contextlib import ExitStack

from flows.servers.neo4j import Neo4jAddress, neo4j_address
from flows.servers.web import web_server
from flows.settings import Settings
from flows.web.key import Key
from flows.web.planner import Planner
from flows.web.state import State
from graphops.store import Store, connect
from graphops.store.errors import TransientStoreError

_MEGABYTE = 2**20


class Site:
    """`url` is where people reach the app."""

    def __init__(self, settings: Settings, url: str) -> None:
        self.settings, self.url = settings, url
        self.key, self.state = Key(settings), State(web_server(settings).folder)
        self.planner = Planner(settings)
        self._lock, self._connections = threading.Lock(), ExitStack()
        self._connected: tuple[Neo4jAddress, Store] | None = None

    @property
    def is_https(self) -> bool:
        return self.url.startswith("https://")

    @property
    def upload_bytes(self) -> int:
        return self.settings.web.upload_megabytes * _MEGABYTE

    @property
    def store(self) -> Store:
        """The database, wherever it is now. No request starts a server: a backup may be running."""
        address = neo4j_address(self.settings)
        if not address:
            raise TransientStoreError("Neo4j is stopped.")
        with self._lock:
            if not self._connected or self._connected[0] != address:
                login = address.username, address.password, address.database
                store = self._connections.enter_context(connect(address.uri, *login))
                self._connected = address, store
            return self._connected[1]

    def cookie_name(self, name: str) -> str:
        return f"__Host-clearing-{name}" if self.is_https else f"clearing-{name}"

    def close(self) -> None:
        self._connections.close()
        self.state.close()
