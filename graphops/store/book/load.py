"""Loading: lay a ledger over what a book holds, and write only the difference."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from graphops.errors import InputError
from graphops.ledger import Ledger
from graphops.messages import counted
from graphops.money import MAX_TOTAL_MINOR, format_minor, require_within_limit
from graphops.store.book.load_cash import cash_flow_steps, cash_steps
from graphops.store.book.tables import PAIR, BookTables, read_book
from graphops.store.columnar import positions_in
from graphops.store.connection import Store
from graphops.store.transactions import Step, book_lock, commit_change

# Neo4j's index keys end at about 8,000 bytes, and a character may take four.
LONGEST_KEY = 1500
_TERMS = ["amount_minor", "due_date", "hold", "weight", "arrival_period", "arrival_date"]


@dataclass(frozen=True)
class Loaded:
    """What a load did. `cash_repeated`: balances seen before were not laid over booked ones."""

    book: str
    added: int
    updated: int
    withdrawn: int
    unchanged: int
    balances: int
    cash_flows: int
    cash_repeated: bool

    def __str__(self) -> str:
        liability = ("liability", "liabilities")
        counts = [
            (self.added, liability, "added"),
            (self.updated, liability, "updated"),
            (self.withdrawn, liability, "withdrawn"),
            (self.unchanged, liability, "already there"),
            (self.balances, ("cash balance",), "set"),
            (self.cash_flows, ("cash flow",), "set"),
        ]
        done = ", ".join(f"{counted(count, *noun)} {what}" for count, noun, what in counts if count)
        text = f"Book {self.book!r}: {done or 'nothing new'}."
        if self.cash_repeated:
            text += (
                " These cash balances were loaded before, so the payments confirmed since stand;"
                " `clearing load --restate-cash` overwrites them."
            )
        return text


def load_ledger(
    store: Store,
    book: str,
    ledger: Ledger,
    *,
    replace: bool = False,
    replace_cash: bool = False,
    restate_cash: bool = False,
) -> Loaded:
    """Add or update invoices, cash and cash flows, whole or not at all.

    What was settled on an invoice stays settled. With `replace`, invoices that the ledger lacks
    are withdrawn; `replace_cash` does the same for balances and cash flows, if it has any. Cash
    that is as last loaded is taken for an old file and skipped, unless `restate_cash` is set.
    """
    with book_lock(store, book) as lease:
        stored = read_book(store, book, settled_too=True)
        ledger = _in_decimals_of(ledger, stored.decimals)
        invoices = _invoice_steps(ledger, stored, replace)
        cash, repeated = cash_steps(ledger.cash, stored, replace_cash, restate_cash)
        flows = cash_flow_steps(ledger.cash_flows, stored, replace_cash, restate_cash)
        steps = [*_new_currencies_and_entities(ledger, stored), *invoices, *cash, *flows]
        if not stored.version or any(len(step.rows) for step in steps):
            commit_change(lease, stored, steps, stored.period)
    removed, closed, updated, added = (len(step.rows) for step in invoices)
    return Loaded(
        book,
        added=added,
        updated=updated,
        withdrawn=removed + closed,
        unchanged=len(ledger.liabilities) - added - updated,
        balances=sum(len(step.rows) for step in cash),
        cash_flows=len(flows[-1].rows) if flows else 0,
        cash_repeated=repeated,
    )


def _in_decimals_of(ledger: Ledger, stored: dict[str, int]) -> Ledger:
    """A book keeps the decimals that each currency came with."""
    tables = [ledger.liabilities.copy(), ledger.cash.copy(), ledger.cash_flows.copy()]
    for currency, decimals in ledger.decimals.items():
        shift = stored.get(currency, decimals) - decimals
        for table in tables if shift else ():
            rows = table["currency"] == currency
            for column in table.filter(like="_minor").columns:
                table.loc[rows, column] = _shift(table.loc[rows, column], shift, currency, stored)
    return Ledger(tables[0], tables[1], tables[2], {**ledger.decimals, **stored})


def _shift(amounts: pd.Series, places: int, currency: str, stored: dict[str, int]) -> pd.Series:
    factor: int = 10 ** abs(places)
    kept = f"the {stored[currency]} decimals that the book keeps for {currency}"
    if places < 0 and (amounts % factor).any():
        raise InputError(f"Some amounts are finer than {kept}.")
    if places > 0 and (amounts.abs() > MAX_TOTAL_MINOR // factor).any():
        raise InputError(f"With {kept}, some amounts pass {MAX_TOTAL_MINOR:,} minor units.")
    return amounts * factor if places > 0 else amounts // factor


def _new_currencies_and_entities(ledger: Ledger, stored: BookTables) -> list[Step]:
    owed, in_book, flows = ledger.liabilities, ledger.cash, ledger.cash_flows
    parties = pd.concat([owed["debtor"], owed["creditor"], in_book["entity"], flows["entity"]])
    names = pd.Series(parties.unique()).sort_values()
    names = names[positions_in(stored.entities["name"], names) < 0]
    used = pd.concat([table["currency"] for table in (owed, in_book, flows)]).unique()
    codes = pd.Series(sorted(set(used) - set(stored.decimals)), dtype="str")
    for keys in (names, codes):
        for key in keys[keys.str.len() > LONGEST_KEY]:
            raise InputError(f"The name {key[:40]!r}... is longer than {LONGEST_KEY} characters.")
    currencies = pd.DataFrame({"code": codes, "decimals": [ledger.decimals[c] for c in codes]})
    return [Step("add_currencies", currencies), Step("add_entities", pd.DataFrame({"name": names}))]


def _invoice_steps(ledger: Ledger, stored: BookTables, replace: bool) -> list[Step]:
    """In order: those to remove, to close, to update and to add."""
    incoming, in_book = ledger.liabilities, stored.invoices
    position = positions_in(in_book["id"], incoming["id"])
    if replace:
        position[_can_start_afresh(incoming, in_book, position)] = -1
    new, old = _pairs(incoming, in_book, position)
    _refuse_conflicts(new, old, ledger)
    same_arrival = new["arrival_period"] == old["arrival_period"]
    amended = new.assign(
        edge=old["edge"],
        open_minor=new["amount_minor"] - _settled(old),
        loaded_in_period=old["loaded_in_period"].where(same_arrival, stored.period),
    )
    added = incoming[position < 0].assign(
        open_minor=pd.col("amount_minor"), loaded_in_period=stored.period
    )
    unnamed = in_book[~np.isin(np.arange(len(in_book)), position)]
    staying, leaving = (unnamed[:0], unnamed) if replace else (unnamed, unnamed[:0])
    after = pd.concat([part[["currency", "open_minor"]] for part in (staying, amended, added)])
    for currency, amounts in after.groupby("currency")["open_minor"]:
        require_within_limit(amounts, f"With those in the book, the {currency} liabilities")
    # An invoice that is partly settled stays on record, at the amount that was settled.
    closed = leaving[(_settled(leaving) > 0) & (leaving["open_minor"] > 0)]
    closed = closed.assign(amount_minor=_settled(closed), open_minor=0)
    return [
        Step("remove", leaving.loc[_settled(leaving) == 0, ["edge"]]),
        Step("update_invoices", _as_stored(closed)),
        Step("update_invoices", _as_stored(amended[_differ(new, old, _TERMS)])),
        # Neo4j writes fastest when each node's edges come together.
        Step("add_invoices", _as_stored(added.sort_values("debtor", kind="stable"))),
    ]


def _pairs(
    incoming: pd.DataFrame, in_book: pd.DataFrame, position: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The invoices that the book knows, as they come and as it has them, row for row."""
    new = incoming[position >= 0]
    return new, in_book.iloc[position[position >= 0]].set_axis(new.index)


