"""`clearing release` and `clearing cancel`."""

from pathlib import Path

from flows.cli.flags import Switch, acting_user, require_files
from flows.servers.neo4j import open_store
from flows.settings import DEFAULT_BOOK, load_settings
from flows.text.payments import cancellation_text, release_text
from graphops.bank.accounts import read_accounts
from graphops.bank.pain001 import PainVersion
from graphops.errors import InputError
from graphops.store import get_run
from graphops.store.payments import release as releases


def release(
    run: str,
    /,
    *,
    period: int,
    accounts: Path | None = None,
    out: Path | None = None,
    pain_version: PainVersion | None = None,
    book: str = DEFAULT_BOOK,
    by: str | None = None,
    dry_run: Switch = False,
) -> None:
    """Book a run's set-offs, put one period's payments in flight, and write their bank files.

    Args:
        run: The run's id, the start of it, or `latest`.
        period: The period to send.
        accounts: A file of entity,iban (the book's). With none, payments are made by hand.
        out: The bank files go to its folder pain001 (the book's outbox).
        pain_version: The version of pain.001.001 that the banks take (the book's, or 09).
        book: The book whose `latest` run is meant.
        by: Who releases (the user who is logged in).
        dry_run: Show what would be sent, and change nothing.
    """
    require_files([accounts] if accounts else [])
    settings = load_settings()
    with open_store(settings) as store:
        found = get_run(store, run, book)
        section = settings.book(found.book)
        accounts, out, files = accounts or section.accounts, out or section.outbox, None
        if accounts and out:
            version = pain_version or section.pain_version
            files = releases.FileOptions(read_accounts(accounts), out, version)
        elif accounts or out:
            missing = "--out, or an outbox for the book" if accounts else "--accounts"
            raise InputError(f"Bank files need {missing}. Nothing was released.")
        released = releases.release(
            store, found, period, by=acting_user(by), files=files, dry_run=dry_run
        )
    print(release_text(released, dry_run=dry_run))


def cancel(*ids: str, book: str = DEFAULT_BOOK, by: str | None = None) -> None:
    """End payments that never went out, so that their invoices are planned again.

    Args:
        ids: A release such as E12, a bank file's name, or a payment's end-to-end id or its start.
        book: The book that has them.
        by: Who cancels (the user who is logged in).
    """
    if not ids:
        raise InputError(
            "Name a release, a bank file or a payment. See `clearing query in-flight`."
        )
    with open_store(load_settings()) as store:
        print(cancellation_text(*releases.cancel(store, book, ids, by=acting_user(by))))
