"""The few lines that end every run."""

import pandas as pd

from flows.text.tables import aligned
from graphops.messages import counted, printable
from graphops.money import format_grouped
from graphops.plan import CurrencySummary, Plan

_LISTED = 5
_PERIODS_LISTED = 20
_STATUS = {
    "optimal": "optimal",
    "feasible": "holds, but is not proven within the gap",
    "time_limit": "stopped at the time limit",
}


def summary_text(plan: Plan) -> str:
    return "\n\n".join(_currency_text(plan, code) for code in plan.currencies)


def _currency_text(plan: Plan, code: str) -> str:
    summary = plan.currencies[code]
    rows = [
        (label, format_grouped(amount, summary.decimals), remark)
        for label, amount, remark in _money_rows(plan, code)
    ]
    lines = aligned(rows, numeric=(False, True, False))
    invoices = (plan.statement["currency"] == code).sum()
    parties = (plan.positions["currency"] == code).sum()
    heading = (
        f"{printable(code)}: {counted(invoices, 'liability', 'liabilities')} "
        f"among {counted(parties, 'party', 'parties')}"
    )
    return "\n  ".join([heading, *lines, *_remarks(plan, code)])


def _money_rows(plan: Plan, code: str) -> list[tuple[str, int, str]]:
    summary = plan.currencies[code]
    transfers = (plan.payments["currency"] == code).sum()
    by_period = [
        (f"  period {period}, {day}", amount, "")
        for period, (day, amount) in enumerate(
            zip(plan.dates, summary.paid_by_period_minor, strict=True), start=1
        )
        if amount
    ]
    if len(later := by_period[_PERIODS_LISTED:]) > 1:
        rest = (f"  {len(later)} later periods", sum(amount for _, amount, _ in later), "")
        by_period[_PERIODS_LISTED:] = [rest]
    share = summary.set_off_minor / max(summary.gross_minor, 1)
    rows = [
        ("gross", summary.gross_minor, ""),
        ("set off", summary.set_off_minor, f"{share:.1%}, compression: {summary.compression}"),
        ("paid", summary.paid_minor, f"in {counted(transfers, 'payment')}"),
        *by_period,
        ("remaining", summary.remaining_minor, f"on {counted(summary.non_cleared, 'pair')}"),
    ]
    if plan.policy.bailout.allowed:
        rows.append(("bailout", summary.injected_minor, ""))
    return rows


def _remarks(plan: Plan, code: str) -> list[str]:
    summary = plan.currencies[code]
    assumed = ["No cash was given, so each net debtor is taken to bring its net debt."]
    if plan.policy.solver == "none":
        return [f"Set-off only ({_STATUS[summary.status]}): no payment is planned."]
    positions = plan.positions[plan.positions["currency"] == code].set_index("entity")
    injections = plan.injections[plan.injections["currency"] == code]
    remarks = [f"Short: {_largest(positions['unpaid_minor'], summary) or 'nobody'}"]
    if len(injections):
        per_entity = injections.groupby("entity")["amount_minor"].sum()
        remarks.append(f"Bailed out: {_largest(per_entity, summary)}")
    return [
        *remarks,
        _against_baseline(summary),
        f"Plan: {_STATUS[summary.status]}, gap {summary.gap:.1e}, solver: {summary.solver}",
        *assumed * summary.cash_assumed,
    ]


def _against_baseline(summary: CurrencySummary) -> str:
    left = format_grouped(summary.baseline_by_period_minor[-1], summary.decimals)
    return f"Against paying pro rata, which leaves {left}: {liability_beside_baseline(summary)}"


def liability_beside_baseline(summary: CurrencySummary) -> str:
    ours, theirs = sum(summary.liability_by_period_minor), sum(summary.baseline_by_period_minor)
    change = round(ours / theirs - 1, 3) if theirs else 0.0
    amount = f"{abs(change):.1%} {'more' if change > 0 else 'less'}" if change else "the same"
    return f"{amount} liability over time"


def _largest(amounts: "pd.Series[int]", summary: CurrencySummary) -> str:
    amounts = amounts[amounts > 0].sort_values(ascending=False, kind="stable")
    listed = ", ".join(
        f"{printable(str(name))} {format_grouped(amount, summary.decimals)}"
        for name, amount in amounts.head(_LISTED).items()
    )
    return listed + (f" and {len(amounts) - _LISTED:,} more" if len(amounts) > _LISTED else "")
