"""Confirming: book a run's set-offs and the payments really made against invoices and cash."""

import datetime as dt
import logging
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from graphops.errors import InputError
from graphops.messages import counted
from graphops.money import format_minor
from graphops.store.book.tables import ACCOUNT, BookTables, periods_ahead, read_book
from graphops.store.booking import cash_after, falls_within
from graphops.store.connection import Store
from graphops.store.matching import new_payments, whole_periods
from graphops.store.runs import (
    PAYMENT,
    Run,
    get_run,
    read_injections,
    read_planned_payments,
    require_whole,
)
from graphops.store.runs.archive import read_archive
from graphops.store.settling import settle_invoices
from graphops.store.transactions import Step, book_lock, commit_change

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Confirmed:
    """How many set-offs and payments were booked, and how many had been before."""

    run_id: str
    set_offs: int
    payments: int
    repeats: int

    def __str__(self) -> str:
        booked = f"{counted(self.set_offs, 'set-off')} and {counted(self.payments, 'payment')}"
        skipped = f" Skipped {counted(self.repeats, 'payment')} booked before."
        return f"Run {self.run_id}: booked {booked}.{skipped if self.repeats else ''}"


@dataclass(frozen=True, eq=False)
class _Due:
    """What a confirmation has to book, and the run's last confirmed period once it has."""

    payments: pd.DataFrame
    injections: pd.DataFrame
    through: int
    what: str
    repeats: int

    def adds_nothing_to(self, run: Run) -> bool:
        no_money = self.payments.empty and self.injections.empty
        return no_money and run.set_off_confirmed and self.through == run.confirmed_period


def confirm(
    store: Store,
    run: Run,
    *,
    by: str,
    periods: Sequence[int] = (),
    payments: pd.DataFrame | None = None,
    source: str = "payments",
    allow_superseded: bool = False,
    keep_cash: bool = False,
) -> Confirmed:
    """Book the set-offs, and either all payments of `periods` or the given `payments`.

    `payments` has `period, debtor, creditor, currency, amount_minor, reference, row`, and `source`
    names it in errors and in the record. What was booked before is skipped. With `keep_cash`, the
    book's balances are taken to include these payments already.
    """
    with book_lock(store, run.book) as lease:
        run = get_run(store, run.id, run.book)
        named = sorted({*periods, *([] if payments is None else payments["period"].tolist())})
        _require_confirmable(run, named)
        tables = read_book(store, run.book)
        due = _not_yet_booked(store, run, tables, named, payments, source)
        if due.adds_nothing_to(run):
            return Confirmed(run.id, 0, 0, due.repeats)
        if not run.latest and not allow_superseded:
            raise InputError(
                f"The run {run.id} has been superseded by a later plan. If its payments were "
                "really made, add --allow-superseded, and then plan again."
            )
        statement = read_archive(store, run, "invoices")
        settling, set_offs = settle_invoices(tables, statement, run, due.payments)
        cash = _move_cash(tables, run, due, keep_cash)
        if not (keep_cash or run.set_off_confirmed):
            _warn_of_newer_cash(tables, read_archive(store, run, "cash"))
        steps = [settling, *cash, *_record(due, run, tables.version + 1, by, set_offs)]
        commit_change(lease, tables, steps, max(tables.period, run.book_period + due.through))
    return Confirmed(run.id, set_offs, len(due.payments), due.repeats)


def _not_yet_booked(
    store: Store,
    run: Run,
    tables: BookTables,
    periods: list[int],
    made: pd.DataFrame | None,
    source: str,
) -> _Due:
    planned = read_planned_payments(store, run, tables.entities)
    injections = read_injections(store, run)
    injections = injections[injections["period"] <= max(periods, default=0)]
    if made is None:
        new, reported = whole_periods(planned, periods), planned["period"].isin(periods).sum()
        what = f"period {', '.join(map(str, periods))}" if periods else "set-off"
    else:
        new = new_payments(store, run, planned, made, tables.decimals, source)
        reported, what = (made["amount_minor"] > 0).sum(), source
        payers = new.assign(entity=new["debtor"])[ACCOUNT].drop_duplicates()
        injections = injections.merge(payers)
    through = max([run.confirmed_period, *periods])
    return _Due(new, injections[~injections["booked"]], through, what, int(reported) - len(new))


def _require_confirmable(run: Run, periods: list[int]) -> None:
    require_whole(run)
    if run.what_if:
        raise InputError(f"The run {run.id} is a what-if, and cannot be confirmed.")
    for period in periods:
        if not 1 <= period <= len(run.dates):
            raise InputError(f"The run {run.id} has periods 1 to {len(run.dates)}, not {period}.")


def _move_cash(tables: BookTables, run: Run, due: _Due, keep_cash: bool) -> list[Step]:
    """The outside flows of the confirmed periods are booked along with the payments."""
    flows = tables.cash_flows[~tables.cash_flows["booked"]]
    flows = flows.assign(period=periods_ahead(flows, "period", run.book_period))
    flows = flows[falls_within(flows, run, due.through)]
    booked = Step("mark_booked", pd.concat([flows[["edge"]], due.injections[["edge"]]]))
    if keep_cash or tables.cash.empty:
        return [booked]
    after = cash_after(tables.cash, due.payments, flows, due.injections)
    for entity, currency, cash in after[after["cash_minor"] < 0].itertuples(index=False):
        raise InputError(
            f"This would leave {entity!r} with {format_minor(cash, tables.decimals[currency])} "
            f"{currency}. Confirm its receipts first or load its cash; if the book's balances "
            "include these payments already, add --keep-cash. Nothing was booked."
        )
    accounts = after.merge(tables.cash, on=ACCOUNT, suffixes=("", "_before"))
    moved = accounts[accounts["cash_minor"] != accounts["cash_minor_before"]]
    opened = after.merge(tables.cash[ACCOUNT], how="left_anti", on=ACCOUNT)
    return [booked, Step("move_cash", moved[["edge", "cash_minor"]]), Step("open_accounts", opened)]


def _warn_of_newer_cash(tables: BookTables, planned_with: pd.DataFrame) -> None:
    both = tables.cash.merge(planned_with, on=ACCOUNT, suffixes=("", "_then"))
    if (both["cash_minor"] != both["cash_minor_then"]).any():
        _log.warning(
            "Cash has changed since this plan was made, and the payments are booked on top of "
            "it. If it included them already, load it again with --restate-cash."
        )


def _record(due: _Due, run: Run, version: int, by: str, set_offs: int) -> list[Step]:
    """A confirmation and its payments share the version that they give the book."""
    payments = due.payments
    confirmation = {
        "run_id": run.id,
        "book_version": version,
        "confirmed_period": due.through,
        "by": by,
        "at": dt.datetime.now(dt.UTC).isoformat(timespec="seconds"),
        "what": due.what,
        "set_offs": set_offs,
        "payments": len(payments),
        "superseded": not run.latest,
    }
    paid = payments[[*PAYMENT, "amount_minor", "whole_period"]].assign(
        reference=payments["reference"].where(payments["reference"] != ""),
        run_id=run.id,
        book_version=version,
    )
    by_edge = payments.groupby("edge")
    totals = by_edge["confirmed_minor"].first() + by_edge["amount_minor"].sum()
    return [
        Step("add_paid", paid),
        Step("mark_confirmed", totals.reset_index(name="confirmed_minor")),
        Step("add_confirmation", pd.DataFrame([confirmation])),
    ]
