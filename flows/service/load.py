"""Loading: lay an export over what a book holds."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from flows.outcomes.books import Loaded
from flows.outcomes.change import Change
from flows.service.access import Right, require
from flows.service.caller import Caller
from flows.service.events import new_event
from flows.service.own_nodes import link_entities
from flows.service.sources import Reader
from graphops.accounting import ROW_DETAILS, Export
from graphops.bookkeeping import cash
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.cash_records import CashFlow
from graphops.bookkeeping.exports.loading import load_rows
from graphops.bookkeeping.exports.unchanged import leave_out_unchanged
from graphops.bookkeeping.merging import merge_aliases
from graphops.bookkeeping.records import Row, Terms, shared_terms
from graphops.errors import InputError
from graphops.files.read import PartyList
from graphops.files.read.memory import memory_text, parse_memory
from graphops.money import MAX_TOTAL_MINOR
from graphops.store import book_decimals
from graphops.store.book.open_invoices import read_open_invoices
from graphops.store.book.reading import read_modes

_LIMITED_TOTALS = {
    "open_minor": "liabilities",
    "absolute_cash_minor": "cash balances",
    "min_cash_minor": "cash minimums",
    "absolute_expected_minor": "cash flows",
}


@dataclass(frozen=True, kw_only=True)
class LoadRequest:
    """What to load, and whether it is complete. `today` is the business date, if this is a night.

    With `replace_liabilities`, invoices that the source lacks are withdrawn; `replace_cash` does
    the same for balances and cash flows, if it has any. An undated balance that is as last loaded
    is taken for an old one, unless `restate_cash` is set here or for the book. The book keeps
    the terms of the `parties`, or of a list that the source is read with. A source that
    `may_list_balances` can give what is left of an invoice as its `amount`. With `relearn`, the
    files are read as if for the first time.
    """

    book: str
    read: Reader
    replace_liabilities: bool = False
    replace_cash: bool = False
    restate_cash: bool = False
    parties: PartyList = field(default_factory=PartyList)
    today: dt.date | None = None
    may_list_balances: bool = False
    relearn: bool = False


def load(caller: Caller, request: LoadRequest) -> Loaded:
    """Add or update invoices, credit notes, cash and cash flows, whole or not at all."""
    require(caller, request.book, Right.CHANGE)
    store, name, today = caller.store, request.book, request.today
    restate = request.restate_cash or caller.settings.book(name).restate_cash
    memory = {} if request.relearn else parse_memory(read_modes(store, name).sources)
    reading = request.read(book_decimals(store, name), memory)
    what = ", ".join(file for file, _ in reading.files)
    parties = reading.parties if reading.parties.has_settings else request.parties
    aliases = request.parties.aliases | reading.parties.aliases
    with new_event(caller, name, "load", what) as book:
        book.event = book.event._replace(files=reading.files)
        sources = memory_text(parse_memory(book.modes.sources), reading.habits)
        book.modes = book.modes._replace(sources=sources)
        merge_aliases(book, aliases)
        export = in_decimals_of(reading.export, book.decimals)
        book.decimals |= export.ledger.decimals
        rows, left_out = export.rows, None
        if request.replace_liabilities:
            read_open = partial(read_open_invoices, store, name)
            rows, left_out = leave_out_unchanged(book, export, read_open)
        counts = load_rows(
            book,
            rows_of(rows, request.may_list_balances),
            replace=request.replace_liabilities,
            doubts=export.doubts,
            unreported=export.unreported,
            sides=export.sides,
            left_out=left_out,
        )
        balances, old = cash.load_balances(
            book, _balances(export), replace=request.replace_cash, restate=restate, today=today
        )
        expected = map(CashFlow, *_lists(export.ledger.cash_flows, CashFlow._fields[:5]))
        flows = cash.load_flows(
            book, expected, replace=request.replace_cash, restate=restate, today=today
        )
        if today:
            cash.date_new_balances(book, today)
        require_totals(book)
        if parties.has_settings:
            book.modes = book.modes.with_netting(parties.terms(None))
    return Loaded(
        Change.of(book),
        added=counts["added"],
        updated=counts["updated"],
        withdrawn=counts["withdrawn"],
        unchanged=counts["unchanged"],
        skipped=counts["old"],
        credit_notes=counts["credited"],
        balances=balances,
        cash_flows=flows,
        cash_repeated=old > 0,
        reading_notes=(*reading.coded_notes(), *link_entities(caller, name)),
        matching=export.matching,
    )


def _lists(table: pd.DataFrame, columns: Iterable[str]) -> list[list[Any]]:
    """The columns as Python's own values, with None for a missing date."""
    arrays = (pa.array(table[name], from_pandas=True) for name in columns)
    return [
        (each.cast(pa.date32()) if pa.types.is_timestamp(each.type) else each).to_pylist()
        for each in arrays
    ]


def rows_of(table: pd.DataFrame, may_be_balances: bool = False) -> list[Row]:
    terms = shared_terms(*_lists(table, Terms._fields))
    plain = _lists(table, Row._fields[:6])
    row = partial(Row, may_be_balance=True) if may_be_balances else Row
    rows = list(map(row, *plain, terms, *_lists(table, ("is_open_amount", "as_of"))))
    for name, usual in ROW_DETAILS.items():
        unusual = np.flatnonzero(table[name] != usual)
        for at, value in zip(unusual, table[name].take(unusual).tolist(), strict=True):
            rows[at] = rows[at]._replace(**{name: value})
    return rows


def _balances(export: Export) -> list[cash.Balance]:
    table = export.ledger.cash.assign(as_of=export.cash_as_of.to_numpy())
    return list(map(cash.Balance, *_lists(table, cash.Balance._fields)))


def in_decimals_of(export: Export, stored: dict[str, int]) -> Export:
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


def require_totals(book: Book) -> None:
    totals = book.invoices.counts() + book.accounts.counts() + book.flows.counts()
    for (counter, what), currency in product(_LIMITED_TOTALS.items(), book.decimals):
        if totals[counter, currency] > MAX_TOTAL_MINOR:
            raise InputError(
                f"With those in the book, the {currency} {what} add up to more than the limit of "
                f"{MAX_TOTAL_MINOR:,} minor units. Use fewer decimals or a larger unit."
            )
