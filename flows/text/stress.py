"""What a reader wants first from a stress test, and the same as text."""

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
class Findings:
    """One currency's rows, the worst first. `fragile` counts defaults that only a shock causes."""

    currency: str
    decimals: int
    unshocked: Row
    scenarios: list[Row]
    ranking: list[Row]
    fragile: list[Row]

    def amount(self, amount_minor: int | None) -> str:
        return "no plan" if amount_minor is None else format_grouped(amount_minor, self.decimals)


def findings_of(test: StressTest) -> list[Findings]:
    return [_findings(test, currency) for currency in test.decimals]


def stress_text(test: StressTest) -> str:
    return "\n\n".join(map(_currency_text, findings_of(test)))


def _findings(test: StressTest, currency: str) -> Findings:
    scenarios, ranking, defaults = (
        table[table["currency"] == currency]
        for table in (test.scenarios, test.ranking, test.defaults)
    )
    unshocked, *shocked = scenarios.to_dict("records")
    shocked.sort(key=lambda row: (-row["harm_minor"], -(row["unpaid_minor"] or 0)))
    return Findings(
        currency,
        test.decimals[currency],
        unshocked,
        shocked,
        ranking.to_dict("records"),
        _fragile(defaults).to_dict("records"),
    )


def _fragile(defaults: pd.DataFrame) -> pd.DataFrame:
    anyway = defaults.loc[defaults["number"] == 0, "entity"]
    shortfalls = defaults[~defaults["entity"].isin(anyway)].groupby("entity")["shortfall_minor"]
    table = shortfalls.agg(scenarios="size", worst_minor="max").reset_index()
    return table.sort_values(["scenarios", "worst_minor"], ascending=False, kind="stable")


def _currency_text(found: Findings) -> str:
    scenarios = [
        {"scenario": row["scenario"]} | _figures(found, row)
        for row in (found.unshocked, *found.scenarios[:_LISTED])
    ]
    lines = text_table(scenarios)
    if len(found.scenarios) > _LISTED:
        lines.append(f"and {len(found.scenarios) - _LISTED:,} that do no more harm")
    if found.ranking:
        names = ", ".join(printable(row["failed"]) for row in found.ranking[:_LISTED])
        lines.append(f"The most harmful failures, in order: {names}")
    if cut_short := sum(row["timed_out"] for row in (found.unshocked, *found.scenarios)):
        lines.append(f"{cut_short:,} met the time limit, and may overstate unpaid and bailout.")
    heading = f"{printable(found.currency)}: {counted(len(found.scenarios), 'scenario')}"
    return "\n  ".join([heading, *lines])


def _figures(found: Findings, row: Row) -> dict[str, str]:
    amounts = {name: found.amount(row[f"{name}_minor"]) for name in ("harm", "unpaid", "bailout")}
    return {"defaults": f"{row['defaults']:,}"} | amounts
