"""The checks on single rows, which make the later sums safe."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from graphops.arrays import Flags, positions_in
from graphops.calendar import Timetable
from graphops.ledger import Ledger
from graphops.money import MAX_TOTAL_MINOR
from graphops.policy import Policy
from graphops.verify.numbering import forbid, require

_PARTS = ["set_off_minor", "paid_minor", "remaining_minor"]


def matched_statement(ledger: Ledger, statement: pd.DataFrame, policy: Policy) -> pd.DataFrame:
    """The ledger's invoices, each with the three parts that the statement splits it into."""
    _require_whole(statement, ["amount_minor", *_PARTS], "statement")
    owed, ids = ledger.liabilities, statement["id"]
    row = positions_in(owed["id"], ids)
    forbid(row < 0, lambda at: f"The liability {ids.iloc[at]!r} is not in the ledger.")
    forbid(pd.Index(row).duplicated(), lambda at: f"{ids.iloc[at]!r} is in the statement twice.")
    require(len(row) == len(owed), f"The statement lacks {len(owed) - len(row):,} liabilities.")
    invoices = owed.take(row).set_axis(statement.index)
    for column in ("debtor", "creditor", "currency", "amount_minor"):
        fault = f"has another {column.removesuffix('_minor')} than in the ledger."
        forbid_rows(ids, invoices[column] != statement[column], fault)
    amount = invoices["amount_minor"]
    for part in _PARTS:
        forbid_rows(ids, ~statement[part].between(0, amount), f"has its {part} out of range.")
    set_off, paid, remaining = (statement[part] for part in _PARTS)
    forbid_rows(ids, set_off + paid + remaining != amount, "does not add up.")
    forbid_rows(ids, invoices["hold"] & (remaining != amount), "is on hold, but is settled.")
    is_later = due_after_cut_off(invoices, policy)
    forbid_rows(ids, is_later & (remaining != amount), "is due after the cut-off, but is settled.")
    if policy.constraints.undated_due:
        first_day = pd.Timestamp(Timetable.of(policy).start_date)
        invoices = invoices.fillna({"due_date": first_day})
    if "period" in statement:
        _require_whole(statement, ["period"], "statement")
        invoices = invoices.assign(period=statement["period"])
    return invoices.assign(
        set_off_minor=set_off,
        paid_minor=paid,
        remaining_minor=remaining,
        hold=invoices["hold"] | is_later,
    )


def due_after_cut_off(invoices: pd.DataFrame, policy: Policy) -> Flags:
    due, due_by = invoices["due_date"].to_numpy("datetime64[D]"), policy.constraints.due_by
    if due_by == "month-end":
        month = np.datetime64(Timetable.of(policy).dates(1)[0], "M")
        return np.asarray(due.astype("datetime64[M]") > month)
    return np.asarray(due > np.datetime64(due_by, "D"))


def require_movements(
    table: pd.DataFrame, noun: str, currencies: Collection[str], policy: Policy
) -> None:
    """Require that each row is positive and within the horizon, and that the rows can be summed."""
    if table.empty:
        return
    _require_whole(table, ["period", "amount_minor"], f"{noun}s")
    for faulty, fault in (
        (table["amount_minor"] <= 0, "is not positive"),
        (~table["period"].between(1, policy.periods), "lies outside the horizon"),
        (~table["currency"].isin(list(currencies)), "is in a currency that nobody owes"),
    ):
        first = table[faulty].head(1).to_dict("records")
        require(not first, f"A {noun} {fault}: {first}.")
    totals = table["amount_minor"].astype(float).groupby(table["currency"]).sum()
    require(totals.max() <= 4 * MAX_TOTAL_MINOR, f"The {noun}s add up to more than is possible.")


def _require_whole(table: pd.DataFrame, columns: list[str], what: str) -> None:
    for column in columns:
        require(table[column].dtype == "int64", f"The column {column} of the {what} is not whole.")


def forbid_rows(ids: "pd.Series[str]", faulty: ArrayLike, fault: str) -> None:
    forbid(faulty, lambda at: f"The liability {ids.iloc[at]!r} {fault}")
