"""Random ledgers of invoices, and their plans as a plain integer program, from the manual alone."""

import datetime as dt
import math
import random
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from graphops.ledger import make_ledger
from tests.support.builders import MONDAY, ledger_of

WHOLE = {"constraints": {"whole_invoices": True}}
LEAST = {"constraints": {"min_transfer": [{"amount": 5000}]}}
FEE = {
    "constraints": {"max_days_early": 5},
    "costs": {"liability": 0, "lateness": 0.001, "per_transfer": 20},
}


def invoice_ledger(parties, pairs, invoices, seed=0):
    """Log-normal amounts that are due within three weeks, and cash that is often too little."""
    rng = np.random.default_rng(seed)
    keys = rng.choice(parties * (parties - 1), pairs, replace=False)
    debtor, creditor = np.divmod(keys[rng.integers(pairs, size=invoices)], parties - 1)
    creditor += creditor >= debtor
    amount = np.rint(rng.lognormal(math.log(5000_00), 1, invoices)).astype(np.int64)
    names = np.array([f"P{number}" for number in range(parties)])
    debts, claims = (np.bincount(side, amount, parties) for side in (debtor, creditor))
    cash = np.maximum(debts - claims, 0) * rng.uniform(0.7, 1.1, parties) + 0.03 * debts
    owed = {"debtor": names[debtor], "creditor": names[creditor], "amount_minor": amount}
    owed["due_date"] = np.datetime64(MONDAY) + rng.integers(-3, 18, invoices)
    return make_ledger(
        pd.DataFrame(owed).assign(id=[f"N{n}" for n in range(invoices)], currency="EUR"),
        pd.DataFrame({"entity": names, "cash_minor": cash.astype(np.int64), "currency": "EUR"}),
        decimals={"EUR": 2},
    )


def random_case(seed):
    """A few invoices under a random mix of the rules and costs."""
    rng = random.Random(seed)
    parties, periods = "ABCD"[: rng.randint(2, 4)], rng.randint(1, 4)

    def some(chance, **values):
        return {key: value for key, value in values.items() if rng.random() < chance}

    is_whole = rng.random() < 0.6
    debts = []
    for _ in range(rng.randint(2, 12)):
        more = some(0.8, due_date=pd.Timestamp(MONDAY) + pd.Timedelta(days=rng.randint(-2, 6)))
        more |= some(0.1, hold=True)
        if is_whole:
            # Divisible invoices are paid in turn, which the program below does not know of.
            more |= some(0.15, weight=3.0, pay_first=True, arrival_period=rng.randint(1, 3))
        debts.append((*rng.sample(parties, 2), rng.randint(5_00, 100_00), more))
    cash = {party: rng.randint(-20_00, 200_00) for party in parties}
    lines = some(0.3, **dict.fromkeys(parties, 40_00))
    flows = [(rng.choice(parties), rng.randint(1, 3), rng.randint(-10_00, 80_00))] * rng.randint(
        0, 1
    )
    rules = some(0.15, min_cash=[{"amount": 5}], max_payments=[{"amount": 90}], cash_fraction=0.75)
    rules |= some(0.07, full_clearance=True, due_dates=True, due_by=MONDAY + dt.timedelta(3))
    rules |= some(0.07, deadlines=[{"period": 2, "debtor": "A"}], undated_due=True)
    rules |= some(0.07, milestones=[{"period": 2, "remaining_fraction": 0.75}])
    rules |= some(0.3, max_days_early=2)
    costs = some(0.4, lateness=2.0, credit=1.5, time_weight=0.9, liability=0.1)
    if is_whole:
        rules["whole_invoices"] = True
    if rng.random() < 0.4:
        rules["min_transfer"] = [{"amount": 45}]
    if rng.random() < 0.4 or not (is_whole or "min_transfer" in rules):
        costs["per_transfer"] = 30
    settings = {"periods": periods, "constraints": rules, "costs": costs, "compression": "none"}
    if is_whole and "min_transfer" not in rules and "per_transfer" not in costs:
        settings |= some(0.5, settlement={"mode": "centre"})
    if not is_whole and "max_days_early" in rules:
        rules["undated_due"] = True
    return ledger_of(debts, cash, flows, lines=lines), settings


