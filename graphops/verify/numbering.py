"""One currency's invoices and parties, numbered by the verifier itself, and how a check fails."""

from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from graphops.arrays import Flags, Ints, positions_in
from graphops.calendar import Timetable
from graphops.errors import VerificationError
from graphops.ledger import Ledger
from graphops.money import format_grouped
from graphops.policy import Deadline, PairAmount, Policy


def require(holds: bool, fault: str) -> None:
    if not holds:
        raise VerificationError(f"The plan does not hold. {fault}")


def forbid(faulty: ArrayLike, fault: Callable[[int], str]) -> None:
    """Fail at the first true flag, with the message that `fault` gives for its position."""
    flags = np.asarray(faulty, dtype=bool)
    if flags.any():
        require(False, fault(int(flags.argmax())))


def add_up(index: Ints, amounts: Ints, size: int) -> Ints:
    totals = np.zeros(size, dtype=np.int64)
    np.add.at(totals, index, amounts)
    return totals


def fraction_of(amounts: Ints, fraction: Decimal | Fraction) -> Ints:
    """A fraction of each amount, rounded down in Python's integers, which do not overflow."""
    if fraction == 1:
        return amounts
    numerator, denominator = fraction.as_integer_ratio()
    return np.asarray(amounts.astype(object) * numerator // denominator, dtype=np.int64)


class NumberedDebts:
    """Arrays per invoice, per pair (`debtor`, `creditor`) and per party (`names`).

    `payable` is what set-off leaves of an invoice. `planned` is what the solver had before it,
    which under `joint` includes the set-off. `weights` is as in the plan's summary.
    """

    def __init__(
        self,
        currency: str,
        ledger: Ledger,
        policy: Policy,
        rows: pd.DataFrame,
        joint: bool,
        weights: str,
    ) -> None:
        self.weights = weights
        self.currency, self.decimals, self.rows = currency, ledger.decimals[currency], rows
        self.timetable = Timetable.of(policy)
        codes, names = pd.factorize(pd.concat([rows["debtor"], rows["creditor"]]))
        self.names = pd.Index(names, dtype="str")
        self.is_gross = self.names.isin(ledger.netting.gross)
        self.pair, keys = pd.factorize(codes[: len(rows)] * len(names) + codes[len(rows) :])
        self._keys = pd.Index(keys)
        self.debtor, self.creditor = np.divmod(keys, len(names))
        self.arrival = self.timetable.arrival_periods(rows["arrival_date"], rows["arrival_period"])
        self.set_off = rows["set_off_minor"].to_numpy()
        self.payable = np.where(rows["hold"], 0, rows["amount_minor"].to_numpy() - self.set_off)
        self.joint, self.planned = joint, self.payable + self.set_off if joint else self.payable
        self.due = np.maximum(self.timetable.due_periods(rows["due_date"]), self.arrival)
        # The first period in which an invoice may be settled. Set-off, 0, is on period 1's day.
        self.opens = self.arrival
        if (days := policy.constraints.max_days_early) is not None:
            soonest = rows["due_date"] - np.timedelta64(days, "D")
            period = self.timetable.arrival_periods(soonest, rows["arrival_period"] * 0)
            self.opens = np.maximum(self.arrival, np.where(period == 1, 0, period))

    def queue_ends(self, amounts: Ints) -> Ints:
        """What its pair has settled of these amounts once each invoice is."""
        ends, queue = amounts.copy(), self.queue
        ends[queue] = pd.Series(amounts[queue]).groupby(self.pair[queue]).cumsum()
        return ends

    @cached_property
    def queue(self) -> Ints:
        """The invoices that share a pair, in the order of settlement."""
        shared = np.flatnonzero(np.bincount(self.pair)[self.pair] > 1)
        keys = {"pair": self.pair[shared], "opens": self.opens[shared]}
        keys["can_wait"] = ~self.rows["pay_first"].to_numpy()[shared]
        if self.weights:
            keys["negated_weight"] = -self.rows["weight"].to_numpy()[shared]
        columns = {name: self.rows[name].array[shared] for name in ("due_date", "id")}
        queue = pd.DataFrame({**keys, **columns}, index=shared)
        return queue.sort_values(list(queue.columns), na_position="last").index.to_numpy(np.int64)

    def per_pair(self, per_invoice: Ints) -> Ints:
        return add_up(self.pair, per_invoice, len(self.debtor))

    def per_debtor(self, per_pair: Ints) -> Ints:
        return add_up(self.debtor, per_pair, len(self.names))

    def per_creditor(self, per_pair: Ints) -> Ints:
        return add_up(self.creditor, per_pair, len(self.names))

    def net_debt(self, per_pair: Ints) -> Ints:
        return self.per_debtor(per_pair) - self.per_creditor(per_pair)

    def parties(self, names: "pd.Series[str]") -> Ints:
        """Each name's number, or -1 for one that neither owes nor is owed."""
        return positions_in(self.names, names)

    def pairs(self, debtors: "pd.Series[str]", creditors: "pd.Series[str]") -> Ints:
        """Each pair's number, or -1 for one with no invoice."""
        debtor, creditor = self.parties(debtors), self.parties(creditors)
        pair = self._keys.get_indexer(pd.Index(debtor * len(self.names) + creditor))
        return np.where((debtor < 0) | (creditor < 0), -1, pair)

    def pairs_of(self, payments: pd.DataFrame) -> Ints:
        pair = self.pairs(payments["debtor"], payments["creditor"])
        forbid(
            pair < 0,
            lambda at: (
                f"{payments['debtor'].iloc[at]!r} pays {payments['creditor'].iloc[at]!r} "
                f"without owing it any {self.currency}."
            ),
        )
        return pair

    def balances(self, cash: pd.DataFrame, column: str) -> Ints:
        cash = cash[cash["currency"] == self.currency]
        party = self.parties(cash["entity"])
        return add_up(party[party >= 0], cash[column].to_numpy()[party >= 0], len(self.names))

    def applies(self, currency: str) -> bool:
        return currency in ("", self.currency)

    def named(self, name: str) -> Flags:
        """The parties that a policy's entry means."""
        return np.asarray(self.names == name) if name else np.ones(len(self.names), dtype=bool)

    def between(self, entry: PairAmount | Deadline) -> Flags:
        return self.named(entry.debtor)[self.debtor] & self.named(entry.creditor)[self.creditor]

    def minor(self, amount: Decimal) -> int:
        numerator, denominator = amount.as_integer_ratio()
        whole, rest = divmod(numerator * int(10**self.decimals), denominator)
        require(not rest, f"The policy's amount {amount} is finer than {self.currency}.")
        return whole

    def money(self, amount_minor: int) -> str:
        return f"{format_grouped(amount_minor, self.decimals)} {self.currency}"

    def forbid_parties(self, excess: Ints, fault: str) -> None:
        """Fail at the first party with a positive `excess`, which fills the `{}` in `fault`."""
        forbid(excess > 0, lambda at: f"{self.names[at]!r} {fault.format(self.money(excess[at]))}")

    def forbid_pairs(self, excess: Ints, fault: str) -> None:
        forbid(
            excess > 0,
            lambda at: (
                f"{self.names[self.debtor[at]]!r} to {self.names[self.creditor[at]]!r}: "
                + fault.format(self.money(excess[at]))
            ),
        )
