"""Play one currency's payments forward, period by period."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from graphops.arrays import Ints
from graphops.ledger import Ledger
from graphops.policy import Policy
from graphops.verify.book import CurrencyBook, add_up, forbid, require
from graphops.verify.constraints import ConstraintChecks
from graphops.verify.costs import CostTally
from graphops.verify.invoices import check_set_off, queue_ends


@dataclass(frozen=True, eq=False)
class Replay:
    """The figures that the tables lead to, named as in a plan's summary and positions."""

    gross_minor: int
    set_off_minor: int
    paid_minor: int
    remaining_minor: int
    injected_minor: int
    non_cleared: int
    paid_by_period_minor: tuple[int, ...]
    liability_by_period_minor: tuple[int, ...]
    objective: float
    positions: pd.DataFrame


@dataclass(frozen=True, eq=False)
class _Dated:
    """Amounts that fall on pairs or on parties."""

    period: Ints
    index: Ints
    amount: Ints
    size: int

    def at(self, period: int) -> Ints:
        now = np.flatnonzero(self.period == period)
        return add_up(self.index[now], self.amount[now], self.size)


def replay_currency(
    currency: str,
    ledger: Ledger,
    policy: Policy,
    invoices: pd.DataFrame,
    payments: pd.DataFrame,
    injections: pd.DataFrame,
) -> Replay:
    book = CurrencyBook(currency, ledger, policy, invoices)
    check_set_off(book, policy)
    transfers, inflows = _transfers(book, payments), _inflows(book, ledger, injections)
    arrivals = _Dated(book.arrival, book.pair, book.payable, len(book.debtor))
    ends = queue_ends(book)
    due_period = np.maximum(book.timetable.due_periods(invoices["due_date"]), book.arrival)
    rules = ConstraintChecks(book, policy, book.balances(ledger.cash, "min_cash_minor"))
    # A run that only compresses promises nothing about payments.
    schedules = policy.solver != "none"
    require(schedules or (payments.empty and injections.empty), "The policy plans no payment.")
    injected = int(injections["amount_minor"].sum())
    rules.check_bailout(injected)

    opening = left = owed = arrivals.at(0)
    first_cash = cash = book.balances(ledger.cash, "cash_minor")
    if ledger.cash_assumed:
        first_cash = cash = np.maximum(book.net_debt(opening), 0)
    costs = CostTally(book, policy.costs, cash, opening)
    due, paid_by_period, liability = np.zeros_like(owed), [], [int(opening.sum())]
    for period in range(1, policy.periods + 1):
        payment, new = transfers.at(period), arrivals.at(period)
        owed, left = owed + new, left + new - payment
        book.forbid_pairs(-left, f"{{}} is paid in period {period} before it is owed.")
        falls_due = (due_period == period) & (book.payable > 0)
        np.maximum.at(due, book.pair[falls_due], ends[falls_due])
        late = np.maximum(due - (owed - left), 0)
        at_opening, spent = cash + inflows.at(period), book.per_debtor(payment)
        cash = at_opening - spent + book.per_creditor(payment)
        if schedules:
            rules.check_cash(period, at_opening, spent, cash)
            rules.check_pairs(period, payment, owed, left, late)
        costs.add(period, payment, left, late)
        paid_by_period.append(int(payment.sum()))
        liability.append(int(left.sum()))
    if schedules:
        rules.check_end(owed, left)

    unpaid, remaining = book.per_debtor(left), invoices["remaining_minor"].to_numpy()
    objectives = {
        "liability": costs.total,
        "fewest-liabilities": np.count_nonzero(left),
        "fewest-entities": np.count_nonzero(unpaid),
        "fastest": transfers.period.max(initial=0),
    }
    positions = {
        "cash_minor": first_cash,
        "net_worth_minor": first_cash - book.net_debt(opening),
        "closing_cash_minor": cash,
        "unpaid_minor": unpaid,
    }
    return Replay(
        gross_minor=int(invoices["amount_minor"].sum()),
        set_off_minor=int(book.set_off.sum()),
        paid_minor=sum(paid_by_period),
        remaining_minor=int(remaining.sum()),
        injected_minor=injected,
        non_cleared=int(np.count_nonzero(book.per_pair(remaining))),
        paid_by_period_minor=tuple(paid_by_period),
        liability_by_period_minor=tuple(liability),
        objective=float(objectives[policy.objective]),
        positions=pd.DataFrame(positions, index=book.names),
    )


def _transfers(book: CurrencyBook, payments: pd.DataFrame) -> _Dated:
    pair, size = book.pairs_of(payments), len(book.debtor)
    period, amount = (payments[name].to_numpy(np.int64) for name in ("period", "amount_minor"))
    forbid(
        pd.Index(period * size + pair).duplicated(),
        lambda at: f"{payments['debtor'].iloc[at]!r} pays one party twice in period {period[at]}.",
    )
    stated = book.per_pair(book.rows["paid_minor"].to_numpy())
    difference = np.abs(add_up(pair, amount, size) - stated)
    book.forbid_pairs(difference, "the payments differ from the statement by {}.")
    return _Dated(period, pair, amount, size)


def _inflows(book: CurrencyBook, ledger: Ledger, injections: pd.DataFrame) -> _Dated:
    """Outside cash flows and bailouts."""
    flows = ledger.cash_flows[ledger.cash_flows["currency"] == book.currency]
    flow_period = book.timetable.arrival_periods(flows["date"], flows["period"])
    bailed_out = book.parties(injections["entity"])
    forbid(
        bailed_out < 0, lambda at: f"Cash goes to a stranger, {injections['entity'].iloc[at]!r}."
    )
    party = np.concatenate([book.parties(flows["entity"]), bailed_out])
    period = np.concatenate([flow_period, injections["period"].to_numpy(np.int64)])
    amount = np.concatenate(
        [table["amount_minor"].to_numpy(np.int64) for table in (flows, injections)]
    )
    known = party >= 0
    return _Dated(period[known], party[known], amount[known], len(book.names))
