"""Confirming a run's set-offs and the payments really made."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

from graphops.bookkeeping import confirmation
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.records import Payment
from graphops.bookkeeping.reported import Made, Request
from graphops.calendar import Timetable
from graphops.errors import InputError
from graphops.messages import counted
from graphops.store.book.changing import changing, remarks
from graphops.store.book.reading import History
from graphops.store.connection import Store
from graphops.store.runs import Run, list_runs
from graphops.store.runs.archive import read_plan_record

_UNANSWERED_PERIODS = """
UNWIND $periods AS period
WITH period WHERE EXISTS { ()-[:PAYS {run_id: $run, period: period}]->() }
    AND NOT EXISTS { ()-[:PAID {run_id: $run, period: period}]->() }
    AND NOT EXISTS {
        ()-[x:INSTRUCTS {run_id: $run, period: period}]->()
        WHERE x.status IN ['cancelled', 'rejected']
    }
RETURN period, EXISTS { ()-[:INSTRUCTS {run_id: $run, period: period, status: 'released'}]->() }
    AS is_in_flight
"""


@dataclass(frozen=True)
class Confirmed:
    """How many set-offs and payments were booked, and how many had been before."""

    run_id: str
    set_offs: int
    payments: int
    repeats: int
    details: list[str]

    def __str__(self) -> str:
        booked = f"{counted(self.set_offs, 'set-off')} and {counted(self.payments, 'payment')}"
        skipped = f" Skipped {counted(self.repeats, 'payment')} booked before."
        first = f"Run {self.run_id}: booked {booked}.{skipped if self.repeats else ''}"
        return "\n".join([first, *self.details])


def confirm(
    store: Store,
    run: Run,
    *,
    by: str,
    periods: Sequence[int] = (),
    payments: pd.DataFrame | None = None,
    source: str = "payments",
    allow_superseded: bool = False,
    allow_unplanned: bool = False,
    keep_cash: bool = False,
    without_set_off: bool = False,
) -> Confirmed:
    """Book the set-offs, and either all payments of `periods` or the given `payments`.

    `payments` is as `read_payments` gives it, and `source` names it in errors and in the record.
    With `keep_cash`, the book's balances are taken to include these payments already.
    """
    if run.what_if:
        raise InputError(f"The run {run.id} is a what-if, and cannot be confirmed.")
    plan, made = read_plan_record(store, run), None if payments is None else _made(payments)
    request = Request(
        periods=periods,
        payments=made,
        source=source,
        allow_superseded=allow_superseded,
        allow_unplanned=allow_unplanned,
        keep_cash=keep_cash,
        without_set_off=without_set_off,
    )
    history = History(
        runs=[run.id],
        since=min((row.date for row in made or () if row.date), default=None),
        after_version=run.book_version,
        names=[row.reference for row in made or () if row.reference],
    )
    what = f"period {', '.join(map(str, sorted(set(periods))))}" if periods else "set-off"
    with changing(
        store, run.book, "confirm", by, what if made is None else source, history
    ) as book:
        done = confirmation.confirm(book, plan, request)
    details = [*amounts_by_day(book, done.booked), *map(str, remarks(book))]
    if done.booked or done.set_offs:
        details.append(f"This is {book.event.id}: `clearing reverse {book.event.id}` undoes it.")
    return Confirmed(run.id, done.set_offs, len(done.booked), done.repeats, details)


def amounts_by_day(book: Book, payments: Sequence[Payment]) -> list[str]:
    amounts, counts = Counter[tuple[dt.date, str]](), Counter[tuple[dt.date, str]]()
    for each in (each for each in payments if each.role != "netted"):
        amounts[each.date, each.currency] += abs(each.amount_minor)
        counts[each.date, each.currency] += 1
    return [
        f"  {day}: {book.money(amount, currency)} in {counted(counts[day, currency], 'payment')}"
        for (day, currency), amount in sorted(amounts.items())
    ]


def require_latest_is_meant(store: Store, latest: Run, periods: Sequence[int]) -> None:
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
        for found in store.read(_UNANSWERED_PERIODS, run=run.id, periods=past):
            period, flag = found["period"], "" if found["is_in_flight"] else " --allow-superseded"
            raise InputError(
                f"The latest plan pays on {ahead[0]}, which is still to come, and nothing is "
                f"confirmed of {run.dates[period - 1]} in the run {run.id}. For that day, use "
                f"`clearing confirm {run.id} --period {period}{flag}`. If you do mean the latest "
                f"plan, name it: {latest.id}. Nothing was booked."
            )
        return


def _made(payments: pd.DataFrame) -> list[Made]:
    return [
        Made(
            row["row"],
            (row["debtor"], row["creditor"], row["currency"]),
            row["amount_minor"],
            row["period"],
            None if pd.isna(row.get("date")) else row["date"].date(),
            "" if pd.isna(row["reference"]) else row["reference"],
        )
        for row in payments.to_dict("records")
    ]
