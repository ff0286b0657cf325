"""Loading cash balances and outside cash flows.

Confirming moves a book's cash on, so an old file loaded again would bring back money that was
spent. A table that says nothing the book was not told last time is therefore skipped.
"""

import pandas as pd

from graphops.money import require_within_limit
from graphops.store.book.tables import ACCOUNT, BookTables
from graphops.store.transactions import Step


def cash_steps(
    cash: pd.DataFrame, stored: BookTables, replace: bool, restate: bool
) -> tuple[list[Step], bool]:
    """Set the balances. Also says whether they were skipped as older than the book's."""
    if cash.empty:
        return [], False
    in_book = stored.cash
    known = cash.merge(in_book, on=ACCOUNT, suffixes=("", "_in_book"))
    new = _without(cash, in_book, ACCOUNT)
    unnamed = in_book[~in_book["edge"].isin(known["edge"])]
    restated = known["cash_minor"] != known["stated_minor"]
    moved = known["cash_minor"] != known["cash_minor_in_book"]
    repeated = not (restate or len(new) or restated.any())
    if repeated:
        # Only the minimums can be new, and an account opened by a receipt stays.
        changed = known[known["min_cash_minor"] != known["min_cash_minor_in_book"]]
        changed = changed.assign(cash_minor=changed["cash_minor_in_book"])
        leaving = unnamed[replace & (unnamed["stated_minor"] > 0)]
    else:
        changed = known[
            restated | moved | (known["min_cash_minor"] != known["min_cash_minor_in_book"])
        ]
        changed = changed.assign(stated_minor=changed["cash_minor"])
        leaving = unnamed if replace else unnamed[:0]
    for column, what in (("cash_minor", "cash balances"), ("min_cash_minor", "cash minimums")):
        _require_totals(pd.concat([cash, unnamed.drop(leaving.index)]), column, what)
    steps = [
        Step("remove", leaving[["edge"]]),
        Step("restate_cash", changed[["edge", "cash_minor", "stated_minor", "min_cash_minor"]]),
        Step("add_cash", new.assign(stated_minor=new["cash_minor"])),
    ]
    return steps, repeated and bool(moved.any())


def cash_flow_steps(
    flows: pd.DataFrame, stored: BookTables, replace: bool, restate: bool
) -> list[Step]:
    """A flow takes the place of the one expected for the same account and day or period."""
    if flows.empty:
        return []
    in_book = stored.cash_flows
    flows = flows.assign(period=flows["period"].where(flows["date"].isna(), 0))
    stated = [*ACCOUNT, "period", "date"]
    flows = flows.groupby(stated, as_index=False, dropna=False)[["amount_minor"]].sum()
    by_period = flows[flows["period"] > 0]
    repeats = in_book[:0]
    if not restate and _without(by_period, in_book, [*stated, "amount_minor"]).empty:
        repeats = in_book.merge(by_period)
        flows = flows[flows["period"] == 0]
    flows = _with_book_period(flows.assign(loaded_in_period=stored.period))
    in_book = _with_book_period(in_book)
    key = [*ACCOUNT, "book_period", "date"]
    flows = _without(flows, in_book[in_book["booked"]], key)
    expected = in_book[~in_book["booked"] & ~in_book["edge"].isin(repeats["edge"])]
    different = _without(expected, flows, [*key, "amount_minor"])
    leaving = different if replace else different.merge(flows[key])
    added = _without(flows, expected, [*key, "amount_minor"])
    staying = in_book[~in_book["booked"] & ~in_book["edge"].isin(leaving["edge"])]
    _require_totals(pd.concat([staying, added]), "amount_minor", "cash flows")
    return [Step("remove", leaving[["edge"]]), Step("add_cash_flows", added)]


def _without(table: pd.DataFrame, others: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    """The rows of `table` whose key none of the others has."""
    return table.merge(others[key], how="left_anti", on=key)


def _with_book_period(flows: pd.DataFrame) -> pd.DataFrame:
    counted = flows["period"] + flows["loaded_in_period"]
    return flows.assign(book_period=counted.where(flows["period"] > 0, 0))


def _require_totals(table: pd.DataFrame, column: str, what: str) -> None:
    for currency, amounts in table.groupby("currency")[column]:
        require_within_limit(amounts, f"With those in the book, the {currency} {what}")
