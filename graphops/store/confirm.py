"""Confirming: book a run's set-offs and the payments really made against invoices and cash."""

import datetime as dt
import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from graphops.arrays import Ints
from graphops.errors import InputError
from graphops.money import format_minor
from graphops.store.archive import read_archive
from graphops.store.booking import cash_after, falls_within, share_out
from graphops.store.changes import Step, book_lock, commit_change
from graphops.store.columns import positions_in
from graphops.store.connection import Store
from graphops.store.matching import new_payments, whole_periods
from graphops.store.runs import (
    PAYMENT,
    Run,
    get_run,
    read_injections,
    read_payments,
    require_whole,
)
from graphops.store.tables import ACCOUNT, PAIR, BookTables, periods_ahead, read_book

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Confirmed:
    """How many set-offs and payments were booked, and how many had been before."""

    run_id: str
    set_offs: int
    payments: int
    repeats: int

    def __str__(self) -> str:
        text = (
            f"Run {self.run_id}: booked {self.set_offs:,} set-offs and {self.payments:,} payments."
        )
        return f"{text} {self.repeats:,} payments had been booked before." if self.repeats else text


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
        planned = read_payments(store, run, tables.entities)
        injections = read_injections(store, run)
        if payments is None:
            new, reported = whole_periods(planned, named), planned["period"].isin(named).sum()
            what = f"period {', '.join(map(str, named))}" if named else "set-off"
        else:
            new = new_payments(store, run, planned, payments, tables.decimals, source)
            reported, what = (payments["amount_minor"] > 0).sum(), source
            injections = injections.merge(
                new.assign(entity=new["debtor"])[ACCOUNT].drop_duplicates()
            )
        injections = injections[
            ~injections["booked"] & (injections["period"] <= max(named, default=0))
        ]
        through = max([run.confirmed_period, *named])
        repeats = int(reported) - len(new)
        if (
            run.set_off_confirmed
            and through == run.confirmed_period
            and new.empty
            and injections.empty
        ):
            return Confirmed(run.id, 0, 0, repeats)
        if not run.latest and not allow_superseded:
            raise InputError(
                f"The run {run.id} has been superseded by a later plan. If its payments were "
                "really made, add --allow-superseded, and then plan again."
            )
        settling, set_offs = _settle_invoices(
            tables, read_archive(store, run, "invoices"), run, new
        )
        cash = _move_cash(tables, run, through, new, injections, keep_cash)
        if not (keep_cash or run.set_off_confirmed):
            _warn_of_newer_cash(tables, read_archive(store, run, "cash"))
        record = {
            "confirmed_period": through,
            "by": by,
            "at": dt.datetime.now(dt.UTC).isoformat(timespec="seconds"),
            "what": what,
            "set_offs": set_offs,
            "payments": len(new),
            "superseded": not run.latest,
        }
        steps = [settling, *cash, *_record(new, run, tables.version + 1, record)]
        commit_change(lease, tables, steps, max(tables.period, run.book_period + through))
    return Confirmed(run.id, set_offs, len(new), repeats)


def _require_confirmable(run: Run, periods: list[int]) -> None:
    require_whole(run)
    if run.what_if:
        raise InputError(f"The run {run.id} is a what-if, and cannot be confirmed.")
    for period in periods:
        if not 1 <= period <= len(run.dates):
            raise InputError(f"The run {run.id} has periods 1 to {len(run.dates)}, not {period}.")


def _settle_invoices(
    tables: BookTables, statement: pd.DataFrame, run: Run, payments: pd.DataFrame
) -> tuple[Step, int]:
    """Also return how many invoices are set off."""
    invoices = tables.invoices
    row = positions_in(statement["id"], invoices["id"])
    in_plan = row >= 0
    same_parties = (
        invoices.loc[in_plan, PAIR].to_numpy() == statement[PAIR].to_numpy()[row[in_plan]]
    )
    row[np.flatnonzero(in_plan)[~same_parties.all(axis=1)]] = -1
    open_minor = invoices["open_minor"].to_numpy().copy()
    set_offs = 0
    if not run.set_off_confirmed:
        _require_room_for_set_off(statement, row, open_minor)
        open_minor -= _of_rows(statement["set_off_minor"], row)
        set_offs = int((statement["set_off_minor"] > 0).sum())
    # A payment goes to the invoices it was planned for, and only then to the pair's others.
    unplanned = _of_rows(statement["paid_minor"], row) == 0
    queue = invoices.assign(unplanned=unplanned, rank=np.where(unplanned, 0, row), room=open_minor)
    queue = queue[~(unplanned & invoices["hold"])].sort_values(
        [*PAIR, "unplanned", "rank", "arrival_period", "due_date", "id"]
    )
    _require_room_for_payments(queue, payments, tables)
    open_minor[queue.index] -= share_out(payments, queue, queue["room"].to_numpy())
    settled = invoices[["edge"]].assign(open_minor=open_minor)
    return Step("settle_invoices", settled[open_minor != invoices["open_minor"]]), set_offs


