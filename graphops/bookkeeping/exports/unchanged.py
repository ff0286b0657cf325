"""Comparing a complete export with the book column by column, to spare the rules most of its rows.

The rules weigh a row against the other rows and invoices of its two parties, and against no
others. So two parties are left out if each of their rows only repeats an open invoice that has
nothing outstanding, and none of their open invoices lacks its row.
"""

import datetime as dt
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from graphops.accounting import Doubt, Export
from graphops.arrays import Ints
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.records import Credit, ExceptionRecord, Terms

_Flags = NDArray[np.bool_]
_SIDE_NUMBERS = ["debtor_number", "creditor_number"]
# An open invoice has nothing outstanding if its other fields have their defaults.
COMPARED = (
    *("id", "debtor", "creditor", "currency", "number", "exported_minor", "is_open_amount"),
    *("as_of", "other_number", *_SIDE_NUMBERS, *Terms._fields),
)
HARMLESS = ("amount_minor", "open_minor", "in_flight_minor", "loaded_in_period", "allowed_minor")


class LeftOut(NamedTuple):
    """How many `rows` the rules do not see. They see all of the `other_parties`' rows.

    `dates` has the export's date for each debtor.
    """

    rows: int
    other_parties: set[tuple[str, str]]
    dates: Mapping[str, dt.date]


def leave_out_unchanged(
    book: Book, export: Export, read_open: Callable[[], pd.DataFrame]
) -> tuple[pd.DataFrame, LeftOut | None]:
    """Returns the rows for the rules. The invoices of the other rows become as of their date.

    `read_open` gives the `COMPARED` fields of the open invoices, and whether each `is_plain` and
    `follows_export`. Those that follow take the date of the last complete export, whichever it is.
    """
    rows, dates = _under_own_names(book, export.rows), book.export_dates
    dated = rows[["debtor", "as_of"]].dropna()
    is_behind = len(dated) and dated["as_of"].min().date() < dates.latest
    # An invoice that has been read already would keep the earlier date.
    if is_behind or book.invoices.in_memory():
        return export.rows, None
    earlier = dates.complete
    dates.complete = dated["as_of"].max().date() if len(dated) else earlier
    if not book.invoices.counts():
        return export.rows, None
    stored = read_open()
    row_parties, stored_parties = _numbered(rows, stored, ["debtor", "creditor"])
    matched = _matches(rows, stored, row_parties, stored_parties)
    listed = np.flatnonzero(matched >= 0)
    repeated = listed[_repeats(book, export, listed, stored.take(matched[listed]), earlier)]
    differs = np.zeros(len(rows) + len(stored), np.bool_)
    differs[np.delete(row_parties, repeated)] = True
    differs[np.delete(stored_parties, matched[repeated])] = True
    differs[stored_parties[_in_question(book, export, stored)]] = True
    differs[row_parties[rows["id"].isin({doubt.invoice for doubt in export.doubts})]] = True
    others, is_kept = stored[differs[stored_parties]], differs[row_parties]
    parties = set(zip(others["debtor"].tolist(), others["creditor"].tolist(), strict=True))
    book.invoices.read("open_parties", parties)
    for name in others["id"][others["follows_export"]].tolist():
        book.invoices[name] = book.invoices[name]._replace(as_of=earlier)
    last = dated.drop_duplicates("debtor", keep="last")
    by_debtor = dict(zip(last["debtor"].tolist(), last["as_of"].dt.date.tolist(), strict=True))
    return export.rows[is_kept], LeftOut(int((~is_kept).sum()), parties, by_debtor)


def _under_own_names(book: Book, rows: pd.DataFrame) -> pd.DataFrame:
    if not (own := dict(book.modes.other_names)):
        return rows
    sides = {side: rows[side].map(own).fillna(rows[side]) for side in ("debtor", "creditor")}
    return rows.assign(**sides).astype(dict.fromkeys(sides, "str"))


def _numbered(first: pd.DataFrame, second: pd.DataFrame, columns: list[str]) -> list[Ints]:
    """A number for each row of the two tables, which is the same where these columns are."""
    numbers = np.zeros(len(first) + len(second), np.int64)
    for name in columns:
        codes, distinct = pd.factorize(pd.concat([first[name], second[name]]))
        numbers = pd.factorize(numbers * len(distinct) + codes)[0]
    return np.split(numbers, [len(first)])


def _matches(
    rows: pd.DataFrame, stored: pd.DataFrame, row_parties: Ints, stored_parties: Ints
) -> Ints:
    """For each row, the place of the one invoice with its parties and number, or else -1."""
    row_keys, stored_keys = _numbered(
        pd.DataFrame({"parties": row_parties, "label": _labels(rows).array}),
        pd.DataFrame({"parties": stored_parties, "label": _labels(stored).array}),
        ["parties", "label"],
    )
    size = len(rows) + len(stored)
    places = np.full(size, -1, np.int64)
    places[stored_keys] = np.arange(len(stored))
    for keys in (row_keys, stored_keys):
        places[np.bincount(keys, minlength=size) > 1] = -1
    return places[row_keys]


def _labels(table: pd.DataFrame) -> "pd.Series[Any]":
    return table["number"].where(table["number"] != "", table["id"])


def _repeats(
    book: Book, export: Export, listed: Ints, invoices: pd.DataFrame, earlier: dt.date | None
) -> _Flags:
    """Whether the rules would leave each invoice as the store will have it if it is not written."""
    rows, invoices = (x.reset_index(drop=True) for x in (export.rows.take(listed), invoices))
    same = invoices["is_plain"] & (rows["amount_minor"] > 0)
    same &= rows["amount_minor"] == invoices["exported_minor"]
    same &= invoices["is_open_amount"] | ~rows["is_open_amount"]
    for name in ("currency", *Terms._fields):
        same &= _equal(rows[name], invoices[name])
    has_own_numbers = (rows[_SIDE_NUMBERS] != "").any(axis="columns")
    same &= ~has_own_numbers | (rows[_SIDE_NUMBERS] == invoices[_SIDE_NUMBERS]).all(axis="columns")
    if other_numbers := export.sides.other_numbers:
        second = rows["id"].map(other_numbers).fillna("")
        other = invoices["other_number"]
        known = other.where(other != "", invoices["creditor_number"])
        same &= (second == "") | (second == invoices["number"]) | (second == known)
    before, unwritten = (
        invoices["as_of"].mask(invoices["follows_export"], pd.Timestamp(day))
        for day in (earlier, book.export_dates.complete)
    )
    return np.asarray(same & _equal(rows["as_of"].fillna(before), unwritten), np.bool_)


def _equal(first: "pd.Series[Any]", second: "pd.Series[Any]") -> "pd.Series[bool]":
    return (first == second) | (first.isna() & second.isna())


def _in_question(book: Book, export: Export, stored: pd.DataFrame) -> _Flags:
    """The invoices of which an exception, a doubt or a credit note concerns the parties."""
    records: tuple[ExceptionRecord | Doubt | Credit, ...] = (
        *book.open_exceptions(),
        *Names.of(book.modes).records(export.doubts),
        *book.credits.where("is_listed", True),
    )
    parties = pd.DataFrame(
        [(record.debtor, record.creditor) for record in records],
        columns=["debtor", "creditor"],
        dtype="str",
    )
    is_named = np.array(stored["id"].isin(book.invoices_in_question()), np.bool_)
    near = np.flatnonzero(stored["debtor"].isin(parties["debtor"]))
    theirs, concerned = _numbered(stored.take(near), parties, ["debtor", "creditor"])
    is_named[near] |= np.isin(theirs, concerned)
    return is_named
