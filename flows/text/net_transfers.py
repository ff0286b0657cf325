"""The part of a plan's summary on net settlement: the transfers, and the rates behind them."""

import datetime as dt
from fractions import Fraction

import pandas as pd

from flows.text.tables import aligned
from graphops.messages import counted, printable
from graphops.money import format_grouped, format_money
from graphops.netting_terms import Netting
from graphops.plan import Plan
from graphops.settlement.purses import rounded

_TRANSFERS_LISTED = 20
_PARTIES_LISTED = 5
# Over Easter, the ECB's newest rates are five days older than the next business day.
_OLD_RATES = dt.timedelta(days=7)
_SAMPLE_DIGITS = 3


def netting_text(plan: Plan) -> list[str]:
    """A heading and its lines."""
    transfers, netting, settlement = plan.transfers, plan.netting, plan.policy.settlement
    assert transfers is not None and netting is not None
    how = (
        f"through {printable(settlement.centre)}" if settlement.mode == "centre" else "settling up"
    )
    dates, decimals = plan.dates, plan.decimals
    listed = transfers.sort_values("period", kind="stable").head(_TRANSFERS_LISTED)
    rows = [
        (
            str(dates[row["period"] - 1]),
            f"{printable(row['payer'])} pays {printable(row['payee'])}",
            format_money(row["amount_minor"], row["currency"], decimals),
        )
        for row in listed.to_dict("records")
    ]
    lines = [f"Net settlement, {how}: {counted(len(transfers), 'transfer')}"]
    lines += aligned(rows, numeric=(False, False, True)) if rows else []
    if len(transfers) > len(listed):
        lines.append(f"and {len(transfers) - len(listed):,} more, in transfers.csv")
    if netting.rates:
        lines += [rates_heading(netting), *(f"  {each}" for each in sample_conversions(netting))]
        lines += filter(None, [old_rates_warning(plan)])
    elif len(plan.currencies) > 1:
        lines.append("No rates were given, so each currency is netted apart.")
    if netting.rates and settlement.mode == "settle-up":
        lines.append(f"Settling up takes one currency: every net is in {netting.rates.base}.")
    return lines


def rates_heading(netting: Netting) -> str:
    assert netting.rates is not None
    day = f" of {netting.rates.date}" if netting.rates.date else ""
    return f"Rates{day} from {netting.rates.source}. Check that they are the right way round:"


def sample_conversions(netting: Netting) -> list[str]:
    """A round amount of each currency in use, and what it is worth in the base."""
    assert netting.rates is not None
    base, samples = netting.rates.base, []
    for code, decimals in netting.decimals.items():
        if code != base and code in netting.rates.per_base:
            amount = 10 ** (decimals + _SAMPLE_DIGITS)
            worth: Fraction = amount * netting.unit_value(code) / netting.unit_value(base)
            in_base = format_money(rounded(*worth.as_integer_ratio()), base, netting.decimals)
            rate = f"{netting.rates.per_base[code]:f} {code} per {base}"
            samples.append(f"{format_grouped(amount, decimals)} {code} = {in_base}, at {rate}")
    return samples


def old_rates_warning(plan: Plan) -> str:
    day = plan.netting.rates.date if plan.netting and plan.netting.rates else None
    if day is None or (age := plan.dates[0] - day) <= _OLD_RATES:
        return ""
    return f"Warning: the rates are {age.days} days old on the first day of payments."


def largest_amounts(table: pd.DataFrame, column: str, plan: Plan) -> str:
    """The parties with the most in a column, each in its own currency."""
    assert plan.netting is not None
    sums = table[table[column] > 0].groupby(["entity", "currency"], as_index=False)[[column]].sum()
    worth = {code: float(plan.netting.unit_value(code)) for code in sums["currency"].unique()}
    ranked = sums.assign(worth=sums[column] * sums["currency"].map(worth).astype(float))
    listed = ", ".join(
        f"{printable(row['entity'])} {format_money(row[column], row['currency'], plan.decimals)}"
        for row in ranked.nlargest(_PARTIES_LISTED, "worth").to_dict("records")
    )
    more = len(sums) - _PARTIES_LISTED
    return f"{listed} and {more:,} more" if more > 0 else listed
