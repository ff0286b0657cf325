"""`clearing reconcile`: book what the banks report."""

from pathlib import Path

from flows.cli.flags import Switch, require_files
from flows.service import reconcile as reconciling
from flows.service.caller import connected
from flows.service.inbox import InboxRequest, reconcile_inbox
from flows.settings import DEFAULT_BOOK, acting_user
from flows.text.front_ends import COMMAND_LINE
from flows.text.payments import inbox_text, reconciliation_text
from graphops.bank import read_bank_report
from graphops.bank.accounts import read_accounts


def reconcile(
    *files: Path,
    accounts: Path | None = None,
    encoding: str = "",
    book: str = DEFAULT_BOOK,
    by: str | None = None,
    dry_run: Switch = False,
) -> None:
    """Book bank statements and status reports, each payment once. A bad file books nothing.

    Args:
        files: camt.053, camt.054, pain.002 or MT940 files. With none, the book's inbox is read.
        accounts: A file of entity,iban (the book's), which says whose each statement is.
        encoding: The code page of the accounts file, if it is not Unicode, such as cp1250.
        book: The book to reconcile.
        by: Who reconciles (the user who is logged in).
        dry_run: Show what would be booked, and change nothing.
    """
    require_files([*files, *([accounts] if accounts else [])])
    reports = [read_bank_report(file) for file in files]
    known = read_accounts(accounts, encoding) if accounts else None
    with connected(acting_user(by)) as caller:
        if reports:
            request = reconciling.ReconcileRequest(
                book=book, reports=reports, accounts=known, dry_run=dry_run
            )
            print(reconciliation_text(reconciling.reconcile(caller, request), COMMAND_LINE))
        else:
            read = reconcile_inbox(caller, InboxRequest(book=book, accounts=known, dry_run=dry_run))
            print(inbox_text(read, COMMAND_LINE))
