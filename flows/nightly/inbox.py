"""A book's inbox: bank reports are booked from it, and then move to its folder `done`."""

import os
from contextlib import suppress
from pathlib import Path

from flows.settings import BookSettings
from graphops.bank import BankReport, read_bank_report
from graphops.bank.accounts import read_accounts
from graphops.errors import InputError
from graphops.files.write.folder import sha256_of
from graphops.store import Store, book_lock
from graphops.store.payments.reconcile import note_refused_files, reconcile

DONE_FOLDER = "done"
_STILL_ARRIVING = (".part", ".filepart", ".tmp", ".crdownload")


def reconcile_inbox(
    store: Store, book: str, section: BookSettings, *, by: str, dry_run: bool = False
) -> list[str]:
    """Book what can be read. Any other file stays, as an exception. Returns what to tell."""
    if not section.inbox:
        raise InputError(f"The book {book!r} has no inbox. Give the files, or configure one.")
    accounts = read_accounts(section.accounts) if section.accounts else None
    refused: dict[str, str] = {}

    def book_reports(reports: dict[Path, BankReport]) -> list[str]:
        try:
            done = reconcile(
                store, book, list(reports.values()), by=by, accounts=accounts, dry_run=dry_run
            )
        except InputError as error:
            if len(reports) > 1:
                return [line for each in reports.items() for line in book_reports(dict([each]))]
            refused.update(dict.fromkeys((path.name for path in reports), str(error)))
            return []
        for path in () if dry_run else reports:
            _put_away(path, digests[path])
        return [str(done)]

    with book_lock(store, book):
        reports, digests = {}, {}
        for path in _waiting(section.inbox, refused):
            try:
                digests[path] = sha256_of(path)
                reports[path] = read_bank_report(path)
            except (InputError, OSError) as error:
                refused[path.name] = str(error)
        lines = book_reports(reports) if reports else ["The inbox has no new bank report."]
        if dry_run:
            return [*lines, *refused.values()]
        return [*lines, *note_refused_files(store, book, refused, by=by)]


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
