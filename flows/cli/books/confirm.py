"""`clearing confirm`: book the set-offs and payments that were really made."""

from pathlib import Path
from typing import Annotated

import pandas as pd
from cyclopts import Parameter

import graphops.store
from flows.cli.flags import (
    NO_FORMAT_FLAGS,
    FormatFlags,
    Switch,
    acting_user,
    print_note,
    require_files,
)
from flows.servers.neo4j import open_store
from flows.settings import DEFAULT_BOOK, load_settings
from graphops.errors import InputError
from graphops.files.read import read_payments
from graphops.messages import printable
from graphops.store import book_decimals, get_run
from graphops.store.payments.confirm import require_latest_is_meant
from graphops.store.runs import LATEST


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
    if set_off_only == bool(period or payments):
        raise InputError("Say what was made: --period N or --payments FILE, or --set-off-only.")
    if unplanned and not payments:
        raise InputError("--unplanned needs the file of --payments.")
    if set_off_only and without_set_off:
        raise InputError("Give either --set-off-only or --without-set-off.")
    require_files([payments] if payments else [])
    with open_store(load_settings()) as store:
        found = get_run(store, run, book)
        made = None
        if payments:
            decimals = book_decimals(store, found.book)
            made = read_payments(payments, decimals, formats.options(), on_note=print_note)
            made = _with_periods(made, payments, period, may_lack=unplanned)
        if run == LATEST:
            undated = [] if made is None else made.loc[made["date"].isna(), "period"].tolist()
            require_latest_is_meant(store, found, sorted({*period, *undated}))
        confirmed = graphops.store.confirm(
            store,
            found,
            by=acting_user(by),
            periods=period,
            payments=made,
            source=printable(str(payments)),
            allow_superseded=allow_superseded,
            allow_unplanned=unplanned,
            keep_cash=keep_cash,
            without_set_off=without_set_off,
        )
    print(confirmed)


def _with_periods(
    made: pd.DataFrame, file: Path, periods: tuple[int, ...], *, may_lack: bool
) -> pd.DataFrame:
    """Give a single --period to the rows that have none (0), and refuse rows of other periods."""
    if len(set(periods)) == 1:
        made = made.assign(period=made["period"].replace(0, periods[0]))
    needs_period = made["date"].isna() & (not may_lack)
    is_stray = ~made["period"].isin(periods) & bool(periods)
    stray = is_stray.where(made["period"] > 0, needs_period)
    if stray.any():
        row, period = made.loc[stray, ["row", "period"]].iloc[0]
        cause = (
            f"period {period} is not a --period given"
            if period
            else "give its period, in a column or as one --period, or its date"
        )
        raise InputError(f"{printable(str(file))}, row {row}: {cause}. Nothing was booked.")
    return made
