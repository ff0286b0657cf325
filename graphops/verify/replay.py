"""Play one currency's payments forward, period by period."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from graphops.arrays import Floats, Ints
from graphops.calendar import NEVER
from graphops.ledger import Ledger
from graphops.policy import Policy
from graphops.verify.constraints import ConstraintChecks
from graphops.verify.costs import CostTally
from graphops.verify.invoices import check_set_off, check_turns
from graphops.verify.numbering import NumberedDebts, add_up, forbid, require
from graphops.verify.weights import Slices
from graphops.verify.whole import WholeInvoices


@dataclass(frozen=True, eq=False)
class Replay:
    """The figures that the tables lead to, named as in a plan's summary and positions."""

    gross_minor: int
    set_off_minor: int
    paid_minor: int
    remaining_minor: int
    floor_minor: int
    injected_minor: int
    non_cleared: int
    paid_by_period_minor: tuple[int, ...]
    liability_by_period_minor: tuple[int, ...]
    overdue_minor: int
    early_minor: int
    drawn_minor: int
    averaged_pairs: int
    objective: float
    positions: pd.DataFrame
    # What the proofs of the bound start from.
    debts: NumberedDebts
    rules: ConstraintChecks
    slices: Slices
    # By slice.
    weights: Floats
    invoice_prices: Floats
    funds: list[Ints]
    # By pair: what could have been paid within the horizon, and is not.
    unpaid: Ints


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
    covers: str,
    weights: str,
) -> Replay:
    """`covers` and `weights` are as in the plan's summary.

    If the bound covers all currencies, no party's cash belongs to this one: see `PurseCash`.
    """
    has_own_cash = covers != "currencies"
    debts = NumberedDebts(currency, ledger, policy, invoices, covers == "plan", weights)
    check_set_off(debts, policy)
    transfers = _transfers(debts, payments)
    flows, bailouts = _flows(debts, ledger), _bailouts(debts, injections)
    arrivals = _Dated(debts.arrival, debts.pair, debts.payable, len(debts.debtor))
    whole = WholeInvoices(debts, policy) if policy.pays_whole_invoices else None
    if not whole:
        check_turns(debts, debts.payable, invoices["paid_minor"].to_numpy(), "paid")
    ends = debts.queue_ends(debts.payable)
    rules = ConstraintChecks(debts, policy, ledger.cash, ledger.netting.outsiders)
    # A run that only sets off moves no cash. It must still meet the rules that demand payments,
    # unless it was stored before summaries said what their bound covers.
    schedules = policy.solver != "none"
    keeps_demands = schedules or bool(covers)
    require(schedules or (payments.empty and injections.empty), "The policy plans no payment.")
    injected = int(injections["amount_minor"].sum())
    rules.check_bailout(injected)

    opening = left = owed = arrivals.at(0)
    first_cash = cash = debts.balances(ledger.cash, "cash_minor")
    if ledger.cash_assumed:
        first_cash = cash = np.maximum(debts.net_debt(opening), 0)
    slices = Slices(debts, rules.maximum)
    costs = CostTally(debts, slices, policy.costs, cash, opening, whole)
    due, paid_by_period, liability = np.zeros_like(owed), [], [int(opening.sum())]
    # A bailout counts as given at the start, which can only lower the bound.
    funds = [cash + add_up(bailouts.index, bailouts.amount, bailouts.size)]
    deepest, early, may_draw = np.zeros_like(cash), 0, rules.line.any() or rules.waiting.any()
    dated = np.flatnonzero(debts.timetable.due_periods(invoices["due_date"]) < NEVER)
    for period in range(1, policy.periods + 1):
        if len(dated):
            early += _paid_on(debts, ends, dated[debts.due[dated] == period], owed - left)
        payment, new = transfers.at(period), arrivals.at(period)
        owed, left = owed + new, left + new - payment
        debts.forbid_pairs(-left, f"{{}} is paid in period {period} before it is owed.")
        falls_due = (debts.due == period) & (debts.payable > 0)
        np.maximum.at(due, debts.pair[falls_due], ends[falls_due])
        late = np.maximum(due - (owed - left), 0)
        if whole:
            whole.check_payment(period, payment)
            late = whole.overdue_after(period)
        inflow, spent = flows.at(period), debts.per_debtor(payment)
        at_opening = cash + inflow + bailouts.at(period)
        funds.append(funds[-1] + inflow if inflow.any() else funds[-1])
        cash = at_opening - spent + debts.per_creditor(payment)
        if schedules and has_own_cash:
            rules.check_cash(period, at_opening, spent, cash)
        if keeps_demands:
            rules.check_pairs(period, payment, owed, left, late)
        drawn = np.where(may_draw and has_own_cash, np.maximum(-cash, 0), 0)
        deepest = np.maximum(deepest, drawn)
        costs.add(period, payment, owed, left, late, drawn)
        paid_by_period.append(int(payment.sum()))
        liability.append(int(left.sum()))
    if keeps_demands:
        rules.check_end(owed, left)
    early += _paid_on(debts, ends, dated[debts.due[dated] > policy.periods], owed - left)

    unpaid, remaining = debts.per_debtor(left), invoices["remaining_minor"].to_numpy()
    objectives = {
        "liability": costs.total,
        "fewest-liabilities": np.count_nonzero(left),
        "fewest-entities": np.count_nonzero(unpaid),
        "fastest": transfers.period.max(initial=0),
    }
    is_asked = (debts.opens <= policy.periods) & (debts.payable > 0)
    if policy.is_discrete and policy.costs.per_transfer:
        is_asked &= (debts.due <= policy.periods) | (debts.due == NEVER)
    withheld = debts.per_pair(remaining * is_asked)
    positions = {
        "cash_minor": first_cash,
        "net_worth_minor": first_cash - debts.net_debt(opening),
        "closing_cash_minor": cash,
        "unpaid_minor": debts.per_debtor(withheld),
        "credit_line_minor": rules.line,
        "drawn_minor": deepest,
    }
    net_debt = debts.net_debt(debts.per_pair(invoices["amount_minor"].to_numpy()))
    return Replay(
        floor_minor=int(np.maximum(net_debt, 0).sum()),
        gross_minor=int(invoices["amount_minor"].sum()),
        set_off_minor=int(debts.set_off.sum()),
        paid_minor=sum(paid_by_period),
        remaining_minor=int(remaining.sum()),
        injected_minor=injected,
        non_cleared=int(np.count_nonzero(debts.per_pair(remaining))),
        paid_by_period_minor=tuple(paid_by_period),
        liability_by_period_minor=tuple(liability),
        overdue_minor=int(remaining[(debts.due <= policy.periods) & (debts.payable > 0)].sum()),
        early_minor=whole.paid_early(dated) if whole else early,
        drawn_minor=int(deepest.sum()),
        averaged_pairs=0 if whole else slices.averaged_pairs,
        objective=float(objectives[policy.objective]),
        positions=pd.DataFrame(positions, index=debts.names),
        debts=debts,
        rules=rules,
        slices=slices,
        weights=costs.price,
        invoice_prices=costs.invoice_prices,
        funds=funds,
        unpaid=withheld,
    )


