"""Confirming a run's set-offs and the payments really made."""

import datetime as dt
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

from flows.outcomes.change import Change
from flows.outcomes.payments import Confirmed
from flows.service.caller import Caller
from flows.service.events import new_event
from flows.service.log_folder import LogError
from flows.service.names import named_run
from flows.service.release_log import catch_up, keep_plan
from graphops.bookkeeping import confirmation
from graphops.bookkeeping.planning import plan_record
from graphops.bookkeeping.reported import Made, Request
from graphops.calendar import Timetable
from graphops.errors import InputError
from graphops.files.read import ReadOptions, Source, read_payments
from graphops.files.read.options import NO_OPTIONS
from graphops.messages import Note
from graphops.store import Run, Store, book_decimals, list_runs
from graphops.store.runs import LATEST, unanswered_periods
from graphops.store.runs.archive import stored_plan


@dataclass(frozen=True, kw_only=True, eq=False)
class ConfirmRequest:
    """What was made: all payments of `periods`, the listed `payments`, or only the set-offs.

    `payments` are rows, or a table to read with `options`. `source` names them in errors and in
    the book's record. With `keep_cash`, the book's balances include these payments already.
    """

    book: str
    run: str = LATEST
    any_book: bool = False
    periods: Sequence[int] = ()
    payments: Source | list[Made] | None = None
    options: ReadOptions = NO_OPTIONS
    source: str = "payments"
    set_off_only: bool = False
    allow_superseded: bool = False
    allow_unplanned: bool = False
    keep_cash: bool = False
    without_set_off: bool = False

    def __post_init__(self) -> None:
        if self.set_off_only == (bool(self.periods) or self.payments is not None):
            raise InputError("Say what was made.", "what-was-made")
        if self.allow_unplanned and self.payments is None:
            raise InputError("Unplanned payments must be listed.", "unplanned-unlisted")
        if self.set_off_only and self.without_set_off:
            raise InputError("That leaves nothing to book.", "set-off-or-not")


def confirm(caller: Caller, request: ConfirmRequest) -> Confirmed:
    """Book the set-offs and the payments, each exactly once."""
    store, periods = caller.store, request.periods
    catch_up(caller, request.book)
    run = named_run(caller, request.book, request.run, any_book=request.any_book)
    made, reading_notes = _listed_payments(store, run, request)
    if request.run == LATEST:
        undated = (row.period for row in made or () if not row.date)
        _require_latest_is_meant(store, run, sorted({*periods, *undated}))
    if run.what_if:
        raise InputError(f"The run {run.id} is a what-if, and cannot be confirmed.")
    stored = stored_plan(store, run)
    plan = plan_record(*stored, run.id, has_legacy_ids=run.has_legacy_ids)
    reported = Request(
        periods=periods,
        payments=made,
        source=request.source,
        allow_superseded=request.allow_superseded,
        allow_unplanned=request.allow_unplanned,
        keep_cash=request.keep_cash,
        without_set_off=request.without_set_off,
    )
    whole = f"period {', '.join(map(str, sorted(set(periods))))}" if periods else "set-off"
    what = whole if made is None else request.source
    with new_event(caller, run.book, "confirm", what) as book:
        done = confirmation.confirm(book, plan, reported)
        if run.latest and (done.booked or done.set_offs):
            # A log that cannot be written must not stop the booking. It is reported afterwards.
            with suppress(LogError):
                keep_plan(caller, run, *stored)
    booked = tuple(done.booked)
    return Confirmed(Change.of(book), run.id, done.set_offs, booked, done.repeats, reading_notes)


def _listed_payments(
    store: Store, run: Run, request: ConfirmRequest
) -> tuple[list[Made] | None, tuple[Note, ...]]:
    """The request's payments, each with its period, and the notes on reading them."""
    rows, notes = request.payments, list[str]()
    if rows is None:
        return None, ()
    if not isinstance(rows, list):
        decimals = book_decimals(store, run.book)
        rows = _rows_of(read_payments(rows, decimals, request.options, on_note=notes.append))
    return [_with_period(row, request) for row in rows], tuple(map(Note, notes))


def _rows_of(payments: pd.DataFrame) -> list[Made]:
    return [
        Made(
            row["row"],
            (row["debtor"], row["creditor"], row["currency"]),
            row["amount_minor"],
            row["period"],
            None if pd.isna(row["date"]) else row["date"].date(),
            "" if pd.isna(row["reference"]) else row["reference"],
        )
        for row in payments.to_dict("records")
    ]


def _with_period(row: Made, request: ConfirmRequest) -> Made:
    """A row with no period takes the request's only one. A row of another period is refused."""
    periods, place = set(request.periods), f"{request.source}, row {row.row}"
    if not row.period and len(periods) == 1:
        row = row._replace(period=request.periods[0])
    if row.period and periods and row.period not in periods:
        cause = f"{place}: period {row.period} is not one of those given. Nothing was booked."
        raise InputError(cause)
    if not (row.period or row.date or request.allow_unplanned):
        raise InputError(f"{place}: it has no period or date. Nothing was booked.", "no-period")
    return row


def _require_latest_is_meant(store: Store, latest: Run, periods: Sequence[int]) -> None:
    """Refuse `latest` for a day that is still to come, while an earlier run's day has no answer."""
    times = Timetable.of(latest.policy).settlement_times(len(latest.dates))
    ahead = [
        latest.dates[period - 1]
        for period in periods
        if 1 <= period <= len(times) and latest.dates[period - 1] > latest.business_date
        if times[period - 1] > dt.datetime.now(dt.UTC)
    ]
    real = [run for run in list_runs(store, latest.book) if not run.what_if] if ahead else []
    for later, run in pairwise(real):
        # A run that was superseded before its first day never had a day of its own.
        past = [period for period, day in enumerate(run.dates, 1) if day <= later.business_date]
        if not past:
            continue
        for period, is_in_flight in unanswered_periods(store, run, past):
            raise InputError(
                f"The latest plan pays on {ahead[0]}, which is still to come, and nothing is "
                f"confirmed of {run.dates[period - 1]} in the run {run.id}. Nothing was booked.",
                "earlier-day-in-flight" if is_in_flight else "earlier-day-unsent",
                run=run.id,
                period=period,
                latest=latest.id,
            )
        return
