"""Play a controller against the pro-rata baseline."""

from collections.abc import Sequence

from flows.text.summary import liability_beside_baseline
from flows.text.tables import text_table
from graphops.calendar import Timetable, with_start_date
from graphops.errors import InputError
from graphops.ledger import Ledger
from graphops.messages import did_you_mean, printable
from graphops.money import format_grouped
from graphops.plan import CurrencySummary, Plan
from graphops.policy import Policy
from graphops.verify import VerifiedPlan, verify
from optim.analysis.control import (
    Controller,
    Forecast,
    SuppliedForecast,
    mean_forecast,
    require_playable,
)
from optim.clearing import Mapper, clear
from optim.model import Term
from optim.options import Progress, silent


def simulate(
    ledger: Ledger,
    policy: Policy,
    forecast: Forecast | Ledger = mean_forecast,
    *,
    horizon: int | None = None,
    terms: Sequence[Term] = (),
    progress: Progress = silent,
    mapper: Mapper = map,
) -> VerifiedPlan:
    """What a controller pays that learns the ledger's future one period at a time.

    A ledger as `forecast` supplies the liabilities and inflows to expect. With a `horizon`, the
    controller always looks that far ahead. The lower bound is that of a plan made in hindsight.
    """
    require_playable(policy)
    policy = with_start_date(policy)
    if isinstance(forecast, Ledger):
        _require_comparable(forecast, ledger)
        forecast = SuppliedForecast(forecast, Timetable.of(policy))
    controller = Controller(forecast, horizon)
    plan = clear(ledger, policy, terms=terms, progress=progress, mapper=mapper, planner=controller)
    return verify(plan, ledger, policy)


def simulation_text(plan: Plan) -> str:
    return "\n\n".join(_currency_text(code, each) for code, each in plan.currencies.items())


def _currency_text(currency: str, summary: CurrencySummary) -> str:
    ours, theirs = summary.liability_by_period_minor, summary.baseline_by_period_minor
    labels = ["after set-off", *(f"period {period}" for period in range(1, len(ours))), "sum"]
    rows = [
        {
            "owed": label,
            "controller": format_grouped(controlled, summary.decimals),
            "pro rata": format_grouped(baseline, summary.decimals),
        }
        for label, controlled, baseline in zip(
            labels, (*ours, sum(ours)), (*theirs, sum(theirs)), strict=True
        )
    ]
    lines = [
        f"{printable(currency)}: {summary.solver}",
        *text_table(rows),
        f"Against paying pro rata, the controller carries {liability_beside_baseline(summary)}.",
        f"Knowing the future would lower its cost by at most {summary.gap:.2%}.",
        *["It was cut short by the time limit."] * (summary.status == "time_limit"),
    ]
    return "\n  ".join(lines)


def _require_comparable(forecast: Ledger, ledger: Ledger) -> None:
    """A misspelt name or another unit would silently forecast something else."""
    owed, expected = ledger.liabilities, forecast.liabilities
    for currency in {*expected["currency"].unique(), *forecast.cash_flows["currency"].unique()}:
        if currency not in ledger.decimals:
            raise InputError(f"The forecast's currency {currency!r} is not in the ledger.")
        if forecast.decimals[currency] != ledger.decimals[currency]:
            raise InputError(
                f"The forecast needs the ledger's {ledger.decimals[currency]} decimals of "
                f"{printable(currency)}."
            )
    columns = (owed["debtor"], owed["creditor"], ledger.cash["entity"], ledger.cash_flows["entity"])
    parties = {name for column in columns for name in column.unique()}
    for column in (expected["debtor"], expected["creditor"], forecast.cash_flows["entity"]):
        for name in column[~column.isin(parties)].head(1):
            raise InputError(
                f"The forecast names {name!r}, and the ledger does not."
                + did_you_mean(name, sorted(parties))
            )
