"""What the centre must buy and sell, and what rounding leaves it."""

import pandas as pd

from graphops.plan import Plan
from graphops.settlement.purses import rounded

DEAL_COLUMNS = ["period", "side", "currency", "amount_minor", "base_minor"]


def deal_sheet(plan: Plan, cash: pd.DataFrame) -> pd.DataFrame:
    """A row for each period and currency that the centre must `buy` or `sell` against the base.

    A last row has the period's `rounding`, in the base: what the centre keeps, or if negative what
    it bears. `cash` is the ledger's: what the centre held before is not the plan's to deal.
    """
    netting, settlement, rows = plan.netting, plan.policy.settlement, []
    if netting and netting.rates and plan.transfers is not None and settlement.mode == "centre":
        base, netted = netting.rates.base, plan.transfers[~plan.transfers["direct"]]
        amount = netted["amount_minor"]
        taken_in = netted.assign(
            amount_minor=amount.where(netted["payee"] == settlement.centre, -amount)
        )
        held = cash[cash["at_centre_minor"] != 0].assign(
            period=1, amount_minor=pd.col("at_centre_minor")
        )
        for period, flows in pd.concat([taken_in, held]).groupby("period"):
            kept = 0
            for code, net in flows.groupby("currency")["amount_minor"].sum().items():
                if not net:
                    continue
                worth = int(net) * netting.unit_value(str(code)) / netting.unit_value(base)
                in_base = rounded(worth.numerator, worth.denominator)
                kept += in_base
                if code != base:
                    rows.append(
                        (period, "sell" if net > 0 else "buy", code, abs(net), abs(in_base))
                    )
            if kept:
                rows.append((period, "rounding", base, kept, kept))
    types = dict.fromkeys(DEAL_COLUMNS, "int64") | {"side": "str", "currency": "str"}
    return pd.DataFrame(rows, columns=DEAL_COLUMNS).astype(types)
