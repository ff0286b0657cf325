"""A book's inbox: bank reports are booked from it, and then move to its folder `done`."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from flows.outcomes.change import Change
from flows.outcomes.payments import InboxRead, Reconciled
from flows.service.access import Right, require
from flows.service.caller import Caller
from flows.service.events import new_event
from flows.service.names import accounts_of
from flows.service.reconcile import ReconcileRequest, reconcile
from graphops.bank import BankReport, read_bank_report
from graphops.bank.accounts import Accounts
from graphops.bookkeeping.exceptions import BANK_FILE
from graphops.bookkeeping.records import ExceptionRecord
from graphops.errors import InputError
from graphops.files.write.folder import sha256_of
from graphops.store import book_lock

DONE_FOLDER = "done"
_STILL_ARRIVING = (".part", ".filepart", ".tmp", ".crdownload")


@dataclass(frozen=True, kw_only=True)
class InboxRequest:
    """`accounts` default to the book's. A dry run books nothing, and moves no file."""

    book: str
    accounts: Accounts | None = None
    dry_run: bool = False


def reconcile_inbox(caller: Caller, request: InboxRequest) -> InboxRead:
    """Book what can be read. Any other file stays, as an exception."""
    book, dry_run = request.book, request.dry_run
    require(caller, book, Right.CHANGE)
    inbox = caller.settings.book(book).inbox
    if not inbox:
        raise InputError(
            f"The book {book!r} has no inbox. Set `inbox` in its table of "
            f"{caller.settings.config_file}."
        )
    accounts = accounts_of(caller, book, request.accounts)
    refused: dict[str, str] = {}

    def book_reports(reports: dict[Path, BankReport]) -> list[Reconciled]:
        """Book them together, or else one by one, so that a bad file stops no other."""
        together = ReconcileRequest(
            book=book, reports=list(reports.values()), accounts=accounts, dry_run=dry_run
        )
        try:
            done = reconcile(caller, together)
        except InputError as error:
            if len(reports) > 1:
                return [done for path in reports for done in book_reports({path: reports[path]})]
            refused.update(dict.fromkeys((path.name for path in reports), str(error)))
            return []
        for path in () if dry_run else reports:
            _put_away(path, digests[path])
        return [done]

    with book_lock(caller.store, book):
        reports, digests = {}, {}
        for path in _waiting(inbox, refused):
            try:
                digests[path] = sha256_of(path)
                reports[path] = read_bank_report(path)
            except (InputError, OSError) as error:
                refused[path.name] = str(error)
        booked = book_reports(reports) if reports else []
        refusals = None if dry_run else _raise_for_refused(caller, book, refused)
    return InboxRead(bool(reports), tuple(booked), refused, refusals)


def _raise_for_refused(caller: Caller, name: str, refused: dict[str, str]) -> Change:
    """Keep an exception for each file of the inbox that cannot be read, and for no other."""
    subjects = {f"inbox {file}": cause for file, cause in refused.items()}
    with new_event(caller, name, "reconcile", "refused files") as book:
        for record in book.open_exceptions([BANK_FILE]):
            if record.source == "inbox" and record.subject not in subjects:
                book.clear_exception(record.kind, record.subject)
        for subject, cause in subjects.items():
            detail = f"Nothing was booked from a file in the inbox. {cause}"
            record = ExceptionRecord("", BANK_FILE, subject, detail, source="inbox")
            book.raise_exception(record, cause)
    return Change.of(book)


def _waiting(inbox: Path, refused: dict[str, str]) -> list[Path]:
    try:
        paths = sorted(inbox.iterdir())
    except OSError as error:
        refused[""] = f"The inbox {inbox} cannot be read: {error.strerror}."
        return []
    return [
        path
        for path in paths
        if path.is_file()
        and not path.name.startswith(".")
        and path.suffix.lower() not in _STILL_ARRIVING
    ]


def _put_away(path: Path, digest: str) -> None:
    """A file that stays, because it has changed or cannot be moved, is harmless to read again."""
    with suppress(OSError):
        target = path.parent / DONE_FOLDER / path.name
        target.parent.mkdir(exist_ok=True)
        if os.path.lexists(target):
            target = target.with_stem(f"{path.stem}-{digest[:8]}")
        if sha256_of(path) == digest:
            path.replace(target)
