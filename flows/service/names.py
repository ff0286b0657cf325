"""What a user may type: a text, or the name of a run, an event, an invoice or another item."""

import re
from pathlib import PurePath

from flows.service.access import Right, require
from flows.service.caller import Caller
from graphops.bank.accounts import Accounts, read_accounts
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.indexes import ID_START
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.records import ExceptionRecord, Instruction, Invoice
from graphops.errors import InputError, NotFoundError
from graphops.messages import did_you_mean, some
from graphops.store import Run, get_run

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
    invoice = book.invoices.get(given)
    found = book.invoices.where("number", given)
    alike = [
        other
        for other in found
        if other.open_minor and other.id != given != ""
        if given in (*other.numbers, other.debtor_number, other.creditor_number)
    ]
    others = some((f"{x.id!r} ({x.debtor!r} to {x.creditor!r})" for x in alike), len(alike))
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


def find_instructions(book: Book, given: str) -> list[Instruction]:
    """Those of a release or a bank file, or the one whose id is or starts with the name."""

    def having(index: str, value: str | int) -> list[Instruction]:
        found = book.instructions.where(index, value) if value else []
        return [sent for sent in found if sent.role != "netted"]

    if number := event_number(given):
        return having("release", number)
    if in_file := having("message_id", given):
        return in_file
    in_file = having("file", PurePath(given).name) if given.endswith(".xml") else []
    live = [each for each in in_file if each.status in ("draft", "released")]
    if len({each.message_id for each in live}) > 1:
        raise InputError(f"Several bank files are called {given!r}. Give its message id.")
    if in_file:
        return live or in_file
    alike = having("id_start", given[:ID_START].upper()) if len(given) >= ID_START else []
    found = [each for each in alike if each.id.startswith(given.upper())]
    if len(found) > 1:
        raise InputError(f"Several payments have an id that starts with {given!r}.")
    return found
