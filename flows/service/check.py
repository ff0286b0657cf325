"""How a book's files and queries are read, before anything is loaded."""

from contextlib import suppress

from flows.servers.neo4j import neo4j_address, neo4j_server, open_store
from flows.service.caller import Caller
from flows.service.own_graph import inspect_own_graph
from flows.service.sources import configured_liabilities
from flows.settings import Settings
from graphops.errors import ClearingError, InputError
from graphops.files.read import ReadOptions, inspect_ledger
from graphops.files.read.memory import Memory, parse_memory
from graphops.files.read.reading import Inspection
from graphops.store.book.reading import read_modes


def memory_of(settings: Settings, book: str, *, may_start: bool) -> Memory:
    """How the book has read its sources, as far as a database can be reached. None is created."""
    with suppress(ClearingError):
        has_data = may_start and (neo4j_server(settings).folder / "data").is_dir()
        if has_data or neo4j_address(settings):
            with open_store(settings) as store:
                return parse_memory(read_modes(store, book).sources)
    return {}


def inspect_book(settings: Settings, book: str, given: ReadOptions) -> Inspection:
    """All that the book's night would read, with all its problems. `given` options go on top."""
    section, (liabilities, options) = settings.book(book), configured_liabilities(settings, book)
    found = []
    if liabilities or section.cash or section.cash_flows:
        options = options.updated(given.model_dump(exclude_defaults=True))
        files = liabilities, section.cash, section.cash_flows
        found.append(inspect_ledger(*files, options, memory_of(settings, book, may_start=False)))
    if section.has_queries:
        with open_store(settings) as store:
            queried = inspect_own_graph(Caller(store, settings, ""), book, given)
        found.insert(0 if section.liabilities_query else len(found), queried)
    if not found:
        raise InputError(f"{settings.config_file} names no files or queries for the book {book!r}.")
    return Inspection(
        found[0].reading if all(each.reading for each in found) else None,
        [file for each in found for file in each.files],
        [note for each in found for note in each.notes],
    )