def _of_rows(column: "pd.Series[int]", row: Ints) -> Ints:
    """The values at `row`, with 0 for the row -1."""
    return np.append(column.to_numpy(dtype=np.int64), 0)[row]


def _require_room_for_set_off(statement: pd.DataFrame, row: Ints, open_minor: Ints) -> None:
    room = np.zeros(len(statement), dtype=np.int64)
    room[row[row >= 0]] = open_minor[row >= 0]
    for name in statement.loc[statement["set_off_minor"] > room, "id"]:
        raise InputError(
            f"The liability {name!r} now has less open than this plan sets off. "
            "Plan again. Nothing was booked."
        )


def _require_room_for_payments(
    queue: pd.DataFrame, payments: pd.DataFrame, tables: BookTables
) -> None:
    moves = pd.concat(
        [queue[[*PAIR, "room"]], payments[PAIR].assign(room=-payments["amount_minor"])]
    )
    left = moves.groupby(PAIR, as_index=False)[["room"]].sum()
    for debtor, creditor, currency, room in left[left["room"] < 0].itertuples(index=False):
        raise InputError(
            f"{debtor!r} would pay {creditor!r} {format_minor(-room, tables.decimals[currency])} "
            f"{currency} more than it now owes. Nothing was booked."
        )


def _move_cash(
    tables: BookTables,
    run: Run,
    through: int,
    payments: pd.DataFrame,
    injections: pd.DataFrame,
    keep_cash: bool,
) -> list[Step]:
    """The outside flows of the confirmed periods are booked along with the payments."""
    flows = tables.cash_flows[~tables.cash_flows["booked"]]
    flows = flows.assign(period=periods_ahead(flows, "period", run.book_period))
    flows = flows[falls_within(flows, run, through)]
    booked = Step("mark_booked", pd.concat([flows[["edge"]], injections[["edge"]]]))
    if keep_cash or tables.cash.empty:
        return [booked]
    after = cash_after(tables.cash, payments, flows, injections)
    for entity, currency, cash in after[after["cash_minor"] < 0].itertuples(index=False):
        raise InputError(
            f"This would leave {entity!r} with {format_minor(cash, tables.decimals[currency])} "
            f"{currency}. Confirm its receipts first or load its cash; if the book's balances "
            "include these payments already, add --keep-cash. Nothing was booked."
        )
    held = after.merge(tables.cash, on=ACCOUNT, suffixes=("", "_before"))
    moved = held[held["cash_minor"] != held["cash_minor_before"]]
    opened = after.merge(tables.cash[ACCOUNT], how="left_anti", on=ACCOUNT)
    return [booked, Step("move_cash", moved[["edge", "cash_minor"]]), Step("open_accounts", opened)]


def _warn_of_newer_cash(tables: BookTables, planned_with: pd.DataFrame) -> None:
    both = tables.cash.merge(planned_with, on=ACCOUNT, suffixes=("", "_then"))
    if (both["cash_minor"] != both["cash_minor_then"]).any():
        _log.warning(
            "Cash has changed since this plan was made, and the payments are booked on top of "
            "it. If it included them already, load it again with --restate-cash."
        )


def _record(payments: pd.DataFrame, run: Run, version: int, facts: dict[str, object]) -> list[Step]:
    """A confirmation and its payments share the version that they give the book."""
    paid = payments[[*PAYMENT, "amount_minor", "whole_period"]].assign(
        reference=payments["reference"].where(payments["reference"] != ""),
        run_id=run.id,
        book_version=version,
    )
    totals = payments.groupby("edge", as_index=False).agg(
        before=("confirmed_minor", "first"), now=("amount_minor", "sum")
    )
    return [
        Step("add_paid", paid),
        Step("mark_confirmed", totals.assign(confirmed_minor=totals["before"] + totals["now"])),
        Step("add_confirmation", pd.DataFrame([facts]).assign(run_id=run.id, book_version=version)),
    ]
