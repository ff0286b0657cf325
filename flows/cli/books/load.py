"""`clearing load`: put invoices and cash into a book."""

from flows.cli.flags import NO_INPUT_FLAGS, Files, InputFlags, Switch, print_notes, require_files
from flows.service import load as loading
from flows.service.caller import connected
from flows.service.configured_load import load_configured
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
    relearn: Switch = False,
    inputs: InputFlags = NO_INPUT_FLAGS,
) -> None:
    """Add or update a book's liabilities, cash and cash flows, without planning.

    Args:
        liabilities: Files, a folder or a zip of them, or a list of sources. With no file at all,
            the book's configured queries are read, or else its configured files.
        book: The book to load into.
        replace: Take each file as complete, and withdraw from the book what it lacks.
        restate_cash: Set the cash even though it is the same as when last loaded.
        relearn: Forget how the book has read these sources, and remember this reading.
    """
    files = [path for path in (*liabilities, inputs.cash, inputs.cash_flows) if path]
    section = load_settings().book(book)
    if not (files or section.has_queries or set(section.configured_inputs()) - {"inbox"}):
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
                relearn=relearn,
            )
            loaded = loading.load(caller, request)
        else:
            loaded = load_configured(
                caller, book, inputs.options(), restate_cash=restate_cash, relearn=relearn
            )
    print_notes(loaded.reading_notes)
    print(load_text(loaded, COMMAND_LINE))
