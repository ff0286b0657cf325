"""A policy's constraints (§4.2), checked in exact integers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from graphops.arrays import Ints
from graphops.policy import Policy
from graphops.verify.numbering import NumberedDebts, forbid, fraction_of, require

# The keys of `Constraints` that this module checks. A plan that uses any other is refused.
CHECKED_CONSTRAINTS = (
    *("full_clearance", "pro_rata", "pro_rata_tolerance_minor", "min_cash", "max_payments"),
    *("cash_fraction", "due_dates", "deadlines", "milestones", "max_days_early"),
    *("due_by", "undated_due", "whole_invoices", "min_transfer"),
)


class ConstraintChecks:
    def __init__(
        self, debts: NumberedDebts, policy: Policy, cash: pd.DataFrame, outsiders: Sequence[str]
    ) -> None:
        self.debts, self.policy, self.rules = debts, policy, policy.constraints
        for key in self.rules.model_dump(exclude_defaults=True):
            require(key in CHECKED_CONSTRAINTS, f"The verifier cannot check constraints.{key}.")
        # These parties pay only their net, so they can spend a period's receipts at once.
        self.nets = ~debts.names.isin(outsiders) & policy.settlement.is_net
        self.line = debts.balances(cash, "credit_line_minor")
        # A party that opens below its line is bound by no rule on cash until it starts to pay.
        self.waiting = debts.balances(cash, "cash_minor") < -self.line
        self.minimum = debts.balances(cash, "min_cash_minor")
        for least in self.rules.min_cash:
            if debts.applies(least.currency):
                demanded = debts.minor(least.amount) * debts.named(least.entity)
                self.minimum = np.maximum(self.minimum, demanded)
        self.minimum = np.where(self.minimum > 0, self.minimum, -self.line)
        self.deadlines = [
            (debts.timetable.period_of(each), debts.between(each))
            for each in self.rules.deadlines
            if debts.applies(each.currency)
        ]
        self.milestones = [
            (debts.timetable.period_of(each), each.remaining_fraction)
            for each in self.rules.milestones
        ]
        self.maximum = np.full(len(debts.debtor), np.iinfo(np.int64).max)
        for most in self.rules.max_payments:
            if debts.applies(most.currency):
                pairs = debts.between(most)
                self.maximum[pairs] = np.minimum(self.maximum[pairs], debts.minor(most.amount))
        self.least_transfer = max(
            (debts.minor(x.amount) for x in self.rules.min_transfer if debts.applies(x.currency)),
            default=0,
        )

    def check_cash(self, period: int, opening: Ints, spent: Ints, closing: Ints) -> None:
        self.waiting = self.waiting & (spent == 0)
        spent = np.where(self.nets, opening - closing, spent)
        available = opening + self.line
        for excess, fault in (
            (spent - available, "pays {} more than its opening cash in"),
            (
                spent - fraction_of(available, self.rules.cash_fraction),
                "pays {} more than its cash fraction in",
            ),
            (self.minimum - closing, "is {} below its minimum after"),
        ):
            self.debts.forbid_parties(
                np.where(self.waiting, 0, excess), f"{fault} period {period}."
            )

    def check_pairs(self, period: int, payment: Ints, owed: Ints, left: Ints, late: Ints) -> None:
        debts, after = self.debts, f"after period {period}."
        debts.forbid_pairs(payment - self.maximum, f"{{}} above the maximum in period {period}.")
        lacking = (self.least_transfer - payment) * (payment > 0)
        debts.forbid_pairs(lacking, f"{{}} below the least transfer in period {period}.")
        if self.rules.due_dates:
            debts.forbid_pairs(late, f"{{}} is overdue {after}")
        if self.rules.max_days_early is not None:
            opened = debts.per_pair(np.where(debts.opens <= period, debts.payable, 0))
            debts.forbid_pairs(owed - left - opened, f"{{}} is paid too early in period {period}.")
        for when, pairs in self.deadlines:
            if when == period:
                debts.forbid_pairs(left * pairs, f"{{}} misses the deadline {after}")
        for when, fraction in self.milestones:
            if when == period:
                excess = left - fraction_of(owed, fraction)
                debts.forbid_pairs(excess, f"{{}} misses the milestone {after}")

    def check_end(self, owed: Ints, left: Ints) -> None:
        debts = self.debts
        if self.policy.objective == "fastest":
            unpaid = debts.per_pair(debts.payable) - (owed - left)
            debts.forbid_pairs(unpaid, "{} is never cleared.")
        if self.rules.full_clearance:
            debts.forbid_pairs(left, "{} is not cleared.")
        if self.rules.pro_rata:
            owes, unpaid = (
                debts.per_debtor(amounts)[debts.debtor].astype(object) for amounts in (owed, left)
            )
            error = abs(left.astype(object) * owes - owed.astype(object) * unpaid)
            forbid(
                error > self.rules.pro_rata_tolerance_minor * owes,
                lambda at: f"What {debts.names[debts.debtor[at]]!r} leaves is not pro rata.",
            )

    def check_bailout(self, injected: int) -> None:
        bailout, debts = self.policy.bailout, self.debts
        require(bailout.allowed or not injected, "The policy allows no bailout.")
        for budget in bailout.budgets:
            if debts.applies(budget.currency):
                within = injected <= debts.minor(budget.amount)
                require(within, f"The bailout of {debts.money(injected)} is over its budget.")
