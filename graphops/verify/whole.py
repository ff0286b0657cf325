"""The checks on invoices that are paid whole, each in the period that the statement gives."""

import numpy as np

from graphops.arrays import Ints
from graphops.policy import Policy
from graphops.verify.numbering import NumberedDebts, require
from graphops.verify.rows import forbid_rows


class WholeInvoices:
    def __init__(self, debts: NumberedDebts, policy: Policy) -> None:
        rows = debts.rows
        require("period" in rows, "The statement does not say when each invoice is paid.")
        self._debts, self._period = debts, rows["period"].to_numpy()
        self._paid = rows["paid_minor"].to_numpy()
        is_paid, period = self._paid > 0, self._period
        for faulty, fault in (
            (is_paid & (self._paid != debts.payable), "is paid in part"),
            (~is_paid & (period != 0), "has a period, but is not paid"),
            (is_paid & ((period < 1) | (period > policy.periods)), "is paid in no period"),
            (is_paid & (period < debts.opens), "is paid before it may be"),
        ):
            forbid_rows(rows["id"], faulty, f"{fault}.")

    def check_payment(self, period: int, payment: Ints) -> None:
        difference = payment - self._debts.per_pair(self._paid * (self._period == period))
        fault = f"the payment of period {period} differs from its invoices by {{}}."
        self._debts.forbid_pairs(np.abs(difference), fault)

    def open_after(self, period: int) -> Ints:
        """What is owed on each invoice at that period's close."""
        debts = self._debts
        paid = self._paid * (self._period <= period)
        return np.asarray(debts.payable * (debts.arrival <= period) - paid)

    def overdue_after(self, period: int) -> Ints:
        """By pair."""
        return self._debts.per_pair(self.open_after(period) * (self._debts.due <= period))

    def paid_early(self, dated: Ints) -> int:
        return int((self._paid * (self._period < self._debts.due))[dated].sum())
