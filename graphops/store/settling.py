"""Which of a book's open invoices a run's set-offs and payments settle."""

import numpy as np
import pandas as pd

from graphops.arrays import Ints
from graphops.errors import InputError
from graphops.money import format_minor
from graphops.store.book.tables import PAIR, BookTables
from graphops.store.booking import share_out
from graphops.store.columnar import positions_in
from graphops.store.runs import Run
from graphops.store.transactions import Step


def settle_invoices(
    tables: BookTables, statement: pd.DataFrame, run: Run, payments: pd.DataFrame
) -> tuple[Step, int]:
    """Apply the run's set-offs and these payments. Returns the change and the count set off."""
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
