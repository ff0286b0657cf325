"""What a user may type to name a run, an event, a payment or a bank file."""

import re
from collections.abc import Sequence
from pathlib import PurePath

from flows.service.access import Right, require
from flows.service.caller import Caller
from graphops.bank.accounts import Accounts, read_accounts
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.history import History
from graphops.bookkeeping.records import Instruction
from graphops.errors import InputError, NotFoundError
from graphops.store import Run, get_run
from graphops.store.book.directory import require_book
from graphops.store.book.lookups import runs_with
from graphops.store.connection import Store

_SHORTEST_START = 8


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
