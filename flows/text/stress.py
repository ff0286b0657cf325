"""A stress test's results, sorted by harm for each currency, and the text that shows them."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from flows.text.tables import text_table
from graphops.messages import counted, printable
from graphops.money import format_grouped
from graphops.shocks import StressTest

Row = dict[Hashable, Any]

_LISTED = 10


@dataclass(frozen=True)
class CurrencyResults:
    """One currency's rows, the worst first. `fragile` are parties that default only if shocked."""

    currency: str
    decimals: int
    unshocked: Row
    scenarios: list[Row]
    ranking: list[Row]
    fragile: list[Row]

    def amount(self, amount_minor: int | None) -> str:
        return "no plan" if amount_minor is None else format_grouped(amount_minor, self.decimals)


def results_by_currency(test: StressTest) -> list[CurrencyResults]:
    return [_results(test, currency) for currency in test.decimals]


def stress_text(test: StressTest) -> str:
    return "\n\n".join(map(_currency_text, results_by_currency(test)))


def _results(test: StressTest, currency: str) -> CurrencyResults:
    scenarios, ranking, defaults = (
        table[table["currency"] == currency]
        for table in (test.scenarios, test.ranking, test.defaults)
    )
    unshocked, *shocked = scenarios.to_dict("records")
    shocked.sort(key=lambda row: (-row["harm_minor"], -(row["unpaid_minor"] or 0)))
    return CurrencyResults(
        currency,
        test.decimals[currency],
        unshocked,
        shocked,
        ranking.to_dict("records"),
        _fragile(defaults).to_dict("records"),
    )


def _fragile(defaults: pd.DataFrame) -> pd.DataFrame:
    """The parties that default only under a shock: in how many scenarios, and by how much."""
    unshocked = defaults.loc[defaults["number"] == 0, "entity"]
    shortfalls = defaults[~defaults["entity"].isin(unshocked)].groupby("entity")["shortfall_minor"]
    table = shortfalls.agg(scenarios="size", worst_minor="max").reset_index()
    return table.sort_values(["scenarios", "worst_minor"], ascending=False, kind="stable")


def _currency_text(results: CurrencyResults) -> str:
    scenarios = [
        {"scenario": row["scenario"]} | _figures(results, row)
        for row in (results.unshocked, *results.scenarios[:_LISTED])
    ]
    lines = text_table(scenarios)
    if len(results.scenarios) > _LISTED:
        lines.append(f"and {len(results.scenarios) - _LISTED:,} that do no more harm")
    if results.ranking:
        names = ", ".join(printable(row["failed"]) for row in results.ranking[:_LISTED])
        lines.append(f"The most harmful failures, in order: {names}")
    if cut_short := sum(row["timed_out"] for row in (results.unshocked, *results.scenarios)):
        lines.append(f"{cut_short:,} met the time limit, and may overstate unpaid and bailout.")
    heading = f"{printable(results.currency)}: {counted(len(results.scenarios), 'scenario')}"
    return "\n  ".join([heading, *lines])


def _figures(results: CurrencyResults, row: Row) -> dict[str, str]:
    amounts = {name: results.amount(row[f"{name}_minor"]) for name in ("harm", "unpaid", "bailout")}
    return {"defaults": f"{row['defaults']:,}"} | amounts
