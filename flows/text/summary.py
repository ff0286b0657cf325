"""The summary of a plan that is printed at the end of every run."""

import pandas as pd

from flows.text.net_transfers import largest_amounts, netting_text
from flows.text.obstacles import obstacle_remarks, rule_remarks
from flows.text.tables import aligned
from graphops.combinations import takes_joint
from graphops.messages import counted, printable
from graphops.money import format_grouped
from graphops.plan import CurrencySummary, Plan
from graphops.policy import Policy

CASH_ASSUMED = "No cash was given, so each net debtor is taken to bring its net debt."
_PARTIES_LISTED = 5
_PERIODS_LISTED = 20
_STATUS = {
    "optimal": "optimal",
    "feasible": "holds, but is not proven within the gap",
    "time_limit": "stopped at the time limit",
}
_COVERS = {"plan": "set-off and payments", "currencies": "the payments of all currencies"}
_PROOF = {"prices": "verified from prices", "solver": "the solver's word"}


def summary_text(plan: Plan) -> str:
    parts = [currency_text(plan, code) for code in plan.currencies]
    if plan.transfers is not None and (parts or len(plan.transfers)):
        parts.append("\n  ".join([*netting_text(plan), *_joint_remarks(plan)]))
    return "\n\n".join(parts) or "Nothing is left to set off or pay."


def currency_text(plan: Plan, code: str) -> str:
    summary = plan.currencies[code]
    rows = [
        (label, format_grouped(amount, summary.decimals), remark)
        for label, amount, remark in _money_rows(plan, code)
    ]
    lines = aligned(rows, numeric=(False, True, False))
    invoices = (plan.statement["currency"] == code).sum()
    parties = (plan.positions["currency"] == code).sum()
    heading = f"{printable(code)}: {counted(invoices, 'liability', 'liabilities')}"
    if plan.converts:
        return "\n  ".join([heading, *lines, *_on_rules(plan, code)])
    heading += f" among {counted(parties, 'party', 'parties')}"
    return "\n  ".join([heading, *lines, *_remarks(plan, code)])


def _joint_remarks(plan: Plan) -> list[str]:
    """The remarks on a plan that converts, which hold for all its currencies together."""
    if not plan.converts:
        return []
    remarks = [f"Short: {largest_amounts(plan.positions, 'unpaid_minor', plan) or 'nobody'}"]
    if len(plan.injections):
        remarks.append(f"Bailed out: {largest_amounts(plan.injections, 'amount_minor', plan)}")
    return remarks + _verdict(least_proven(plan), plan.policy)


def least_proven(plan: Plan) -> CurrencySummary:
    return max(plan.currencies.values(), key=lambda each: (each.status != "optimal", each.gap))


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
    netted = ", before netting" if plan.netting else ""
    share = summary.set_off_minor / max(summary.gross_minor, 1)
    rows = [
        ("gross", summary.gross_minor, ""),
        ("set off", summary.set_off_minor, f"{share:.1%}, compression: {summary.compression}"),
        ("paid", summary.paid_minor, f"in {counted(transfers, 'payment')}{netted}"),
        *by_period,
        ("remaining", summary.remaining_minor, f"on {counted(summary.non_cleared, 'pair')}"),
    ]
    if plan.policy.bailout.allowed:
        rows.append(("bailout", summary.injected_minor, ""))
    return rows + timing_rows(summary, plan.policy)


def timing_rows(summary: CurrencySummary, policy: Policy) -> list[tuple[str, int, str]]:
    """What is left overdue, paid early and drawn on credit, with the key that changes each."""
    rows = [
        ("left overdue", summary.overdue_minor, "costs.lateness puts a price on it"),
        ("paid early", summary.early_minor, "constraints.max_days_early limits it"),
        ("credit drawn", summary.drawn_minor, "costs.credit puts a price on it"),
    ]
    return [row for row in rows if row[1]] if policy.solver != "none" else []


def proof_text(summary: CurrencySummary, policy: Policy) -> str:
    """What the bound covers, and which claims the verifier has worked out for itself."""
    claims = []
    is_claimed = summary.set_off_proof == "prices" or summary.status == "optimal"
    if is_claimed and summary.compression in ("min-cost flow", "least squares"):
        claims.append(f"Optimal set-off: {_PROOF[summary.set_off_proof]}.")
    if policy.solver != "none":
        covers = _COVERS.get(summary.bound_covers, "the payments")
        claims.append(f"Bound on {covers}: {_PROOF[summary.bound_proof]}.")
    return " ".join(claims)


