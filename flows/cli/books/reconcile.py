"""`clearing reconcile`: book what the banks report."""

from pathlib import Path

from flows.cli.flags import Switch, acting_user, require_files
from flows.nightly.inbox import reconcile_inbox
from flows.servers.neo4j import open_store
from flows.settings import DEFAULT_BOOK, load_settings
from graphops.bank import read_bank_report
from graphops.bank.accounts import read_accounts
from graphops.store.payments import reconcile as reconciling


def reconcile(
    *files: Path,
    accounts: Path | None = None,
    book: str = DEFAULT_BOOK,
    by: str | None = None,
    dry_run: Switch = False,
) -> None:
    """Book bank statements and status reports, each payment once. A bad file books nothing.

    Args:
        files: camt.053, camt.054, pain.002 or MT940 files. With none, the book's inbox is read.
        accounts: A file of entity,iban (the book's), which says whose each statement is.
        book: The book to reconcile.
        by: Who reconciles (the user who is logged in).
        dry_run: Show what would be booked, and change nothing.
    """
    require_files([*files, *([accounts] if accounts else [])])
    settings, user = load_settings(), acting_user(by)
    section = settings.book(book)
    section = section.model_copy(update={"accounts": accounts or section.accounts})
    reports = [read_bank_report(file) for file in files]
    with open_store(settings) as store:
        if reports:
            known = read_accounts(section.accounts) if section.accounts else None
            print(
                reconciling.reconcile(
                    store, book, reports, by=user, accounts=known, dry_run=dry_run
                )
            )
        else:
            print(*reconcile_inbox(store, book, section, by=user, dry_run=dry_run), sep="\n")
    if dry_run:
        print("This was a dry run. Nothing was booked.")
