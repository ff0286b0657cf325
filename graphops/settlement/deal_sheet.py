"""What the centre must buy and sell, and what rounding leaves it."""

from collections import Counter
from collections.abc import Mapping

import pandas as pd

from graphops.plan import Plan
from graphops.settlement.purses import rounded

DEAL_COLUMNS = ["period", "side", "currency", "amount_minor", "base_minor"]


def deal_sheet(
    plan: Plan, cash: pd.DataFrame, dealt: Mapping[str, int] | None = None
) -> pd.DataFrame:
    """A row for each period and currency that the centre must `buy` or `sell` against the base.

    A last row has the period's `rounding`, in the base: what the centre keeps, or if negative what
    it bears. `cash` is the ledger's: what the centre held before is not the plan's to deal. Nor is
    what it has `dealt` already, which is negative where it has sold.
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
        unused = Counter(dealt)

        def in_base(code: str, amount: int) -> int:
            worth = amount * netting.unit_value(code) / netting.unit_value(base)
            return int(rounded(worth.numerator, worth.denominator))

        for period, flows in pd.concat([taken_in, held]).groupby("period"):
            kept = 0
            for code, net in flows.groupby("currency")["amount_minor"].sum().items():
                currency = str(code)
                kept += in_base(currency, int(net))
                if currency != base and (left := use_up(unused, currency, int(net))):
                    side = "sell" if left > 0 else "buy"
                    rows.append((period, side, currency, abs(left), abs(in_base(currency, left))))
            if kept:
                rows.append((period, "rounding", base, kept, kept))
    types = dict.fromkeys(DEAL_COLUMNS, "int64") | {"side": "str", "currency": "str"}
    return pd.DataFrame(rows, columns=DEAL_COLUMNS).astype(types)


def use_up(dealt: Counter[str], currency: str, taken_in: int) -> int:
    """Meet a surplus or a lack of the centre's from what was dealt. Returns what is left of it."""
    low, high = sorted((0, -dealt[currency]))
    used = min(max(taken_in, low), high)
    dealt[currency] += used
    return taken_in - used
