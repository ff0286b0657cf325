"""The report's part on net settlement: what it saves, what moves, and what waits."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from flows.report.network_picture import Picture, flow_picture
from flows.text.net_transfers import old_rates_warning, rates_heading, sample_conversions
from flows.text.summary import least_proven, proof_text
from graphops.files.write.net_tables import net_tables
from graphops.plan import CurrencySummary
from graphops.settlement.savings import Savings, savings_of
from graphops.verify import VerifiedPlan

_MAX_LISTED = 100
_MAX_DRAWN = 4


@dataclass(frozen=True)
class Listing:
    """The first rows of a table, and how many it has."""

    rows: list[dict[Any, Any]]
    count: int


@dataclass(frozen=True)
class NetView:
    """`verdict` and `proof` are set where the currencies are planned as one."""

    savings: list[tuple[Savings, Picture | None]]
    transfers: Listing
    deals: Listing
    waiting: Listing
    injections: Listing
    rates_heading: str
    samples: list[str]
    warning: str
    verdict: CurrencySummary | None
    proof: str


def net_view(verified: VerifiedPlan) -> NetView | None:
    plan = verified.plan
    if plan.transfers is None or plan.netting is None:
        return None
    netting, tables = plan.netting, net_tables(verified)
    worth = {code: float(netting.unit_value(code)) for code in netting.decimals}

    def largest(table: pd.DataFrame, amount: str = "amount_minor") -> Listing:
        values = table[amount] * table["currency"].map(worth).astype(float)
        shown = table.loc[values.nlargest(_MAX_LISTED).index]
        in_order = shown.sort_values("period", kind="stable") if "period" in shown else shown
        return Listing(in_order.to_dict("records"), len(table))

    savings = [each for each in savings_of(plan, tables.purses) if each.gross.transfers]
    drawn = sorted(savings, key=lambda each: -each.gross.transfers)[:_MAX_DRAWN]
    verdict = least_proven(plan) if plan.converts else None
    return NetView(
        [(each, flow_picture(each) if each in drawn else None) for each in savings],
        largest(plan.transfers),
        Listing(tables.deals.head(_MAX_LISTED).to_dict("records"), len(tables.deals)),
        largest(tables.waiting, "waiting_minor"),
        largest(plan.injections if plan.converts else plan.injections.iloc[:0]),
        rates_heading(netting) if netting.rates else "",
        sample_conversions(netting) if netting.rates else [],
        old_rates_warning(plan),
        verdict,
        proof_text(verdict, plan.policy) if verdict else "",
    )
