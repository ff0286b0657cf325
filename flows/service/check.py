"""How a book's configured files and queries are read. Only queries need the database."""

from flows.servers.neo4j import open_store
from flows.service.caller import Caller
from flows.service.own_graph import inspect_own_graph
from flows.service.sources import configured_liabilities
from flows.settings import Settings
from graphops.errors import InputError
from graphops.files.read import ReadOptions, inspect_ledger
from graphops.files.read.reading import Inspection


def inspect_book(settings: Settings, book: str, given: ReadOptions) -> Inspection:
    """All that the book's night would read, with all its problems. `given` options go on top."""
    section, (liabilities, options) = settings.book(book), configured_liabilities(settings, book)
    found = []
    if liabilities or section.cash or section.cash_flows:
        options = options.updated(given.model_dump(exclude_defaults=True))
        found.append(inspect_ledger(liabilities, section.cash, section.cash_flows, options))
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
