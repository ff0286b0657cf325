"""Why a plan leaves debts unpaid: net worth, the default cascade, and the worth of cash."""

import numpy as np
import pandas as pd

from graphops.calendar import Timetable
from graphops.combinations import CASCADE, CONVERSION, require_compatible
from graphops.cut_off import as_planned
from graphops.invoices import invoices_of
from graphops.network import Network
from graphops.verify import VerifiedPlan
from optim.analysis.default_cascade import at_horizon, default_cascade


def explain_plan(
    verified: VerifiedPlan, cash_recovery: float = 1.0, receipt_recovery: float = 1.0
) -> pd.DataFrame:
    """A row per party and currency, on the debts that set-off leaves within the horizon.

    `pays_minor` is the clearing vector: what each pays when all pay by seniority, pro rata
    within a class, and time is no limit.

    It is Eisenberg and Noe's, or with recoveries below 1 Rogers and Veraart's. `wave` is
    when the party defaults (0 for never), `loss_minor` what its own debtors fail to pay it, and
    `worst_debtor` on whom it loses most. `unpaid_minor`, `cash_value` and `drawn_minor`, its
    deepest overdraft at a close, are the plan's.
    """
    plan = verified.plan
    if plan.converts:
        require_compatible(CASCADE, CONVERSION)
    tables = [
        _cascade_table(_network(verified, currency), cash_recovery, receipt_recovery)
        for currency in plan.currencies
    ]
    of_plan = plan.positions[["entity", "currency", "unpaid_minor", "cash_value"]]
    keys = ["entity", "currency"]
    return pd.concat(tables).merge(of_plan, on=keys).merge(verified.credit, on=keys)


def _network(verified: VerifiedPlan, currency: str) -> Network:
    plan = verified.plan
    ledger = as_planned(verified.ledger, plan.policy)
    invoices = invoices_of(ledger, currency, Timetable.of(plan.policy))
    ids = verified.ledger.liabilities["id"].take(invoices.row)
    set_off = plan.statement.set_index("id")["set_off_minor"].reindex(ids).to_numpy()
    return at_horizon(invoices.by_seniority(set_off), plan.policy.periods)


def _cascade_table(network: Network, cash_recovery: float, receipt_recovery: float) -> pd.DataFrame:
    cascade = default_cascade(network, cash_recovery, receipt_recovery)
    return pd.DataFrame(
        {
            "entity": pd.array(network.entities, dtype="str"),
            "currency": network.currency,
            "cash_minor": network.cash,
            "owes_minor": cascade.owes,
            "owed_minor": network.by_creditor(network.amount),
            "net_worth_minor": network.net_worth,
            "wave": cascade.wave,
            "pays_minor": cascade.pays,
            "shortfall_minor": cascade.shortfall,
            "loss_minor": cascade.loss,
            # No debtor is -1, which indexes the appended blank.
            "worst_debtor": np.append(network.entities, "")[cascade.worst_debtor],
        }
    )
