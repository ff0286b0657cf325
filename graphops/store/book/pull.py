"""Pulling: a book's open ledger as it stood at one moment, and what is left of its last plan."""

from dataclasses import dataclass, replace

import pandas as pd

from graphops.calendar import Timetable, with_fixed_days
from graphops.ledger import Ledger, make_ledger
from graphops.policy import Policy
from graphops.store.book.expected_ledger import ExpectedLedger, expected_ledger
from graphops.store.book.tables import BookTables, periods_ahead, read_book, require_book
from graphops.store.connection import Store
from graphops.store.runs import latest_run
from graphops.store.transactions import read_unchanged


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A book at one version. `period` counts the periods confirmed since the book began."""

    book: str
    ledger: Ledger
    version: int
    period: int


def pull_ledger(store: Store, book: str) -> Snapshot:
    """What is open, with future periods counted from the first one not yet confirmed."""
    tables = read_unchanged(store, book, lambda: read_book(store, book))
    if not tables.version:
        require_book(store, book)
    ledger = _open_ledger(tables)
    expected = _expected(store, book, tables.period) if ledger.cash_assumed else None
    if expected and len(expected.payments):
        # Assuming cash afresh would take from each party the receipts that the plan has it spend.
        carried = replace(ledger, cash=expected.ledger.cash)
        if all(expected.matches(carried, currency) for currency in ledger.currencies):
            ledger = carried
    return Snapshot(book, ledger, tables.version, tables.period)


def kept_payments(store: Store, snapshot: Snapshot, policy: Policy) -> pd.DataFrame | None:
    """The rest of the latest plan, from period 1, in each currency where all went as planned."""
    expected = _expected(store, snapshot.book, snapshot.period)
    policy = with_fixed_days(policy, snapshot.ledger.currencies)
    if not expected or _rules(expected.policy, policy) != _rules(policy, policy):
        return None
    ledger = snapshot.ledger
    followed = [code for code in ledger.currencies if expected.matches(ledger, code)]
    kept = expected.payments[expected.payments["currency"].isin(followed)]
    return kept.reset_index(drop=True) if len(kept) else None


def _expected(store: Store, book: str, period: int) -> ExpectedLedger | None:
    run = latest_run(store, book)
    if run and run.set_off_confirmed and run.book_period + run.confirmed_period == period:
        return expected_ledger(store, run)
    return None


def _rules(policy: Policy, tonight: Policy) -> dict[str, object]:
    """The policy without the fields that change by themselves from night to night.

    The default holidays are among those, so a calendar counts by the times that it gives tonight.
    """
    moving = {"start_date", "periods"} if policy.objective == "fastest" else {"start_date"}
    timetable = Timetable(policy.calendar, Timetable.of(tonight).start_date)
    times = timetable.settlement_times(tonight.periods)
    return policy.model_dump(exclude=moving | {"time_limit", "calendar"}) | {"times": times}


def _open_ledger(tables: BookTables) -> Ledger:
    invoices, flows = tables.invoices, tables.cash_flows[~tables.cash_flows["booked"]]
    flows = flows.assign(period=periods_ahead(flows, "period", tables.period))
    return make_ledger(
        invoices.assign(
            amount_minor=invoices["open_minor"],
            arrival_period=periods_ahead(invoices, "arrival_period", tables.period),
        ),
        tables.cash,
        flows[flows["date"].notna() | (flows["period"] > 0)],
        decimals=tables.decimals,
    )
