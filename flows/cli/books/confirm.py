"""`clearing confirm`: book the set-offs and payments that were really made."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from flows.cli.flags import (
    NO_FORMAT_FLAGS,
    FormatFlags,
    Switch,
    print_notes,
    require_files,
)
from flows.service import confirm as confirming
from flows.service.caller import connected
from flows.settings import DEFAULT_BOOK, acting_user
from flows.text.front_ends import COMMAND_LINE
from flows.text.payments import confirmation_text
from graphops.messages import printable


def confirm(
    run: str,
    /,
    *,
    period: Annotated[tuple[int, ...], Parameter(negative=(), show_default=False)] = (),
    payments: Path | None = None,
    set_off_only: Switch = False,
    book: str = DEFAULT_BOOK,
    by: str | None = None,
    allow_superseded: Switch = False,
    keep_cash: Switch = False,
    unplanned: Switch = False,
    without_set_off: Switch = False,
    formats: FormatFlags = NO_FORMAT_FLAGS,
) -> None:
    """Book a run's set-offs and the payments really made, each exactly once.

    Args:
        run: The run's id, the start of it, or `latest`.
        period: A period whose payments were all made; may be repeated. With --payments, the file's
            period.
        payments: A file of the payments made: debtor, creditor, amount, and optionally period,
            date, currency and reference.
        set_off_only: Book the set-offs and no payment.
        book: The book whose `latest` run is meant.
        by: Who confirms (the user who is logged in).
        allow_superseded: Confirm although the book has a later plan.
        keep_cash: Leave cash as it is, because the balances loaded since include these payments.
        unplanned: Also book the rows of --payments that the plan lacks, or that are larger.
        without_set_off: Book the payments alone, as when a set-off's invoice is now on hold.
    """
    request = confirming.ConfirmRequest(
        book=book,
        run=run,
        any_book=True,
        periods=period,
        payments=payments,
        options=formats.options(),
        source=printable(str(payments)),
        set_off_only=set_off_only,
        allow_superseded=allow_superseded,
        allow_unplanned=unplanned,
        keep_cash=keep_cash,
        without_set_off=without_set_off,
    )
    require_files([payments] if payments else [])
    with connected(acting_user(by)) as caller:
        confirmed = confirming.confirm(caller, request)
    print_notes(confirmed.reading_notes)
    print(confirmation_text(confirmed, COMMAND_LINE))
