"""Which payment pays which invoice, and other details that follow from a plan and its ledger."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd

from graphops.accounting import Doubt
from graphops.arrays import Flags, Ints
from graphops.calendar import Timetable
from graphops.cut_off import is_after_cut_off
from graphops.messages import some
from graphops.money import format_money
from graphops.plan import BELOW_LEAST_TRANSFER, NOT_WORTH_FEE, Plan
from graphops.verify import VerifiedPlan


def instalments(plan: Plan) -> pd.DataFrame:
    """Which payment pays how much of which invoice: `payment, invoice, amount_minor`.

    `payment` and `invoice` are positions in the plan's tables. A pair's payments, by date, fill
    its invoices in the statement's order, or by their `period` where they are paid whole.
    """
    when = ["period"] if plan.policy.pays_whole_invoices else []
    parts = [np.zeros((0, 3), dtype=np.int64)]
    for currency in plan.currencies:
        invoice, invoice_end = _running_totals(plan.statement, currency, "paid_minor", when)
        payment, payment_end = _running_totals(plan.payments, currency, "amount_minor", ["period"])
        # Both running totals agree at the end of each pair. An instalment ends where either steps.
        end = np.union1d(invoice_end, payment_end)
        parts.append(
            np.column_stack(
                [
                    payment[np.searchsorted(payment_end, end)],
                    invoice[np.searchsorted(invoice_end, end)],
                    np.diff(end, prepend=0),
                ]
            )
        )
    return pd.DataFrame(np.concatenate(parts), columns=["payment", "invoice", "amount_minor"])


def payment_shares(plan: Plan) -> tuple[list[list[str]], list[list[int]]]:
    """For each payment, the ids of the invoices that it goes to, and how much goes to each."""
    parts = instalments(plan).sort_values("payment", kind="stable")
    ids = plan.statement["id"].iloc[parts["invoice"].to_numpy()].tolist()
    amounts = parts["amount_minor"].tolist()
    bounds = np.searchsorted(parts["payment"], np.arange(len(plan.payments) + 1)).tolist()
    pieces = [slice(start, end) for start, end in pairwise(bounds)]
    return [ids[piece] for piece in pieces], [amounts[piece] for piece in pieces]


def outside_cash(verified: VerifiedPlan) -> pd.DataFrame:
    """The known cash flows within the horizon: `period, entity, currency, amount_minor`."""
    flows, policy = verified.ledger.cash_flows, verified.plan.policy
    flows = flows.assign(
        period=Timetable.of(policy).arrival_periods(flows["date"], flows["period"])
    )
    within = flows["period"].between(1, policy.periods)
    return flows.loc[within, ["period", "entity", "currency", "amount_minor"]]


def unpayable(verified: VerifiedPlan) -> tuple[Flags, Flags]:
    """Which rows of the statement are on hold, and which others arise after the horizon."""
    owed, plan = verified.ledger.liabilities, verified.plan
    arrival = Timetable.of(plan.policy).arrival_periods(
        owed["arrival_date"], owed["arrival_period"]
    )
    on_hold = plan.statement["id"].isin(owed.loc[owed["hold"], "id"]).to_numpy()
    late = plan.statement["id"].isin(owed.loc[arrival > plan.policy.periods, "id"]).to_numpy()
    return on_hold, late & ~on_hold


def not_yet_due(verified: VerifiedPlan) -> Flags:
    """Which rows of the statement `max_days_early` or `due_by` keep out of the plan."""
    owed, plan = verified.ledger.liabilities, verified.plan
    timetable, days = Timetable.of(plan.policy), plan.policy.constraints.max_days_early
    waits = timetable.earliest_periods(owed["due_date"], days) > plan.policy.periods
    waits |= is_after_cut_off(owed, plan.policy)
    return plan.statement["id"].isin(owed.loc[waits, "id"]).to_numpy()


def stranded(verified: VerifiedPlan) -> list[Doubt]:
    """For each pair, what is due and too small to be sent, however long it waits."""
    plan, owed = verified.plan, verified.ledger.liabilities
    if "obstacle" not in plan.statement:
        return []
    is_stranded = np.zeros(len(plan.statement), np.bool_)
    # What falls due later in the plan may be worth its fee by then.
    for obstacle, day in ((BELOW_LEAST_TRANSFER, plan.dates[-1]), (NOT_WORTH_FEE, plan.dates[0])):
        is_later = plan.statement["id"].isin(owed.loc[owed["due_date"] > pd.Timestamp(day), "id"])
        is_stranded |= ((plan.statement["obstacle"] == obstacle) & ~is_later).to_numpy()
    rows = plan.statement[is_stranded]
    numbers, found = verified.ledger.numbers, defaultdict(list)
    for row in rows.to_dict("records"):
        found[row["debtor"], row["creditor"], row["currency"]].append(row)
    doubts = []
    for (debtor, creditor, currency), invoices in found.items():
        amount = sum(row["remaining_minor"] for row in invoices)
        names = some((repr(numbers.get(row["id"], row["id"])) for row in invoices), len(invoices))
        is_for_fee = invoices[0]["obstacle"] == NOT_WORTH_FEE
        cause = "not worth a transfer's fee" if is_for_fee else "below the least transfer"
        detail = (
            f"{debtor!r} owes {creditor!r} {format_money(amount, currency, plan.decimals)} that is "
            f"due, on {names}, but is {cause}. It waits for more invoices, unless it is paid by "
            "hand or written off."
        )
        doubts.append(Doubt(BELOW_LEAST_TRANSFER, detail, debtor, creditor, currency, "", amount))
    return doubts


def _running_totals(
    table: pd.DataFrame, currency: str, amount: str, order: list[str]
) -> tuple[Ints, Ints]:
    """The rows that move money, sorted by pair and `order`, and their running total."""
    table = table.reset_index(drop=True)
    rows = table[(table["currency"] == currency) & (table[amount] > 0)]
    rows = rows.rename_axis("position").sort_values(["debtor", "creditor", *order, "position"])
    return rows.index.to_numpy(np.int64), np.cumsum(rows[amount].to_numpy(np.int64))
