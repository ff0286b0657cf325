"""Who calls a use case, and on which database."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from flows.servers.neo4j import open_store
from flows.settings import Settings, load_settings
from graphops.store import Store


@dataclass(frozen=True)
class Caller:
    """`name` is whom a book records for the caller's changes."""

    store: Store
    settings: Settings
    name: str


@contextmanager
def connected(name: str = "") -> Iterator[Caller]:
    """A caller on the configured database, whose server is started if it is the product's own."""
    settings = load_settings()
    with open_store(settings) as store:
        yield Caller(store, settings, name)
