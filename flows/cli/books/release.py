"""`clearing release` and `clearing cancel`."""

from pathlib import Path

from flows.cli.flags import Switch, require_files
from flows.service import cancel as cancelling
from flows.service import release as releasing
from flows.service.caller import connected
from flows.settings import DEFAULT_BOOK, acting_user
from flows.text.front_ends import COMMAND_LINE
from flows.text.payments import cancellation_text, release_text
from graphops.bank.accounts import read_accounts
from graphops.bank.pain001 import PainVersion


def release(
    run: str,
    /,
    *,
    period: int,
    accounts: Path | None = None,
    encoding: str = "",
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
        encoding: The code page of the accounts file, if it is not Unicode, such as cp1250.
        out: The bank files go to its folder pain001 (the book's outbox).
        pain_version: The version of pain.001.001 that the banks take (the book's, or 09).
        book: The book whose `latest` run is meant.
        by: Who releases (the user who is logged in).
        dry_run: Show what would be sent, and change nothing.
    """
    require_files([accounts] if accounts else [])
    request = releasing.ReleaseRequest(
        book=book,
        run=run,
        any_book=True,
        period=period,
        accounts=read_accounts(accounts, encoding) if accounts else None,
        out=out,
        pain_version=pain_version,
        dry_run=dry_run,
    )
    with connected(acting_user(by)) as caller:
        print(release_text(releasing.release(caller, request), COMMAND_LINE))


def cancel(*ids: str, book: str = DEFAULT_BOOK, by: str | None = None) -> None:
    """End payments that never went out, so that their invoices are planned again.

    Args:
        ids: A release such as E12, a bank file's name, or a payment's end-to-end id or its start.
        book: The book that has them.
        by: Who cancels (the user who is logged in).
    """
    request = cancelling.CancelRequest(book=book, ids=ids)
    with connected(acting_user(by)) as caller:
        print(cancellation_text(cancelling.cancel(caller, request), COMMAND_LINE))
