"""The tables of cash and of outside flows."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from graphops.errors import InputError
from graphops.files import limits
from graphops.files.read.formats.arrow_text import Text, flags, is_empty, matches, to_series
from graphops.files.read.layout.non_data_rows import TOTAL_LABEL
from graphops.files.read.table import Table, Total
from graphops.files.read.values.currencies import Money, to_minor_units
from graphops.files.read.values.dates import read_as_of, read_dates
from graphops.files.read.values.names_and_flags import check_names, fold_names, read_periods
from graphops.messages import counted, quoted, some
from graphops.policy import Settlement


def without_total(table: Table, sides: list[Text]) -> Table:
    """Take out a last row named Total, unless a party of that name owes or is owed."""
    if len(table) < 2 or not matches(table["entity"][-1:], TOTAL_LABEL).any():
        return table
    last = len(table) - 1
    if any(pc.index(side, table.cell("entity", last)).as_py() >= 0 for side in sides):
        return table
    data = table.where(np.arange(len(table)) < last)
    data.totals = [*table.totals, Total(table.rows[last], table.cell(table.kind.money, last), True)]
    return data


def read_cash(money: Money, decimals: dict[str, int]) -> pd.DataFrame:
    table = money.table
    if not len(table):
        raise InputError(
            f"{table.findings.source}: there are no balances. Leave it out to take each net "
            "debtor to bring its net debt."
        )
    cash = _entities_and_currencies(money)
    for role in money.amounts:
        cash[f"{role}_minor"] = minor = to_minor_units(money, role, decimals)
        if role == "equity":
            cash["equity_minor"] = pd.arrays.IntegerArray(minor, is_empty(table[role]))
        elif role != "cash":
            table.refuse_cells(minor < 0, role, "is negative.")
    cash["as_of"] = read_as_of(table)
    first = pd.Series(table.rows).groupby([cash["entity"], cash["currency"]]).transform("min")
    table.refuse(
        (first.to_numpy() != table.rows) & ~table.faulty,
        lambda at: (
            f"{quoted(table.cell('entity', at))} already has a balance in "
            f"{cash['currency'].iloc[at]} in row {first.iloc[at]}. Give one sum."
        ),
    )
    limits.require_at_most(
        cash["entity"].nunique(), limits.MAX_ENTITIES, "entities", table.findings.source
    )
    return cash


def read_cash_flows(money: Money, decimals: dict[str, int]) -> pd.DataFrame:
    table = money.table
    if "period" not in table and "date" not in table:
        raise InputError(
            f"{table.findings.source}: no column 'period' or 'date' says when the cash moves. "
            "Name one, as in --column date=HEADER."
        )
    flows = _entities_and_currencies(money)
    flows["amount_minor"] = minor = to_minor_units(money, "amount", decimals)
    flows["period"] = periods = read_periods(table, "period")
    flows["date"] = dates = read_dates(table, "date")
    zero = (minor == 0) & ~table.faulty
    undated = np.isnat(dates) & (periods == 0) & ~zero & ~table.faulty
    table.refuse(undated, lambda _: "a cash flow needs a date, or a period from 1.")
    table.findings.note_rows(table.rows[zero], "skipped {} with an amount of zero")
    return flows.iloc[np.flatnonzero(~zero)]


def _entities_and_currencies(money: Money) -> pd.DataFrame:
    check_names(money.table, "entity")
    return pd.DataFrame(
        {"entity": to_series(money.table["entity"]), "currency": to_series(money.currency_text())}
    )


def note_unused_rows(money: Money, names: Text, currencies: set[str]) -> None:
    """Report the rows that no plan will use, with the party that each may have meant."""
    table = money.table
    unknown = ~flags(pc.is_in(table["entity"], names.combine_chunks())) & ~table.faulty
    # A centre has cash, and is no party to any invoice.
    unknown &= flags(pc.not_equal(table["entity"], pa.scalar(Settlement().centre)))
    if unknown.any():
        strangers = table["entity"].filter(unknown)
        meant = pc.index_in(fold_names(strangers), fold_names(names).combine_chunks())
        nearest = dict(zip(strangers.to_pylist(), names.take(meant).to_pylist(), strict=True))
        shown = (
            quoted(name) + (f" (is it {quoted(like)}?)" if like else "")
            for name, like in sorted(nearest.items(), key=lambda item: not item[1])
        )
        text = "no party of the liabilities matches {}: " + some(shown, len(nearest))
        table.findings.note_rows(table.rows[unknown], text)
    unowed = np.array([code not in currencies for code in money.codes])[money.index]
    table.findings.note_rows(table.rows[unowed], "nothing is owed in the currency of {}")


def note_parties_without_cash(table: Table, names: Text) -> None:
    lacking = names.filter(pc.invert(pc.is_in(names, table["entity"].combine_chunks())))
    if len(lacking):
        shown = some((quoted(name.as_py()) for name in lacking.sort()), len(lacking))
        table.findings.note(
            f"no balance, so no cash, for {counted(len(lacking), 'name')}: {shown}."
        )
