"""`clearing load`: put invoices and cash into a book."""

from flows.cli.flags import NO_INPUT_FLAGS, Files, InputFlags, Switch, print_notes, require_files
from flows.service import load as loading
from flows.service.caller import connected
from flows.service.own_graph import load_own_graph
from flows.service.sources import file_reader
from flows.settings import DEFAULT_BOOK, acting_user, load_settings
from flows.text.books import load_text
from flows.text.front_ends import COMMAND_LINE
from graphops.errors import InputError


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
    files = [path for path in (*liabilities, inputs.cash, inputs.cash_flows) if path]
    if not (files or load_settings().book(book).has_queries):
        raise InputError("Give a file of liabilities, --cash or --cash-flows.")
    if inputs.rates:
        raise InputError("Rates belong to a run. Give --rates to `clearing run`.")
    require_files(files)
    read = file_reader(liabilities, inputs.cash, inputs.cash_flows, inputs.options())
    with connected(acting_user()) as caller:
        if read:
            request = loading.LoadRequest(
                book=book,
                read=read,
                replace_liabilities=replace and bool(liabilities),
                replace_cash=replace,
                restate_cash=restate_cash,
            )
            loaded = loading.load(caller, request)
        else:
            options = inputs.options()
            loaded = load_own_graph(caller, book, options=options, restate_cash=restate_cash)
    print_notes(loaded.reading_notes)
    print(load_text(loaded, COMMAND_LINE))
