"""Loading: lay an export over what a book holds."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import pyarrow as pa

from graphops.accounting import Export
from graphops.bookkeeping import cash
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exports.loading import load_rows
from graphops.bookkeeping.records import CashFlow, Row, Terms, shared_terms
from graphops.errors import InputError
from graphops.ledger import Ledger
from graphops.messages import Note, counted
from graphops.money import MAX_TOTAL_MINOR
from graphops.store.book.changing import changing, remarks
from graphops.store.connection import Store


@dataclass(frozen=True)
class Loaded:
    """What a load did. `cash_repeated`: balances seen before were not laid over booked ones."""

    book: str
    added: int
    updated: int
    withdrawn: int
    unchanged: int
    credit_notes: int
    balances: int
    cash_flows: int
    cash_repeated: bool
    remarks: list[Note]

    def __str__(self) -> str:
        liability = ("liability", "liabilities")
        counts = [
            (self.added, liability, "added"),
            (self.updated, liability, "updated"),
            (self.withdrawn, liability, "withdrawn"),
            (self.unchanged, liability, "already there"),
            (self.credit_notes, ("credit note",), "set"),
            (self.balances, ("cash balance",), "set"),
            (self.cash_flows, ("cash flow",), "set"),
        ]
        done = ", ".join(f"{counted(count, *noun)} {what}" for count, noun, what in counts if count)
        return "\n".join([f"Book {self.book!r}: {done or 'nothing new'}.", *map(str, self.remarks)])


def load_ledger(
    store: Store,
    name: str,
    source: Export | Ledger,
    *,
    replace: bool = False,
    replace_cash: bool = False,
    restate_cash: bool = False,
    today: dt.date | None = None,
    by: str = "",
) -> Loaded:
    """Add or update invoices, credit notes, cash and cash flows, whole or not at all.

    With `replace`, invoices that the source lacks are withdrawn; `replace_cash` does the same for
    balances and cash flows, if it has any. An undated balance that is as last loaded is taken for
    an old one, unless `restate_cash` is set. `today` is the business date, if this is a night.
    """
    with changing(store, name, "load", by) as book:
        export = source if isinstance(source, Export) else Export.of(source)
        export = _in_decimals_of(export, book.decimals)
        book.decimals |= export.ledger.decimals
        counts = load_rows(
            book,
            _rows(export.rows),
            replace=replace,
            doubts=export.doubts,
            unreported=export.unreported,
            sides=export.sides,
        )
        balances, old = cash.load_balances(
            book, _balances(export), replace=replace_cash, restate=restate_cash, today=today
        )
        expected = map(CashFlow, *_lists(export.ledger.cash_flows, CashFlow._fields[:5]))
        flows = cash.load_flows(
            book, expected, replace=replace_cash, restate=restate_cash, today=today
        )
        if today:
            cash.date_new_balances(book, today)
        _require_totals(book)
    return Loaded(
        name,
        added=counts["added"],
        updated=counts["updated"],
        withdrawn=counts["withdrawn"],
        unchanged=counts["unchanged"],
        credit_notes=counts["credited"],
        balances=balances,
        cash_flows=flows,
        cash_repeated=old > 0,
        remarks=remarks(book),
    )


def _lists(table: pd.DataFrame, columns: Iterable[str]) -> list[list[Any]]:
    """The columns as Python's own values, with None for a missing date."""
    arrays = (pa.array(table[name], from_pandas=True) for name in columns)
    return [
        (each.cast(pa.date32()) if pa.types.is_timestamp(each.type) else each).to_pylist()
        for each in arrays
    ]


def _rows(table: pd.DataFrame) -> list[Row]:
    terms = shared_terms(*_lists(table, Terms._fields))
    plain = _lists(table, Row._fields[:6])
    return list(map(Row, *plain, terms, *_lists(table, ("is_open_amount", "as_of"))))


def _balances(export: Export) -> list[cash.Balance]:
    table = export.ledger.cash.assign(as_of=export.cash_as_of.to_numpy())
    return list(map(cash.Balance, *_lists(table, cash.Balance._fields)))


def _in_decimals_of(export: Export, stored: dict[str, int]) -> Export:
    """A book keeps the decimals that each currency came with."""
    ledger = export.ledger
    tables = [table.copy() for table in (export.rows, ledger.cash, ledger.cash_flows)]
    for currency, decimals in ledger.decimals.items():
        shift = stored.get(currency, decimals) - decimals
        for table in tables if shift else ():
            rows = table["currency"] == currency
            for column in table.filter(like="_minor").columns:
                table.loc[rows, column] = _shift(table.loc[rows, column], shift, currency, stored)
    decimals_now = {**ledger.decimals, **stored}
    shifted = replace(ledger, cash=tables[1], cash_flows=tables[2], decimals=decimals_now)
    return replace(export, ledger=shifted, rows=tables[0])


def _shift(amounts: pd.Series, places: int, currency: str, stored: dict[str, int]) -> pd.Series:
    factor: int = 10 ** abs(places)
    kept = f"the {stored[currency]} decimals that the book keeps for {currency}"
    if places < 0 and (amounts % factor).any():
        raise InputError(f"Some amounts are finer than {kept}.")
    if places > 0 and (amounts.abs() > MAX_TOTAL_MINOR // factor).any():
        raise InputError(f"With {kept}, some amounts pass {MAX_TOTAL_MINOR:,} minor units.")
    return amounts * factor if places > 0 else amounts // factor


def _require_totals(book: Book) -> None:
    totals: Counter[tuple[str, str]] = Counter()
    for invoice in book.invoices.values():
        totals[invoice.currency, "liabilities"] += invoice.open_minor
    for account in book.accounts.values():
        totals[account.currency, "cash balances"] += abs(account.cash_minor)
        totals[account.currency, "cash minimums"] += account.min_cash_minor
    for flow in book.flows.values():
        totals[flow.currency, "cash flows"] += 0 if flow.booked else abs(flow.amount_minor)
    for (currency, what), total in totals.items():
        if total > MAX_TOTAL_MINOR:
            raise InputError(
                f"With those in the book, the {currency} {what} add up to more than the limit of "
                f"{MAX_TOTAL_MINOR:,} minor units. Use fewer decimals or a larger unit."
            )
