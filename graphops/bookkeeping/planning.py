"""Between a book and the planner: the ledger to plan from, and the record of a plan."""

import datetime as dt
from collections import defaultdict
from typing import Any

import pandas as pd

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.cash import account_of, cash_for_planning
from graphops.bookkeeping.records import CashFlow, PlannedPayment, PlanRecord, Terms
from graphops.files.write.instalments import instalments
from graphops.ledger import Ledger, make_ledger
from graphops.plan import Plan

_PAIR = ["debtor", "creditor", "currency"]


def payable_invoices(book: Book) -> pd.DataFrame:
    """The invoices with something open that is not in flight, with that as their amount."""
    rows = [
        (each.id, each.label, *each.pair, each.payable_minor, each.loaded_in_period, *each.terms)
        for each in book.invoices.values()
        if each.payable_minor or not (each.amount_minor or each.is_withdrawn)
    ]
    columns = ["id", "number", *_PAIR, "amount_minor", "loaded_in_period", *Terms._fields]
    return pd.DataFrame(rows, columns=columns)


def open_ledger(book: Book, invoices: pd.DataFrame, start: dt.date) -> Ledger:
    """The ledger for a plan that starts on that day, from the book's `payable_invoices`.

    Future periods count from the first that is neither confirmed nor in flight.
    """
    cash, flows = cash_for_planning(book, start)
    accounts = (account_of(book, holder)._replace(cash_minor=cash[holder]) for holder in cash)
    balances = pd.DataFrame(
        [(*each[:3], each.min_cash_minor, each.credit_line_minor) for each in accounts],
        columns=["entity", "currency", "cash_minor", "min_cash_minor", "credit_line_minor"],
    )
    ahead = invoices["arrival_period"] + invoices["loaded_in_period"] - book.period
    owed = invoices.assign(
        arrival_period=ahead.where((invoices["arrival_period"] > 0) & (ahead > 0), 0),
        hold=invoices["hold"].astype(bool) | invoices["id"].isin(book.held_invoices()),
    )
    expected = pd.DataFrame(flows, columns=list(CashFlow._fields))
    return make_ledger(owed, balances, expected, decimals=book.decimals, parties=book.parties)


def plan_record(
    plan: Plan, invoices: pd.DataFrame, run_id: str, *, has_legacy_ids: bool = False
) -> PlanRecord:
    """The plan as the bookkeeping takes it. `invoices` are its ledger's liabilities."""
    statement, parts = plan.statement, instalments(plan)
    shares = defaultdict(list)
    ids = statement["id"].iloc[parts["invoice"].to_numpy()].tolist()
    for payment, name, amount in zip(
        parts["payment"].tolist(), ids, parts["amount_minor"].tolist(), strict=True
    ):
        shares[payment].append((name, amount))
    payments = _rows(plan.payments, "period", *_PAIR, "amount_minor")
    set_offs = _rows(statement[statement["set_off_minor"] > 0], "id", *_PAIR, "set_off_minor")
    cash = _rows(plan.positions, "entity", "currency", "cash_minor")
    dates = tuple(plan.dates)
    return PlanRecord(
        run_id,
        plan.policy.start_date or dates[0],
        dates,
        tuple((row[0], row[1:4], row[4]) for row in set_offs),
        tuple(
            PlannedPayment._make((*row, tuple(shares[place]))) for place, row in enumerate(payments)
        ),
        {row[:2]: row[2] for row in cash},
        dict(_rows(invoices[invoices["number"] != invoices["id"]], "id", "number")),
        has_legacy_ids,
    )


def _rows(table: pd.DataFrame, *columns: str) -> list[Any]:
    return list(zip(*(table[name].tolist() for name in columns), strict=True))
