"""A verified plan as the paper's sequences over t = 1..T."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from graphops.arrays import Floats, Ints
from graphops.calendar import Timetable
from graphops.invoices import invoices_of
from graphops.network import Events, Network
from graphops.plan import CurrencySummary
from graphops.verify import VerifiedPlan
from optim.model.problem import Problem

# The paper counts a liability as cleared once it is below this.
THRESHOLD = 0.1


@dataclass(frozen=True, eq=False)
class PlanSeries:
    """A plan's payments and open liabilities in major units: a row per t, a column per debt."""

    summary: CurrencySummary
    network: Network
    payments: Floats
    liabilities: Floats

    @classmethod
    def of(cls, verified: VerifiedPlan) -> "PlanSeries":
        """The series of a plan that has one currency and sets nothing off."""
        plan = verified.plan
        ((currency, summary),) = plan.currencies.items()
        invoices = invoices_of(verified.ledger, currency, Timetable.of(plan.policy))
        network, periods = invoices.network(np.zeros_like(invoices.amount)), plan.policy.periods
        names, rows = network.entities, plan.payments
        pairs = pd.MultiIndex.from_arrays([names[network.debtor], names[network.creditor]])
        edge = pairs.get_indexer(pd.MultiIndex.from_frame(rows[["debtor", "creditor"]]))
        events = Events(rows["period"].to_numpy(), edge, rows["amount_minor"].to_numpy())
        paid = events.table(periods, network.edge_count)
        owed = np.vstack([network.amount, Problem.plain(network, periods).owed - paid.cumsum(0)])
        return cls(summary, network, paid / network.unit, owed / network.unit)

    @property
    def gross(self) -> Floats:
        return np.asarray(self.liabilities.sum(axis=1))

    @property
    def risk_weighted(self) -> Floats:
        weights = np.exp(-self.network.net_worth / self.network.unit)
        return np.asarray(self.liabilities @ weights[self.network.creditor])

    @property
    def squared_payments(self) -> Floats:
        return np.asarray((self.payments**2).sum(axis=1))

    @property
    def non_cleared(self) -> Ints:
        return np.asarray((self.liabilities > THRESHOLD).sum(axis=1))

    def cleared_at(self, above: float = 0.0) -> str:
        """The first t with no liability above that amount."""
        cleared = np.flatnonzero((self.liabilities <= above).all(axis=1))
        return str(cleared[0] + 1) if len(cleared) else "never"
