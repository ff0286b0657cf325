"""What whole invoices, a least transfer and a fee cost, and the invoices that they leave unpaid."""

from collections.abc import Iterator

import pandas as pd

from graphops.cut_off import cut_off_day
from graphops.messages import counted, printable, some
from graphops.money import format_grouped
from graphops.plan import BELOW_LEAST_TRANSFER, NOT_WORTH_FEE, TOO_LARGE, Plan

_OBSTACLES = {
    TOO_LARGE: "Too large to be paid whole in this plan",
    BELOW_LEAST_TRANSFER: "Cannot reach the least transfer",
    NOT_WORTH_FEE: "Not worth a transfer's fee",
}


def rule_remarks(plan: Plan, code: str) -> list[str]:
    remarks = []
    if day := cut_off_day(plan.policy):
        remarks.append(f"Invoices that are due after {day} are left out, and count as remaining.")
    summary, rules = plan.currencies[code], plan.policy.constraints
    if summary.divisible_payments:
        remarks.append(_against_divisible(plan, code))
    if summary.cash_assumed and rules.whole_invoices and rules.cash_fraction < 1:
        remarks.append(
            "No cash was given, so constraints.cash_fraction keeps back a part of what each party "
            "needs. Give the balances, or drop that key."
        )
    return remarks


def blocked_invoices(plan: Plan, code: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each obstacle in words, with the statement's rows that it keeps unpaid, the largest first."""
    if "obstacle" not in plan.statement:
        return
    statement = plan.statement[plan.statement["currency"] == code]
    for obstacle, label in _OBSTACLES.items():
        if len(rows := statement[statement["obstacle"] == obstacle]):
            yield label, rows.sort_values("remaining_minor", ascending=False, kind="stable")


def obstacle_remarks(plan: Plan, code: str) -> list[str]:
    remarks = []
    for label, rows in blocked_invoices(plan, code):
        named = (
            printable(f"{name} ({debtor} to {creditor}) ")
            + format_grouped(amount, plan.decimals[code])
            for name, debtor, creditor, amount in zip(
                rows["id"], rows["debtor"], rows["creditor"], rows["remaining_minor"], strict=True
            )
        )
        remarks.append(f"{label}: {some(named, len(rows))}")
    return remarks


def _against_divisible(plan: Plan, code: str) -> str:
    summary, fee = plan.currencies[code], plan.policy.costs.per_transfer
    count = summary.divisible_payments or 0
    divisible = (summary.divisible_objective or 0) + fee * count
    more = round(summary.objective - divisible, 2)
    share = f" ({abs(more) / divisible:.1%})" if divisible else ""
    change = f"{abs(more):,.2f} {'more' if more > 0 else 'less'}{share}" if more else "the same"
    return (
        f"Against the divisible plan, which costs {divisible:,.2f} with its "
        f"{counted(count, 'fee' if fee else 'payment')}: {change}"
    )