def _paid_on(debts: NumberedDebts, ends: Ints, invoices: Ints, paid: Ints) -> int:
    """How much of what the pairs have `paid` has reached these invoices."""
    payable = debts.payable[invoices]
    return int(np.clip(paid[debts.pair[invoices]] - ends[invoices] + payable, 0, payable).sum())


def _transfers(debts: NumberedDebts, payments: pd.DataFrame) -> _Dated:
    pair, size = debts.pairs_of(payments), len(debts.debtor)
    period, amount = (payments[name].to_numpy(np.int64) for name in ("period", "amount_minor"))
    forbid(
        pd.Index(period * size + pair).duplicated(),
        lambda at: f"{payments['debtor'].iloc[at]!r} pays one party twice in period {period[at]}.",
    )
    stated = debts.per_pair(debts.rows["paid_minor"].to_numpy())
    difference = np.abs(add_up(pair, amount, size) - stated)
    debts.forbid_pairs(difference, "the payments differ from the statement by {}.")
    return _Dated(period, pair, amount, size)


def _flows(debts: NumberedDebts, ledger: Ledger) -> _Dated:
    flows = ledger.cash_flows[ledger.cash_flows["currency"] == debts.currency]
    period = debts.timetable.arrival_periods(flows["date"], flows["period"])
    party, amount = debts.parties(flows["entity"]), flows["amount_minor"].to_numpy()
    known = party >= 0
    return _Dated(period[known], party[known], amount[known], len(debts.names))


def _bailouts(debts: NumberedDebts, injections: pd.DataFrame) -> _Dated:
    party = debts.parties(injections["entity"])
    forbid(party < 0, lambda at: f"Cash goes to a stranger, {injections['entity'].iloc[at]!r}.")
    period, amount = (injections[name].to_numpy(np.int64) for name in ("period", "amount_minor"))
    return _Dated(period, party, amount, len(debts.names))
