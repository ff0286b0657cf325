"""Where a book would stand had its plan been followed to the letter so far."""

from dataclasses import dataclass

import pandas as pd

from graphops.ledger import Ledger, make_ledger
from graphops.policy import Policy
from graphops.store.book.directory import ACCOUNT
from graphops.store.columnar import positions_in
from graphops.store.connection import Store
from graphops.store.plans.arithmetic import cash_after, falls_within, share_out
from graphops.store.runs import Run, read_injections, read_planned_payments
from graphops.store.runs.archive import archived_ledger, read_archive

_LIMITS = ["min_cash_minor", "credit_line_minor"]
_FOR_READERS = ["seniority", "number", "debtor_number", "credit_notes", "payment_reference"]


@dataclass(frozen=True, eq=False)
class ExpectedLedger:
    """The ledger after the confirmed periods, and the payments still to come, from period 1."""

    policy: Policy
    ledger: Ledger
    payments: pd.DataFrame

    def matches(self, actual: Ledger, currency: str) -> bool:
        """Whether the actual ledger has the expected content, however it came by it."""
        tables = zip(_content(self.ledger, currency), _content(actual, currency), strict=True)
        return all(planned.equals(found) for planned, found in tables)


def expected_ledger(store: Store, run: Run, done: int, actual: Ledger) -> ExpectedLedger | None:
    """Where the run leads once its first `done` periods are paid.

    Returns None at once if the `actual` ledger has a new invoice in every currency.
    """
    invoices = read_archive(store, run, "invoices")
    owed = actual.liabilities[actual.liabilities["amount_minor"] > 0]
    is_new = positions_in(invoices["id"], owed["id"]) < 0
    if is_new.any() and owed["currency"][is_new].nunique() == len(actual.currencies):
        return None
    opening = archived_ledger(store, run, invoices)
    payments = read_planned_payments(store, run)
    made, ahead = payments[payments["period"] <= done], payments[payments["period"] > done]
    paid = share_out(made, invoices, invoices["paid_minor"].to_numpy())
    if "period" in invoices:
        paid = (invoices["paid_minor"] * (invoices["period"] <= done)).to_numpy()
    invoices = invoices.assign(
        amount_minor=invoices["amount_minor"] - invoices["set_off_minor"] - paid,
        arrival_period=(invoices["arrival_period"] - done).clip(lower=0),
    )
    flows, injections = opening.cash_flows, read_injections(store, run)
    came = falls_within(flows, run, done)
    cash = read_archive(store, run, "positions") if opening.cash_assumed else opening.cash
    cash = cash_after(cash, made, flows[came], injections[injections["period"] <= done])
    limits = opening.cash[[*ACCOUNT, *_LIMITS]].astype(dict.fromkeys(_LIMITS, "Int64"))
    ledger = make_ledger(
        invoices,
        cash.merge(limits, how="left").fillna(dict.fromkeys(_LIMITS, 0)),
        flows[~came].assign(period=(flows["period"][~came] - done).clip(lower=0)),
        decimals=opening.decimals,
    )
    ahead = ahead[["period", "debtor", "creditor", "currency", "amount_minor"]]
    return ExpectedLedger(run.policy, ledger, ahead.assign(period=ahead["period"] - done))


def _content(ledger: Ledger, currency: str) -> list[pd.DataFrame]:
    """The currency's rows that can affect a plan, in a fixed order."""
    owed, cash, flows = (
        table[table["currency"] == currency]
        for table in (ledger.liabilities, ledger.cash, ledger.cash_flows)
    )
    owed = owed[owed["amount_minor"] > 0].drop(columns=_FOR_READERS)
    cash = cash[cash[["cash_minor", *_LIMITS]].any(axis=1)].drop(columns="equity_minor")
    return [
        owed.sort_values("id", ignore_index=True),
        cash.sort_values("entity", ignore_index=True),
        flows.sort_values(["entity", "period", "date"], ignore_index=True),
    ]