def _remarks(plan: Plan, code: str) -> list[str]:
    summary = plan.currencies[code]
    proof = proof_text(summary, plan.policy)
    if plan.policy.solver == "none":
        only = f"Set-off only ({_STATUS[summary.status]}): no payment is planned."
        return [*_on_rules(plan, code), only, *([proof] if proof else [])]
    positions = plan.positions[plan.positions["currency"] == code].set_index("entity")
    injections = plan.injections[plan.injections["currency"] == code]
    remarks = [f"Short: {_largest(positions['unpaid_minor'], summary) or 'nobody'}"]
    if len(injections):
        per_entity = injections.groupby("entity")["amount_minor"].sum()
        remarks.append(f"Bailed out: {_largest(per_entity, summary)}")
    remarks += [_against_baseline(summary), *_on_rules(plan, code)]
    if _joint_may_help(summary, positions, plan.policy):
        remarks.append('Set-off was fixed first. compression = "joint" may leave less unpaid.')
    return remarks + _verdict(summary, plan.policy)


def _on_rules(plan: Plan, code: str) -> list[str]:
    on_ledger = ledger_remarks(plan.currencies[code])
    return [*on_ledger, *rule_remarks(plan, code), *obstacle_remarks(plan, code)]


def ledger_remarks(summary: CurrencySummary) -> list[str]:
    """How near set-off came to its floor, and which of the ledger's priorities did not count."""
    remarks = []
    if summary.floor_minor is not None:
        left, floor = (
            format_grouped(amount, summary.decimals)
            for amount in (summary.gross_minor - summary.set_off_minor, summary.floor_minor)
        )
        remarks.append(
            f"Set-off leaves {left}. If it could create new debts, its floor would be {floor}: "
            "the sum of the net debts."
            if left != floor
            else f"Set-off leaves {left}, which is its floor: the sum of the net debts."
        )
    if summary.averaged_pairs:
        remarks.append(
            f"In {counted(summary.averaged_pairs, 'pair')}, invoices count with their mean weight "
            "and not with their own."
        )
    if summary.ignores_seniority:
        remarks.append("The plan goes by weight. Seniority counts only in default cascades.")
    return remarks


def _joint_may_help(summary: CurrencySummary, positions: pd.DataFrame, policy: Policy) -> bool:
    """Whether a set-off was fixed first, and more stays unpaid than the parties' own deficits."""
    deficits = -positions["net_worth_minor"].clip(upper=0).sum()
    return bool(
        summary.set_off_minor
        and summary.bound_covers != "plan"
        and positions["unpaid_minor"].sum() > deficits
        and takes_joint(policy)
    )


def _verdict(summary: CurrencySummary, policy: Policy) -> list[str]:
    status = f"Plan: {_STATUS[summary.status]}, gap {summary.gap:.1e}, solver: {summary.solver}"
    remarks = [status, proof_text(summary, policy)]
    if summary.cash_assumed:
        remarks.append(CASH_ASSUMED)
    return remarks


def _against_baseline(summary: CurrencySummary) -> str:
    # What is on hold or arises after the horizon remains under the baseline too.
    untouched = summary.remaining_minor - summary.liability_by_period_minor[-1]
    left = format_grouped(summary.baseline_by_period_minor[-1] + untouched, summary.decimals)
    return f"Against paying pro rata, which leaves {left}: {liability_beside_baseline(summary)}"


def liability_beside_baseline(summary: CurrencySummary) -> str:
    planned, pro_rata = summary.liability_by_period_minor, summary.baseline_by_period_minor
    change = round(sum(planned) / sum(pro_rata) - 1, 3) if sum(pro_rata) else 0.0
    amount = f"{abs(change):.1%} {'more' if change > 0 else 'less'}" if change else "the same"
    return f"{amount} liability over time"


def _largest(amounts: "pd.Series[int]", summary: CurrencySummary) -> str:
    amounts = amounts[amounts > 0].sort_values(ascending=False, kind="stable")
    listed = ", ".join(
        f"{printable(str(name))} {format_grouped(amount, summary.decimals)}"
        for name, amount in amounts.head(_PARTIES_LISTED).items()
    )
    more = len(amounts) - _PARTIES_LISTED
    return f"{listed} and {more:,} more" if more > 0 else listed
