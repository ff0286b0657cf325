"""Matching the payments really made to the planned ones, so that each is booked exactly once."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from graphops.errors import InputError
from graphops.money import format_minor
from graphops.store.book.tables import PAIR
from graphops.store.columnar import FLAG, INTEGER, TEXT, read_frame
from graphops.store.connection import Store
from graphops.store.runs import PAYMENT, Run

_AS_COLUMNS = """
RETURN collect(d.id) AS debtor, collect(c.id) AS creditor, collect(p.currency) AS currency,
    collect(p.period) AS period, collect(p.amount_minor) AS amount_minor,
    collect(coalesce(p.reference, '')) AS reference, collect(p.whole_period) AS whole_period,
    collect(p.run_id) AS run_id
"""
_PAID_IN_RUN = "MATCH (d)-[p:PAID {run_id: $run_id}]->(c)" + _AS_COLUMNS
_PAID_UNDER_REFERENCES = f"""
UNWIND $references AS reference
MATCH (d)-[p:PAID {{reference: reference}}]->(c) USING INDEX p:PAID(reference)
WHERE d.book = $book
{_AS_COLUMNS}
"""
_PAID_TYPES = {
    "debtor": TEXT,
    "creditor": TEXT,
    "currency": TEXT,
    "period": INTEGER,
    "amount_minor": INTEGER,
    "reference": TEXT,
    "whole_period": FLAG,
    "run_id": TEXT,
}
_REFERENCE = ["reference", *PAIR]
_LONGEST_REFERENCE = 1000
_log = logging.getLogger(__name__)


def whole_periods(planned: pd.DataFrame, periods: list[int]) -> pd.DataFrame:
    """What is still unconfirmed of each payment in these periods."""
    rest = planned.assign(
        amount_minor=planned["amount_minor"] - planned["confirmed_minor"],
        reference="",
        whole_period=True,
    )
    return rest[rest["period"].isin(periods) & (rest["amount_minor"] > 0)]


def new_payments(
    store: Store,
    run: Run,
    planned: pd.DataFrame,
    made: pd.DataFrame,
    decimals: Mapping[str, int],
    source: str,
) -> pd.DataFrame:
    """The rows of `made` that are not booked yet, each with its planned payment's `edge`."""

    def refuse(faulty: pd.DataFrame, cause: Callable[[Any], str]) -> None:
        for row in faulty.itertuples():
            raise InputError(
                f"{source}, row {row.row}: the {row.currency} payment from {row.debtor!r} to "
                f"{row.creditor!r} {cause(row)}. Nothing was booked."
            )

    def text(amount_minor: int, currency: str) -> str:
        return format_minor(amount_minor, decimals[currency])

    made = made[made["amount_minor"] != 0].fillna({"reference": ""})
    refuse(made[made["amount_minor"] < 0], lambda _: "is negative")
    named = made[made["reference"] != ""]
    refuse(
        named[named["reference"].str.len() > _LONGEST_REFERENCE],
        lambda _: "has too long a reference",
    )
    refuse(named[named.duplicated(_REFERENCE)], lambda r: f"repeats the reference {r.reference!r}")
    references = named["reference"].unique().tolist()
    booked = read_frame(
        store, _PAID_UNDER_REFERENCES, _PAID_TYPES, references=references, book=run.book
    )
    known = named.merge(booked, on=_REFERENCE, suffixes=("", "_booked"))
    refuse(
        known[known["amount_minor"] != known["amount_minor_booked"]],
        lambda r: f"was booked as {text(r.amount_minor_booked, r.currency)} under {r.reference!r}",
    )
    if len(elsewhere := known[known["run_id"] != run.id]):
        _log.warning(
            "%s: skipped %d rows, from row %d on, whose references were booked under other runs.",
            source,
            len(elsewhere),
            elsewhere["row"].min(),
        )
    made = made[~made["row"].isin(known["row"])]
    rows = made.merge(planned, on=PAYMENT, suffixes=("", "_planned"))
    refuse(made[~made["row"].isin(rows["row"])], lambda r: f"is not planned in period {r.period}")
    rows = rows[~_is_repeat(rows, read_frame(store, _PAID_IN_RUN, _PAID_TYPES, run_id=run.id))]
    total = rows["confirmed_minor"] + rows.groupby("edge")["amount_minor"].cumsum()
    refuse(
        rows[total > rows["amount_minor_planned"]],
        lambda r: (
            f"passes the {text(r.amount_minor_planned, r.currency)} planned in period {r.period}, "
            f"of which {text(r.confirmed_minor, r.currency)} was confirmed before"
        ),
    )
    return rows.assign(whole_period=False)


def _is_repeat(rows: pd.DataFrame, paid: pd.DataFrame) -> "pd.Series[bool]":
    """Without a reference, the n-th row of some amount is the n-th booking of that amount.

    A row with a new reference can repeat only what was booked with its whole period.
    """
    same = [*PAYMENT, "amount_minor"]
    unnamed = rows["reference"] == ""
    by_period = paid[paid["whole_period"]]
    seen = _count(rows, paid, same).where(unnamed, _count(rows, by_period, same))
    position = rows.groupby([*same, unnamed]).cumcount()
    in_full = (rows["amount_minor"] == rows["amount_minor_planned"]) & (
        rows["confirmed_minor"] == rows["amount_minor_planned"]
    )
    return (position < seen) | (in_full & (unnamed | (_count(rows, by_period, PAYMENT) > 0)))


def _count(rows: pd.DataFrame, paid: pd.DataFrame, key: list[str]) -> "pd.Series[float]":
    counts = paid.groupby(key, as_index=False).size()
    return rows[key].merge(counts, how="left", on=key)["size"].fillna(0).set_axis(rows.index)
