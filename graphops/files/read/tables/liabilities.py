"""One table of liabilities as rows of invoices and credit notes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from graphops.accounting import ROW_DETAILS
from graphops.arrays import Flags, Ints
from graphops.files.read import hints
from graphops.files.read.formats.arrow_text import is_empty, text_of, to_series
from graphops.files.read.headers import is_open_amount
from graphops.files.read.table import Table
from graphops.files.read.tables.credit_notes import mentions
from graphops.files.read.tables.directions import Directions, read_directions
from graphops.files.read.values.control_totals import compare_totals
from graphops.files.read.values.currencies import Money, read_money, to_minor_units
from graphops.files.read.values.dates import read_as_of, read_dates
from graphops.files.read.values.meanings import Meanings, read_statuses, read_types
from graphops.files.read.values.names_and_flags import (
    check_names,
    check_parties_differ,
    read_flags,
    read_holds,
    read_periods,
    read_seniority,
    read_weights,
    warn_of_rounded,
)
from graphops.files.read.values.number_series import find_credit_series
from graphops.references import structured_reference

_READERS: dict[str, Callable[[Table, str], NDArray[Any]]] = {
    "due_date": read_dates,
    "hold": read_holds,
    "weight": read_weights,
    "arrival_period": read_periods,
    "arrival_date": read_dates,
    "pay_first": read_flags,
    "seniority": read_seniority,
}
# What a row says about its debt.
CONTENT = ["debtor", "creditor", "currency", "amount_minor", *_READERS]
# A row's `doubt` is a position here. It completes a sentence about the invoice.
DOUBTS = (
    ("", ""),
    ("partly-paid", "is partly paid, but no column says how much"),
    ("paid-but-open", "has the status paid, but an open amount"),
    ("listed-twice", "is in two files that differ on it"),
    ("listed-twice", "has no number, and another file has a row just like it"),
    ("listed-twice", "has no number, and is the sum of the pair's rows in another file"),
    ("paid-but-open", "is listed both as open and as paid"),
)
PARTLY_PAID, PAID_BUT_OPEN, FILES_DIFFER, TWIN_IN_OTHER_FILE, SUM_OF_OTHER_FILE, ALSO_PAID = range(
    1, len(DOUBTS)
)


@dataclass(frozen=True)
class Entries:
    """What a table's rows mean, as far as that is known without the currencies' decimals."""

    money: Money
    directions: Directions
    statuses: list[Meanings]
    is_void: Flags
    is_paid: Flags
    is_payment: Flags

    def with_money(self, money: Money) -> "Entries":
        return replace(self, money=money)


def read_entries(table: Table) -> Entries:
    """Raises `AmbiguityError` for a word or a sign that could mean several things."""
    for role in table.kind.names:
        check_names(table, role)
    if "id" in table:
        check_names(table, "id", optional=True)
        warn_of_rounded(table, "id")
    money = read_money(table)
    written = money.amounts["amount"].polarity
    if (written >= 0).all() or (written <= 0).all():
        find_credit_series(table)
    statuses, types = read_statuses(table), read_types(table)
    is_void = _have_status(table, [*statuses, types], "void")
    is_paid = _have_status(table, statuses, "paid") & ~is_void
    owed = money.amounts.get("open_amount", money.amounts["amount"])
    is_open = ~is_void & (~is_paid | ("open_amount" in table)) & (owed.polarity != 0)
    for column in statuses:
        column.ask_about_unknown(is_open & ~is_paid, "status", "open", "paid", "hold")
    directions = read_directions(money, types, is_open)
    if "type" in table and is_paid.any() and "open_amount" not in table:
        _refuse_payments_of_paid_rows(table, directions, types.are("payment") & is_open, is_paid)
    if table.totals:
        _compare_totals(money, directions, is_void, is_open)
    return Entries(money, directions, statuses, is_void, is_paid, types.are("payment"))


def _compare_totals(money: Money, directions: Directions, is_void: Flags, is_open: Flags) -> None:
    """A system totals the sizes, the net, or the debits or credits, of all rows or the open."""
    amounts, sign = money.amounts["amount"], directions.sign
    sizes = amounts.polarity
    both_sides = sizes * sign * np.where(directions.side < 0, -1, 1)
    ways = [np.abs(sizes), sizes, sizes * sign, both_sides, sign > 0, sign < 0]
    weights = [way * rows for way in ways for rows in (1, ~is_void, is_open)]
    compare_totals(money.table, amounts, money.index, weights)


def _have_status(table: Table, columns: list[Meanings], status: str) -> Flags:
    found = np.zeros(len(table), dtype=np.bool_)
    for column in columns:
        if status in column.meanings:
            found |= column.are(status)
    return found


def _refuse_payments_of_paid_rows(
    table: Table, directions: Directions, is_payment: Flags, is_paid: Flags
) -> None:
    """A payment without a status may be the one that settled a paid invoice, and count twice."""
    for role in table.roles_like("status") or ["type"]:
        is_payment = is_payment & is_empty(table[role])
    pairs = pd.MultiIndex.from_arrays(
        [to_series(directions.debtor), to_series(directions.creditor)]
    )
    has_paid_row = pairs.isin(pairs[is_paid])
    cause = (
        "a payment with no status may be that of an invoice marked as paid. Drop the payments "
        "with --where, or count them in place of the status with --column status=."
    )
    doubtful = is_payment & has_paid_row
    kinds = ",".join(dict.fromkeys(table["type"].filter(doubtful).to_pylist()))
    without_payments = {"where": (f"{table.headers.get('type')}!={kinds}",)}
    table.refuse(doubtful, lambda _: cause, without_payments, {"columns": {"status": ""}})


def read_rows(entries: Entries, decimals: Mapping[str, int]) -> pd.DataFrame:
    """The table's sound rows, with the columns of `Export.rows` except the id.

    They also have `at`, the position in the table; the full amount as `whole` and `fraction`; a
    `doubt`; and for matching `side`, `reference` and `invoice_date`.
    """
    money, directions = entries.money, entries.directions
    table, full = money.table, money.amounts["amount"]
    amount_minor, is_open_amount, doubt = _owed(entries, decimals)
    check_parties_differ(table, amount_minor != 0, directions.debtor, directions.creditor)
    terms = {role: read(table, role) for role, read in _READERS.items()}
    for role in table.roles_like("hold")[1:]:
        terms["hold"] |= read_holds(table, role)
    terms["hold"] |= _have_status(table, entries.statuses, "hold")
    rows = pd.DataFrame(
        {
            "debtor": to_series(directions.debtor),
            "creditor": to_series(directions.creditor),
            "currency": to_series(money.currency_text()),
            "amount_minor": amount_minor,
            **terms,
            "number": to_series(table["id"]) if "id" in table else "",
            "is_open_amount": is_open_amount,
            "as_of": read_as_of(table),
            "at": np.arange(len(table)),
            "whole": np.abs(full.whole) * directions.sign,
            "fraction": np.abs(full.fraction) * directions.sign,
            "doubt": doubt,
            "side": directions.side,
            "reference": to_series(table["reference"]) if "reference" in table else "",
            "payment_reference": _payment_references(table),
            "invoice_date": _invoice_dates(table),
            **ROW_DETAILS,
            **_numbers_beside_generated_ids(table),
            "is_payment": entries.is_payment & (amount_minor < 0),
            "mentions": mentions(table, amount_minor < 0),
        },
        copy=False,
    )
    is_zero = (amount_minor == 0) & ~table.faulty
    _account_for_rows(entries, is_zero, terms["hold"])
    unusable = table.faulty | (is_zero & (rows["debtor"] == rows["creditor"]).to_numpy())
    return rows[~unusable] if unusable.any() else rows


def _checked_reference(cell: str) -> str:
    try:
        return structured_reference(cell)
    except ValueError as error:
        remedy = "Correct it, or leave the column unread with --column payment_reference=."
        raise ValueError(f"{error} {remedy}") from None


def _payment_references(table: Table) -> "pd.Series[str] | str":
    if "payment_reference" not in table:
        return ""
    values, index = table.parse("payment_reference", _checked_reference, "")
    references = text_of(values).take(index)
    is_other = is_empty(references) & ~is_empty(table["payment_reference"]) & ~table.faulty
    text = "left out the payment reference of {}, as it is no RF or QR reference"
    table.findings.note_rows(table.rows[is_other], text)
    return to_series(references)


def _numbers_beside_generated_ids(table: Table) -> dict[str, "pd.Series[str]"]:
    """Books have stored the ids generated beside an `Invoice Num`, but people need its numbers."""
    if "id" in table or not hints.INVOICE_NUMBER.is_all_of(table.headers.get("reference", "")):
        return {}
    return dict.fromkeys(("debtor_number", "creditor_number"), to_series(table["reference"]))


def _owed(entries: Entries, decimals: Mapping[str, int]) -> tuple[Ints, Flags, NDArray[np.int8]]:
    """What each row owes, whether payments have been deducted from that, and its doubt."""
    money, sign = entries.money, entries.directions.sign
    table = money.table
    is_net = "open_amount" in table or "paid_amount" in table
    if "open_amount" in table:
        size = _open_sizes(money, decimals)
    else:
        size = np.abs(to_minor_units(money, "amount", decimals))
        if "tax_amount" in table:
            size += np.abs(to_minor_units(money, "tax_amount", decimals))
        if "paid_amount" in table:
            size -= np.abs(to_minor_units(money, "paid_amount", decimals))
    is_net = is_net or is_open_amount(table.headers.get("amount", ""))
    doubt = np.zeros(len(table), dtype=np.int8)
    is_closed = entries.is_void | entries.is_paid
    if "open_amount" in table and table["open_amount"] is not table["amount"]:
        is_closed = entries.is_void
        doubt[entries.is_paid] = PAID_BUT_OPEN
    elif not is_net:
        doubt[_have_status(table, entries.statuses, "partly_paid")] = PARTLY_PAID
    size[is_closed] = 0
    doubt[size == 0] = 0
    return size * sign, (is_net | entries.is_paid) & ~entries.is_void, doubt


def _open_sizes(money: Money, decimals: Mapping[str, int]) -> Ints:
    """The open amounts without their signs, but negative for a row that is overpaid."""
    still_open = to_minor_units(money, "open_amount", decimals)
    full = money.amounts["amount"].polarity
    agreement = np.sign(still_open) * full
    # Open amounts may be unsigned beside signed amounts, or the reverse.
    is_overpaid = (still_open < 0) & (full > 0) & (agreement.sum() >= 0)
    is_overpaid |= (still_open > 0) & (full < 0) & bool(((still_open < 0) & (full < 0)).any())
    if "type" in money.table or "debit_credit" in money.table:
        is_overpaid &= ~read_types(money.table).are("credit", "payment", "")
    return np.where(is_overpaid, -1, 1) * np.abs(still_open)


def _invoice_dates(table: Table) -> NDArray[np.datetime64]:
    """They only help to match rows, so those that cannot be read are left out, and not refused."""
    if "invoice_date" not in table.inferred:
        return read_dates(table, "invoice_date")
    trial = table.copy()
    dates = read_dates(trial, "invoice_date")
    dates[trial.faulty] = np.datetime64("NaT", "s")
    return dates


def _account_for_rows(entries: Entries, is_zero: Flags, is_held: Flags) -> None:
    table = entries.money.table
    is_settled = entries.is_paid | (entries.money.amounts["amount"].polarity != 0)
    for rows, text in (
        (is_zero & entries.is_void, "dropped {} as void, cancelled or not yet issued"),
        (is_zero & ~entries.is_void & is_settled, "dropped {} as paid"),
        (is_zero & ~entries.is_void & ~is_settled, "skipped {} with an amount of zero"),
        (~is_zero & is_held & bool(table.inferred), "read {} as on hold"),
    ):
        table.findings.note_rows(table.rows[rows], text)
