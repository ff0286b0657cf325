"""`clearing load` and `clearing confirm`: the two commands that change a book."""

import getpass
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import pandas as pd
from cyclopts import Parameter

from flows.cli.input_flags import (
    NO_FORMAT_FLAGS,
    NO_INPUT_FLAGS,
    FormatFlags,
    InputFlags,
    print_note,
)
from flows.cli.switch import Switch
from flows.nightly.own_graph import load_own_graph
from flows.servers.neo4j import open_store
from flows.settings import DEFAULT_BOOK, load_settings
from graphops import store as books
from graphops.errors import InputError
from graphops.files.read import read_payments
from graphops.messages import printable


def load(
    liabilities: Path | None = None,
    /,
    *,
    book: str = DEFAULT_BOOK,
    replace: Switch = False,
    restate_cash: Switch = False,
    inputs: InputFlags = NO_INPUT_FLAGS,
) -> None:
    """Add or update a book's liabilities, cash and cash flows, without planning.

    Parameters
    ----------
    liabilities
        A file of liabilities. With no file at all, the book's configured queries are read.
    book
        The book to load into.
    replace
        Take each file as complete, and withdraw from the book what it lacks.
    restate_cash
        Set the cash even though it is the same as when last loaded.
    """
    settings = load_settings()
    files = [path for path in (liabilities, inputs.cash, inputs.cash_flows) if path]
    section = settings.book(book)
    if not (files or section.liabilities_query or section.cash_query):
        raise InputError("Give a file of liabilities, --cash or --cash-flows.")
    _require_files(files)
    with open_store(settings) as store:
        if not files:
            print(load_own_graph(store, book, section, restate_cash=restate_cash))
            return
        ledger = inputs.read(liabilities, books.book_decimals(store, book))
        loaded = books.load_ledger(
            store,
            book,
            ledger,
            replace=replace and liabilities is not None,
            replace_cash=replace,
            restate_cash=restate_cash,
        )
    print(loaded)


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
    formats: FormatFlags = NO_FORMAT_FLAGS,
) -> None:
    """Book a run's set-offs and the payments really made, each exactly once.

    Parameters
    ----------
    run
        The run's id, the start of it, or `latest`.
    period
        A period whose payments were all made; may be repeated. With --payments, the file's period.
    payments
        A file of the payments made: debtor, creditor, amount, and optionally period, currency and
        reference.
    set_off_only
        Book the set-offs and no payment.
    book
        The book whose `latest` run is meant.
    by
        Who confirms (the user who is logged in).
    allow_superseded
        Confirm although the book has a later plan.
    keep_cash
        Leave cash as it is, because the balances loaded since include these payments.
    """
    if set_off_only == bool(period or payments):
        raise InputError("Say what was made: --period N or --payments FILE, or --set-off-only.")
    _require_files([payments] if payments else [])
    with open_store(load_settings()) as store:
        found = books.get_run(store, run, book)
        made = None
        if payments:
            decimals = books.book_decimals(store, found.book)
            made = read_payments(payments, decimals, formats.options(), on_note=print_note)
            made = _with_periods(made, payments, period)
        confirmed = books.confirm(
            store,
            found,
            by=by or _user(),
            periods=period,
            payments=made,
            source=printable(str(payments)),
            allow_superseded=allow_superseded,
            keep_cash=keep_cash,
        )
    print(confirmed)


def _require_files(paths: list[Path]) -> None:
    """A slip in a file's name should not cost the start of a server."""
    for path in paths:
        if not path.exists():
            raise InputError(f"{printable(str(path))}: no such file.")


def _with_periods(made: pd.DataFrame, file: Path, periods: tuple[int, ...]) -> pd.DataFrame:
    if len(set(periods)) == 1:
        made = made.assign(period=made["period"].replace(0, periods[0]))
    stray = ~made["period"].isin(periods) if periods else made["period"] == 0
    for row, period in made.loc[stray, ["row", "period"]].itertuples(index=False):
        cause = (
            f"period {period} is not a --period given"
            if period
            else "give its period, in a column or as one --period"
        )
        raise InputError(f"{printable(str(file))}, row {row}: {cause}. Nothing was booked.")
    return made


def _user() -> str:
    with suppress(OSError, KeyError):
        return getpass.getuser()
    raise InputError("This process has no user name. Say who confirms with --by.")