class InvoiceProgram:
    """A variable for each invoice and period, in major units, with no set-off and no holidays."""

    def __init__(self, ledger, policy):
        self.cost, self.upper, self.is_integer, self.constant = [], [], [], 0.0
        self._cells, self.least, self.most = [], [], []
        self._rules, self._costs = policy.constraints, policy.costs
        self._days = list(pd.bdate_range(policy.start_date, periods=policy.periods))
        self._periods = range(1, policy.periods + 1)
        self._sent, self._got, self._paid = (defaultdict(dict) for _ in range(3))
        self._owed = defaultdict(float)
        for invoice in ledger.liabilities.itertuples():
            is_later = self._rules.due_by and invoice.due_date > pd.Timestamp(self._rules.due_by)
            if not (invoice.hold or is_later):
                self._add_invoice(invoice)
        for pair in {key[:2] for key in self._owed}:
            self._add_pair(pair)
        parties = {*ledger.liabilities["debtor"], *ledger.liabilities["creditor"]}
        for account in ledger.cash[ledger.cash["entity"].isin(parties)].itertuples():
            flows = ledger.cash_flows[ledger.cash_flows["entity"] == account.entity]
            self._add_party(account, flows, policy.settlement.is_net)
        rows, columns, values = zip(*self._cells or [(0, 0, 0)], strict=True)
        shape = max(len(self.least), 1), max(len(self.cost), 1)
        self.matrix = sparse.csr_array((values, (rows, columns)), shape)

    def optimum(self, nodes=None):
        """The least cost, or None if no plan exists. With `nodes`, the least that so many find."""
        if not self.cost:
            holds = all(low <= 0 <= high for low, high in zip(self.least, self.most, strict=True))
            return self.constant if holds else None
        found = milp(
            self.cost,
            constraints=LinearConstraint(self.matrix, self.least, self.most),
            integrality=self.is_integer,
            bounds=Bounds(0, self.upper),
            options={"mip_rel_gap": 1e-7, "node_limit": nodes},
        )
        return found.fun + self.constant if found.x is not None else None

    def _variable(self, cost, upper=1.0, is_integer=True):
        self.cost.append(cost)
        self.upper.append(upper)
        self.is_integer.append(is_integer)
        return len(self.cost) - 1

    def _require(self, least, most, *weighted_sums):
        for weight, terms in weighted_sums:
            self._cells += [(len(self.least), at, weight * x) for at, x in terms.items()]
        self.least.append(least)
        self.most.append(most)

    def _add_invoice(self, invoice):
        rules, costs, amount = self._rules, self._costs, invoice.amount_minor / 100
        pair, arrival = (invoice.debtor, invoice.creditor), invoice.arrival_period
        day = self._days[0] if rules.undated_due and pd.isna(invoice.due_date) else invoice.due_date
        due = math.inf if pd.isna(day) else max(len(pd.bdate_range(self._days[0], day)), arrival, 1)
        waiting = [
            costs.time_weight**state
            * (
                costs.liability * invoice.weight * (state >= arrival)
                + costs.lateness * (state >= due)
            )
            for state in (0, *self._periods)
        ]
        self.constant += amount * sum(waiting)
        shares = {}
        for period, today in zip(self._periods, self._days, strict=True):
            self._owed[*pair, period] += amount * (arrival <= period)
            is_early = (
                rules.max_days_early is not None and (day - today).days > rules.max_days_early
            )
            if period >= arrival and not is_early:
                at = self._variable(-amount * sum(waiting[period:]), 1, rules.whole_invoices)
                shares[at] = 1
                self._sent[pair[0], period][at] = self._got[pair[1], period][at] = amount
                self._paid[*pair, period][at] = amount
            if rules.due_dates and due == period:
                self._require(1, 1, (1, shares))
        self._require(0, 1, (1, shares))

    def _add_pair(self, pair):
        rules, so_far = self._rules, {}
        for period in self._periods:
            paid, owed = self._paid[*pair, period], self._owed[*pair, period]
            so_far |= paid
            for entry in rules.max_payments:
                self._require(0, float(entry.amount), (1, paid))
            if paid and (rules.min_transfer or self._costs.per_transfer):
                made = {self._variable(self._costs.per_transfer): 1}
                for at in paid:
                    self._require(-np.inf, 0, (1, {at: 1}), (-1, made))
                for entry in rules.min_transfer:
                    self._require(0, np.inf, (1, paid), (-float(entry.amount), made))
            left = [float(x.remaining_fraction) for x in rules.milestones if x.period == period]
            left += [0 for x in rules.deadlines if (x.period, x.debtor) == (period, pair[0])]
            left += [0] * (rules.full_clearance and period == self._periods[-1])
            if left:
                self._require(owed * (1 - min(left)), np.inf, (1, so_far))

    def _add_party(self, account, flows, nets):
        rules, party, line = self._rules, account.entity, account.credit_line_minor / 100
        share, own = float(rules.cash_fraction), account.cash_minor / 100
        minimum = max((float(entry.amount) for entry in rules.min_cash), default=-line)
        is_overdrawn, before, all_sent, large = own < -line, [], {}, 2_000
        for period in self._periods:
            own += flows.loc[flows["period"] == period, "amount_minor"].sum() / 100
            sent, got = self._sent[party, period], self._got[party, period]
            waits, all_sent = {}, all_sent | sent
            if is_overdrawn:
                waits = {self._variable(0): large}
                self._require(-np.inf, large, (1, all_sent), (1, waits))
            opening = [(share * weight, terms) for weight, terms in before]
            spent = (-1, sent), (nets, got), (1, waits)
            self._require(-share * (own + line), np.inf, *opening, *spent)
            before += [(-1, sent), (1, got)]
            self._require(minimum - own, np.inf, *before, (1, waits))
            if self._costs.credit:
                price = self._costs.credit * self._costs.time_weight**period
                self._require(-own, np.inf, *before, (1, {self._variable(price, np.inf, False): 1}))
