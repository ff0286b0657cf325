"""Random groups, and what net settlement should make of them, from the reference page alone."""

import math
import random
from collections import Counter, defaultdict
from fractions import Fraction

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from tests.support.builders import MONDAY
from tests.support.netting import CENTRE, DECIMALS, RATES, group_of


def value_of(currency):
    """A minor unit in dollars."""
    return 1 / (Fraction(RATES.per_base[currency]) * 10 ** DECIMALS[currency])


def half_away(number):
    return int(math.copysign(1, number)) * math.floor(abs(number) + Fraction(1, 2))


def purse(ledger, mode, party, other, currency):
    """The party, and the currency in which it settles a debt with the other."""
    terms = ledger.netting
    if not terms.rates or party in terms.rules or terms.rules.get(other) == "none":
        return party, currency
    return party, terms.home_currency.get(party, "USD") if mode == "centre" else "USD"


def random_group(seed, mode="centre", currencies=("USD", "JPY", "KWD"), dollars=10_000):
    """A ledger in which some parties are short, and a policy's settings, in one of many shapes."""
    rng = random.Random(seed)
    parties, converts = list("ABCDEFG"[: rng.randint(3, 7)]), len(currencies) > 1

    def amount(currency, most=1.0):
        return max(int(rng.uniform(0, most) * dollars / value_of(currency)), 1)

    dated, later = rng.random() < 0.5, rng.random() < 0.3
    debts = []
    for _ in range(rng.randint(4, 16)):
        currency, due = rng.choice(currencies), np.busday_offset(MONDAY, rng.randint(0, 5))
        more = {"hold": rng.random() < 0.05, "arrival_period": later * rng.choice([0, 0, 2])}
        # A pair settles what arrives later only after the rest, and the LP knows no such order.
        due = np.busday_offset(MONDAY, 5) if more["arrival_period"] else due
        more["due_date"] = pd.Timestamp(due) if dated else pd.NaT
        debts.append((*rng.sample(parties, 2), amount(currency), currency, more))
    homes = {party: rng.choice(currencies) for party in parties}
    choices = ["none", "by-currency"] if mode == "centre" else ["none"]
    rules = {party: rng.choice(choices) for party in parties if rng.random() < 0.12}
    cash, flows = [], []
    for party in parties:
        for currency in currencies:
            line = amount(currency, 0.3) * (rng.random() < 0.15)
            held = amount(currency) * (rng.random() < 0.5)
            cash.append((party, held, currency, {"credit_line_minor": line}))
            if rng.random() < 0.1:
                flows.append((party, rng.randint(2, 4), amount(currency), currency))
            elif rng.random() < 0.1 and held:
                flows.append((party, rng.randint(2, 4), -(held // 2), currency))
    settings = {"costs": {"lateness": 10 * dated * rng.randint(0, 1)}, "constraints": {}}
    if rng.random() < 0.15:
        settings["constraints"]["cash_fraction"] = 0.5
    return group_of(debts, cash, flows, homes, rules, RATES if converts else None), settings


def least_cost(ledger, policy):
    """The optimum in dollars with no set-off, in fractions of minor units, or None."""
    owed = ledger.liabilities[~ledger.liabilities["hold"]].to_dict("records")
    periods, mode, size = policy.periods, policy.settlement.mode, len(owed)
    worth = np.array([float(value_of(row["currency"])) * row["amount_minor"] for row in owed])
    arrival = np.array([row["arrival_period"] for row in owed])
    days = [row["due_date"] for row in owed]
    due = np.array(
        [99 if pd.isna(day) else np.busday_count(MONDAY, day.date()) + 1 for day in days]
    )
    out, into = defaultdict(lambda: np.zeros(size)), defaultdict(lambda: np.zeros(size))
    for at, row in enumerate(owed):
        debtor, creditor, currency = row["debtor"], row["creditor"], row["currency"]
        out[purse(ledger, mode, debtor, creditor, currency)][at] = 1
        into[purse(ledger, mode, creditor, debtor, currency)][at] = 1
    now, before = np.eye(periods), np.eye(periods, k=-1)
    rows, limits = [np.kron(before - now, np.eye(size))], [np.zeros(periods * size)]
    fraction = float(policy.constraints.cash_fraction)
    for key in {*out, *into}:
        funds = [float(value_of(key[1])) * _funds(ledger, key, t + 1) for t in range(periods)]
        net = out[key] - into[key]
        spent = out[key] if ledger.netting.rules.get(key[0]) == "none" else net
        rows += [np.kron(now - before, spent) + fraction * np.kron(before, net), np.kron(now, net)]
        limits += [fraction * np.array(funds), funds]
    period = np.arange(1, periods + 1)[:, None]
    ceiling, is_due = worth * (arrival <= period), np.maximum(due, arrival) <= period
    price = 1 + policy.costs.lateness * is_due
    floor = ceiling * (is_due & policy.constraints.due_dates)
    bounds = np.c_[floor.ravel(), ceiling.ravel()]
    found = linprog(-price.ravel(), np.vstack(rows), np.concatenate(limits), bounds=bounds)
    return (price * ceiling).sum() + found.fun + worth @ (arrival == 0) if found.success else None


def _funds(ledger, key, period):
    cash, flows = (
        table[(table["entity"] == key[0]) & (table["currency"] == key[1])]
        for table in (ledger.cash, ledger.cash_flows)
    )
    so_far = flows.loc[flows["period"] <= period, "amount_minor"].sum()
    return int(cash["cash_minor"].sum() + cash["credit_line_minor"].sum() + so_far)


def cost_in_dollars(verified):
    summaries = verified.currencies.items()
    return sum(each.objective / float(RATES.per_base[code]) for code, each in summaries)


def assert_money_is_kept(verified):
    """Each party moves its exact net, rounded; nobody is overdrawn; only the centre has a rest."""
    plan, ledger, mode = verified.plan, verified.ledger, verified.plan.policy.settlement.mode
    exact, moved = Counter(), Counter()
    for period in range(1, plan.policy.periods + 1):
        for row in plan.payments[plan.payments["period"] == period].itertuples():
            value = row.amount_minor * value_of(row.currency)
            exact[purse(ledger, mode, row.debtor, row.creditor, row.currency)] -= value
            exact[purse(ledger, mode, row.creditor, row.debtor, row.currency)] += value
        for row in plan.transfers[plan.transfers["period"] == period].itertuples():
            moved[row.payer, row.currency] -= row.amount_minor
            moved[row.payee, row.currency] += row.amount_minor
        given = plan.injections[plan.injections["period"] <= period]
        bailouts = given.groupby(["entity", "currency"])["amount_minor"].sum()
        for key in {*exact, *moved} - {(CENTRE, code) for code in DECIMALS}:
            error = abs(moved[key] - exact[key] / value_of(key[1]))
            assert error <= Fraction(1, 2) if mode == "centre" else error < 1
            if not ledger.cash_assumed:
                assert _funds(ledger, key, period) + bailouts.get(key, 0) + moved[key] >= 0
        for code in DECIMALS:
            assert sum(amount for key, amount in moved.items() if key[1] == code) == 0
