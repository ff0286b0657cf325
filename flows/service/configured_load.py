"""A load that names no file, and so reads what is configured for the book."""

from flows.outcomes.books import Loaded
from flows.service.caller import Caller
from flows.service.load import LoadRequest, load
from flows.service.own_graph import load_own_graph
from flows.service.sources import configured_reader
from graphops.files.read import ReadOptions


def load_configured(
    caller: Caller, book: str, options: ReadOptions, *, restate_cash: bool, relearn: bool
) -> Loaded:
    """The book's queries, or else the files of its night. Only files have anything to `relearn`."""
    read, section = configured_reader(caller.settings, book, options), caller.settings.book(book)
    if not read or (section.has_queries and not relearn):
        return load_own_graph(caller, book, options=options, restate_cash=restate_cash)
    request = LoadRequest(
        book=book,
        read=read,
        replace_liabilities=section.replace and bool(section.liabilities or section.sources),
        replace_cash=section.replace,
        restate_cash=restate_cash,
        relearn=relearn,
    )
    return load(caller, request)
