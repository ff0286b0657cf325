"""The text of `clearing simulate`: a controller's result beside the pro-rata baseline."""

from flows.text.summary import liability_beside_baseline
from flows.text.tables import text_table
from graphops.messages import printable
from graphops.money import format_grouped
from graphops.plan import CurrencySummary, Plan


def simulation_text(plan: Plan) -> str:
    return "\n\n".join(_currency_text(code, each) for code, each in plan.currencies.items())


def _currency_text(currency: str, summary: CurrencySummary) -> str:
    owed, baseline = summary.liability_by_period_minor, summary.baseline_by_period_minor
    labels = ["after set-off", *(f"period {period}" for period in range(1, len(owed))), "sum"]
    rows = [
        {
            "owed": label,
            "controller": format_grouped(controlled, summary.decimals),
            "pro rata": format_grouped(pro_rata, summary.decimals),
        }
        for label, controlled, pro_rata in zip(
            labels, (*owed, sum(owed)), (*baseline, sum(baseline)), strict=True
        )
    ]
    lines = [
        f"{printable(currency)}: {summary.solver}",
        *text_table(rows),
        f"Against paying pro rata, the controller carries {liability_beside_baseline(summary)}.",
        f"Knowing the future would lower its cost by at most {summary.gap:.2%}.",
    ]
    if summary.status == "time_limit":
        lines.append("It was cut short by the time limit.")
    return "\n  ".join(lines)
