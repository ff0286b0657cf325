"""What a user may type: a text, or the name of a run, an event, an invoice or another item."""

import re
from collections.abc import Sequence
from pathlib import PurePath

from flows.service.access import Right, require
from flows.service.caller import Caller
from graphops.bank.accounts import Accounts, read_accounts
from graphops.bookkeeping.book import Book, Search
from graphops.bookkeeping.history import History
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.records import ExceptionRecord, Instruction, Invoice
from graphops.errors import InputError, NotFoundError
from graphops.messages import did_you_mean, some
from graphops.store import Run, get_run
from graphops.store.book.directory import require_book
from graphops.store.book.lookups import runs_with
from graphops.store.connection import Store

_SHORTEST_START = 8
_LONGEST_TEXT = 2000


def require_text(text: str, what: str, *, may_be_empty: bool = False) -> None:
    """A reason or a comment, which the book keeps for good."""
    if not (text.strip() or may_be_empty):
        raise InputError(f"{what} is missing.")
    if len(text) > _LONGEST_TEXT:
        raise InputError(f"{what} is longer than {_LONGEST_TEXT:,} characters.")
    if re.search("[\0\ud800-\udfff]", text):
        raise InputError(f"{what} has a character that cannot be stored.")


def named_exception(book: Book, given: str) -> ExceptionRecord:
    if record := book.exceptions.get(given.capitalize()):
        return record
    raise NotFoundError(f"The book {book.name!r} has no exception {given!r}.", "unknown-exception")


def named_party(book: Book, given: str) -> str:
    if (party := Names.of(book.modes).party(given)) in book.parties:
        return party
    hint = did_you_mean(given, book.parties)
    raise NotFoundError(f"The book {book.name!r} has no party {given!r}.{hint}")


def named_invoice(book: Book, given: str) -> Invoice:
    """The invoice with this id, or else the one open invoice with this number, either side's."""
    book.recall(Search(names=[given]))
    alike = sorted(
        invoice
        for invoice in book.invoices.values()
        if invoice.open_minor and invoice.id != given != ""
        if given in (*invoice.numbers, invoice.debtor_number, invoice.creditor_number)
    )
    others = some((f"{x.id!r} ({x.debtor!r} to {x.creditor!r})" for x in alike), len(alike))
    invoice = book.invoices.get(given)
    if invoice and (invoice.open_minor or not alike):
        if alike:
            book.note(f"Other open invoices have the number {given!r} too: {others}.")
        return invoice
    if len(alike) == 1 and not invoice:
        return alike[0]
    if alike:
        raise InputError(f"Several invoices have the number {given!r}. The open ones are {others}.")
    raise NotFoundError(f"The book {book.name!r} has no invoice {given!r}.")


def named_run(caller: Caller, book: str, name: str, *, any_book: bool = False) -> Run:
    """The run with this id or start of one, or the book's `latest`.

    An id names a run of another book only with `any_book`, which the command line sets.
    """
    require(caller, caller.book if any_book else book, Right.READ)
    run = get_run(caller.store, name, book)
    if caller.login and run.book != caller.book:
        raise NotFoundError(f"The book {caller.book!r} has no run {name!r}.", "unknown-run")
    if run.book != book and not any_book:
        raise InputError(f"The run {run.id} is of the book {run.book!r}, not of {book!r}.")
    return run


def accounts_of(caller: Caller, book: str, given: Accounts | None) -> Accounts | None:
    """The bank accounts that are given, or else those of the book's configuration."""
    section = caller.settings.book(book)
    if given or not section.accounts:
        return given
    return read_accounts(section.accounts, section.encoding)


def event_number(given: str) -> int:
    """The number of an event such as E12, or 0 for anything else."""
    return int(given[1:]) if re.fullmatch(r"[Ee]\d{1,6}", given) else 0


def history_for(store: Store, book: str, names: Sequence[str]) -> History:
    """The runs that have what these names may mean."""
    require_book(store, book)
    events = [number for name in names if (number := event_number(name))]
    files = [PurePath(name).name for name in names]
    others = [name for name in names if name and not event_number(name)]
    return History(runs=runs_with(store, book, events, files, others))


def find_instructions(book: Book, given: str) -> list[Instruction]:
    """Those of a release or a bank file, or the one whose id is or starts with the name."""
    known = [each for each in book.instructions.values() if each.role != "netted"]
    if number := event_number(given):
        return [each for each in known if each.release == number]
    if in_file := [each for each in known if given and given == each.message_id]:
        return in_file
    in_file = [each for each in known if each.file and each.file == PurePath(given).name]
    live = [each for each in in_file if each.status in ("draft", "released")]
    if len({each.message_id for each in live}) > 1:
        raise InputError(f"Several bank files are called {given!r}. Give its message id.")
    if in_file:
        return live or in_file
    is_long = len(given) >= _SHORTEST_START
    found = [each for each in known if is_long and each.id.startswith(given.upper())]
    if len(found) > 1:
        raise InputError(f"Several payments have an id that starts with {given!r}.")
    return found
