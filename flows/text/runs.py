"""A book's runs in words and tables: their list, one run, and two side by side."""

from collections.abc import Mapping, Sequence

import pandas as pd

from flows.outcomes.books import Comparison, Exported, Pruned, RunDetails
from flows.text.summary import summary_text
from flows.text.tables import table_text
from graphops.messages import counted, printable
from graphops.money import format_minor
from graphops.plan import CurrencySummary
from graphops.store import Run

DIFFERENCES_SHOWN = 40
_AMOUNTS = ("gross", "set_off", "paid", "remaining", "injected")


def runs_table(runs: Sequence[Run]) -> pd.DataFrame:
    columns = ["id", "business_date", "published_at", "state", "objective", "confirmed"]
    rows = [
        (
            run.id,
            run.business_date.isoformat(),
            run.published_at.isoformat(timespec="seconds"),
            run_state(run),
            "set-off only" if run.policy.solver == "none" else run.policy.objective,
            _confirmed(run),
        )
        for run in runs
    ]
    return pd.DataFrame(rows, columns=columns)


def run_state(run: Run) -> str:
    if run.status == "pruned":
        return run.status
    return "what-if" if run.what_if else "latest" if run.latest else "superseded"


def run_heading(run: Run) -> str:
    return (
        f"Run {run.id} of the book {printable(run.book)}: {run_state(run)}\n"
        f"Business date {run.business_date}, published {run.published_at:%F %T} UTC"
    )


def run_text(details: RunDetails) -> str:
    run = details.run
    parts = [f"{run_heading(run)}\nPolicy: {run.policy.model_dump_json(exclude_defaults=True)}"]
    if details.plan:
        parts.append(summary_text(details.plan.plan))
    else:
        parts.append(table_text(_figures(details.summaries, "value")))
    if len(details.confirmations):
        parts.append(f"Confirmed:\n{table_text(details.confirmations)}")
    return "\n\n".join(parts)


def comparison_text(comparison: Comparison) -> str:
    parts = []
    if comparison.runs:
        lines = (
            f"{label:<7}{run.id} ({run.business_date}, {run_state(run)})"
            for label, run in zip(("run:", "other:"), comparison.runs, strict=True)
        )
        parts.append("\n".join(lines))
    sides = map(_figures, comparison.summaries, comparison.names)
    figures = pd.concat([side.set_index(["currency", "figure"]) for side in sides], axis=1)
    parts.append(table_text(figures.fillna("").reset_index()))
    if (differing := comparison.differing) is not None:
        listed = f"\n{table_text(differing.head(DIFFERENCES_SHOWN))}" if len(differing) else ""
        if (more := len(differing) - DIFFERENCES_SHOWN) > 0:
            listed += f"\nand {more:,} more"
        parts.append(f"Payments that differ: {len(differing):,}{listed}")
    return "\n\n".join(parts)


def export_text(exported: Exported) -> str:
    return f"Verified the run {exported.run.id} and wrote it to {exported.folder}."


def pruning_text(pruned: Pruned) -> str:
    first = (
        f"{'Would prune' if pruned.is_dry_run else 'Pruned'} {counted(len(pruned.runs), 'run')}."
    )
    return "\n".join([first, *(f"  {run.id}  {run.business_date}" for run in pruned.runs)])


def _confirmed(run: Run) -> str:
    if run.confirmed_period:
        return f"to period {run.confirmed_period}"
    return "set-off" if run.set_off_confirmed else ""


def _figures(summaries: Mapping[str, CurrencySummary], heading: str) -> pd.DataFrame:
    rows = []
    for currency, summary in summaries.items():
        figures = {
            name: format_minor(getattr(summary, f"{name}_minor"), summary.decimals)
            for name in _AMOUNTS
        }
        figures |= {
            "non_cleared": str(summary.non_cleared),
            "objective": f"{summary.objective:.2f}",
        }
        rows += [(currency, name, value) for name, value in figures.items()]
    return pd.DataFrame(rows, columns=["currency", "figure", heading])
