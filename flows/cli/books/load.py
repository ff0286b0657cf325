"""`clearing load`: put invoices and cash into a book."""

from flows.cli.flags import NO_INPUT_FLAGS, Files, InputFlags, Switch, acting_user, require_files
from flows.nightly.own_graph import load_own_graph
from flows.servers.neo4j import open_store
from flows.settings import DEFAULT_BOOK, load_settings
from graphops.errors import InputError
from graphops.store import book_decimals, load_ledger
from graphops.store.party_terms import save_party_terms


def load(
    liabilities: Files = (),
    /,
    *,
    book: str = DEFAULT_BOOK,
    replace: Switch = False,
    restate_cash: Switch = False,
    inputs: InputFlags = NO_INPUT_FLAGS,
) -> None:
    """Add or update a book's liabilities, cash and cash flows, without planning.

    Args:
        liabilities: Files, a folder or a zip of them, or a list of sources. With no file at all,
            the book's configured queries are read.
        book: The book to load into.
        replace: Take each file as complete, and withdraw from the book what it lacks.
        restate_cash: Set the cash even though it is the same as when last loaded.
    """
    settings = load_settings()
    files = [path for path in (*liabilities, inputs.cash, inputs.cash_flows) if path]
    section = settings.book(book)
    if not (files or section.liabilities_query or section.cash_query):
        raise InputError("Give a file of liabilities, --cash or --cash-flows.")
    if inputs.rates:
        raise InputError("Rates belong to a run. Give --rates to `clearing run`.")
    require_files(files)
    with open_store(settings) as store:
        if not files:
            print(load_own_graph(store, book, section, restate_cash=restate_cash, by=acting_user()))
            return
        reading = inputs.reading(liabilities, book_decimals(store, book))
        loaded = load_ledger(
            store,
            book,
            reading.export,
            replace=replace and bool(liabilities),
            replace_cash=replace,
            restate_cash=restate_cash or section.restate_cash,
            by=acting_user(),
        )
        if reading.parties.has_settings:
            save_party_terms(store, book, reading.parties.terms(None))
    print(loaded)