def _can_start_afresh(
    incoming: pd.DataFrame, in_book: pd.DataFrame, position: np.ndarray
) -> pd.Index:
    """The rows whose id has passed to other parties before anything was settled under it."""
    new, old = _pairs(incoming, in_book, position)
    return new.index[_differ(new, old, PAIR) & (_settled(old) == 0)]


def _refuse_conflicts(new: pd.DataFrame, old: pd.DataFrame, ledger: Ledger) -> None:
    for row in new.index[_differ(new, old, PAIR)]:
        was, now = ("{!r} owes {!r} in {}".format(*t.loc[row][PAIR]) for t in (old, new))
        raise InputError(
            f"The id {new.at[row, 'id']!r} has two contents: in the book {was}, but here {now}. "
            "Nothing was loaded."
        )
    settled = _settled(old)
    for row in new.index[new["amount_minor"] < settled]:
        amount = format_minor(settled[row], ledger.decimals[new["currency"][row]])
        raise InputError(
            f"The liability {new.at[row, 'id']!r} cannot fall below the {amount} already settled "
            "on it. Enter the refund as a liability the other way. Nothing was loaded."
        )


def _settled(invoices: pd.DataFrame) -> "pd.Series[int]":
    return invoices["amount_minor"] - invoices["open_minor"]


def _differ(new: pd.DataFrame, old: pd.DataFrame, columns: list[str]) -> "pd.Series[bool]":
    left, right = new[columns], old[columns]
    return ((left != right) & (left.notna() | right.notna())).any(axis=1)


def _as_stored(invoices: pd.DataFrame) -> pd.DataFrame:
    """Leave out the properties that most invoices have no use for."""
    future = invoices["arrival_period"] > 0
    return invoices.assign(
        weight=invoices["weight"].where(invoices["weight"] != 1),
        arrival_period=invoices["arrival_period"].astype("Int64").where(future),
        loaded_in_period=invoices["loaded_in_period"].astype("Int64").where(future),
    )
