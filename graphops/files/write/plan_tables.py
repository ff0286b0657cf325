"""The plan's tables, with the columns that every format gives them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from graphops.money import format_column
from graphops.plan import Plan

MINOR = "_minor"
TABLE_COLUMNS = {
    "statement": (
        *("id", "debtor", "creditor", "currency"),
        *("amount_minor", "set_off_minor", "paid_minor", "remaining_minor"),
    ),
    "payments": ("period", "date", "debtor", "creditor", "currency", "amount_minor"),
    "injections": ("period", "date", "entity", "currency", "amount_minor"),
    "positions": (
        *("entity", "currency", "cash_minor", "net_worth_minor"),
        *("closing_cash_minor", "unpaid_minor", "cash_value"),
    ),
}
_OF_SOME_STATEMENTS = ("period", "obstacle")
TRANSFER_COLUMNS = ("period", "date", "payer", "payee", "currency", "amount_minor")


def plan_tables(plan: Plan) -> dict[str, pd.DataFrame]:
    """The plan's tables by name, with amounts in minor units and dates as ISO 8601 text."""
    tables = {}
    for name, columns in (TABLE_COLUMNS | {"transfers": TRANSFER_COLUMNS}).items():
        if (table := getattr(plan, name)) is not None:
            dated = with_dates(table, plan) if "date" in columns else table
            more = [each for each in _OF_SOME_STATEMENTS if name == "statement" and each in table]
            tables[name] = dated[[*columns, *more]].reset_index(drop=True)
    return tables


def with_dates(table: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    days = pd.array([day.isoformat() for day in plan.dates], dtype="str")
    return table.assign(date=days.take(table["period"].to_numpy(np.int64) - 1))


def amount_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table.columns if name.endswith(MINOR)]


def row_decimals(table: pd.DataFrame, decimals: Mapping[str, int]) -> "pd.Series[int]":
    index, currencies = pd.factorize(table["currency"])
    places = np.array([decimals[currency] for currency in currencies], dtype=np.int64)
    return pd.Series(places[index], index=table.index)


def as_text(table: pd.DataFrame, decimals: Mapping[str, int]) -> pd.DataFrame:
    """Turn each column `x_minor` into a column `x` of plain decimals."""
    places = row_decimals(table, decimals)
    amounts = {name: format_column(table[name], places) for name in amount_columns(table)}
    return table.assign(**amounts).rename(columns=lambda name: name.removesuffix(MINOR))
