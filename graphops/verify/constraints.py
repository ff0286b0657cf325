"""A policy's constraints (§4.2), checked in exact integers."""

from decimal import Decimal

import numpy as np

from graphops.arrays import Ints
from graphops.policy import Policy
from graphops.verify.book import CurrencyBook, forbid, require


class ConstraintChecks:
    def __init__(self, book: CurrencyBook, policy: Policy, ledger_minimum: Ints) -> None:
        self.book, self.policy, self.rules = book, policy, policy.constraints
        self.minimum = ledger_minimum.copy()
        for least in self.rules.min_cash:
            if book.applies(least.currency):
                demanded = book.minor(least.amount) * book.named(least.entity)
                self.minimum = np.maximum(self.minimum, demanded)
        self.maximum = np.full(len(book.debtor), np.iinfo(np.int64).max)
        for most in self.rules.max_payments:
            if book.applies(most.currency):
                pairs = book.between(most)
                self.maximum[pairs] = np.minimum(self.maximum[pairs], book.minor(most.amount))

    def check_cash(self, period: int, opening: Ints, spent: Ints, closing: Ints) -> None:
        forbid_parties = self.book.forbid_parties
        forbid_parties(spent - opening, f"pays {{}} more than its opening cash in period {period}.")
        if self.rules.cash_fraction < 1:
            excess = spent - _fraction_of(opening, self.rules.cash_fraction)
            forbid_parties(excess, f"pays {{}} more than its cash fraction in period {period}.")
        forbid_parties(self.minimum - closing, f"is {{}} below its minimum after period {period}.")

    def check_pairs(self, period: int, payment: Ints, owed: Ints, left: Ints, late: Ints) -> None:
        book, after = self.book, f"after period {period}."
        book.forbid_pairs(payment - self.maximum, f"{{}} above the maximum in period {period}.")
        if self.rules.due_dates:
            book.forbid_pairs(late, f"{{}} is overdue {after}")
        for deadline in self.rules.deadlines:
            if deadline.period == period and book.applies(deadline.currency):
                unpaid = left * book.between(deadline)
                book.forbid_pairs(unpaid, f"{{}} misses the deadline {after}")
        for milestone in self.rules.milestones:
            if milestone.period == period:
                excess = left - _fraction_of(owed, milestone.remaining_fraction)
                book.forbid_pairs(excess, f"{{}} misses the milestone {after}")

    def check_end(self, owed: Ints, left: Ints) -> None:
        book = self.book
        if self.policy.objective == "fastest":
            unpaid = book.per_pair(book.payable) - (owed - left)
            book.forbid_pairs(unpaid, "{} is never cleared.")
        if self.rules.full_clearance:
            book.forbid_pairs(left, "{} is not cleared.")
        if self.rules.pro_rata:
            debts, unpaid = (
                book.per_debtor(amounts)[book.debtor].astype(object) for amounts in (owed, left)
            )
            error = abs(left.astype(object) * debts - owed.astype(object) * unpaid)
            forbid(
                error > self.rules.pro_rata_tolerance_minor * debts,
                lambda at: f"What {book.names[book.debtor[at]]!r} leaves is not pro rata.",
            )

    def check_bailout(self, injected: int) -> None:
        bailout, book = self.policy.bailout, self.book
        require(bailout.allowed or not injected, "The policy allows no bailout.")
        for budget in bailout.budgets:
            if book.applies(budget.currency):
                within = injected <= book.minor(budget.amount)
                require(within, f"The bailout of {book.money(injected)} is over its budget.")


def _fraction_of(amounts: Ints, fraction: Decimal) -> Ints:
    """A fraction of each amount, rounded down in Python's integers, which do not overflow."""
    numerator, denominator = fraction.as_integer_ratio()
    return np.asarray(amounts.astype(object) * numerator // denominator, dtype=np.int64)
