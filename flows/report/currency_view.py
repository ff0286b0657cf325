"""One currency of a plan, with its parties numbered, and how much cash its payments need."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from graphops.arrays import Ints, positions_in, sum_by
from graphops.instalments import not_yet_due, outside_cash, unpayable
from graphops.plan import CurrencySummary, Plan
from graphops.verify import VerifiedPlan


@dataclass(frozen=True, eq=False)
class CurrencyView:
    """The plan's rows of one currency. A party is given as its row number in `positions`.

    `invoices` has the columns `held`, `late` and `waits` besides the statement's, and `positions`
    has those of `VerifiedPlan.credit`.
    """

    currency: str
    summary: CurrencySummary
    positions: pd.DataFrame
    invoices: pd.DataFrame
    payments: pd.DataFrame
    injections: pd.DataFrame
    outside: pd.DataFrame

    def names(self, parties: Ints) -> list[str]:
        return list(self.positions["entity"].iloc[parties].tolist())

    def per_party(self, table: pd.DataFrame, party: str, amount: str = "amount_minor") -> Ints:
        return sum_by(
            table[party].to_numpy(), table[amount].to_numpy(np.int64), len(self.positions)
        )

    def remaining_of(self, flag: str) -> int:
        return int(self.invoices.loc[self.invoices[flag], "remaining_minor"].sum())


@dataclass(frozen=True)
class CashUse:
    """Debt settled against cash used. `drawn_minor` is the least that these payments need."""

    settled_minor: int
    opening_minor: int
    outside_minor: int
    drawn_minor: int


def currency_views(verified: VerifiedPlan) -> Iterator[CurrencyView]:
    plan = verified.plan
    held, late = unpayable(verified)
    waits = not_yet_due(verified) & ~held & ~late
    parties = plan.positions.merge(verified.credit, how="left", on=["entity", "currency"])
    tables = (
        plan.statement.drop(columns="id").assign(held=held, late=late, waits=waits),
        plan.payments,
        plan.injections,
        outside_cash(verified),
    )
    for currency, summary in plan.currencies.items():
        positions = parties[parties["currency"] == currency].reset_index(drop=True)
        numbered = (_numbered(table, currency, positions["entity"]) for table in tables)
        yield CurrencyView(currency, summary, positions, *numbered)


def cash_use(view: CurrencyView, plan: Plan) -> CashUse:
    """Add up the cash that parties draw on: the most that each has paid beyond its receipts."""
    net_paid = np.zeros(len(view.positions), dtype=np.int64)
    drawn = net_paid.copy()
    nets = ~view.positions["entity"].isin(plan.netting.outsiders) if plan.netting else False
    for _, payments in view.payments.groupby("period"):
        received = view.per_party(payments, "creditor")
        net_paid += view.per_party(payments, "debtor")
        drawn = np.maximum(drawn, net_paid - np.where(nets, received, 0))
        net_paid -= received
    return CashUse(
        settled_minor=view.summary.set_off_minor + view.summary.paid_minor,
        opening_minor=int(view.positions["cash_minor"].sum()),
        outside_minor=int(view.outside["amount_minor"].sum()),
        drawn_minor=int(drawn.sum()),
    )


def _numbered(table: pd.DataFrame, currency: str, parties: "pd.Series[str]") -> pd.DataFrame:
    """The currency's rows with numbers for names, less those of parties that are on no invoice."""
    table = table[table["currency"] == currency].drop(columns="currency")
    for column in table.columns.intersection(["debtor", "creditor", "entity"]):
        table[column] = positions_in(parties, table[column])
    return table[table["entity"] >= 0] if "entity" in table else table
