"""The policy's rules as an integer program, written from the reference page alone."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp

from graphops.policy import parse_policy
from tests.support.builders import MONDAY, ledger_of


@dataclass
class Case:
    """Debts are `(debtor, creditor, amount, arrival period, due period or None)`, in whole yen."""

    debts: list
    cash: dict
    flows: list = field(default_factory=list)
    settings: dict = field(default_factory=dict)

    @property
    def policy(self):
        return parse_policy({"compression": "none", "start_date": MONDAY} | self.settings)

    @property
    def ledger(self):
        rows = [
            (debtor, creditor, amount, {"arrival_period": arrival, "due_date": _day(due)})
            for debtor, creditor, amount, arrival, due in self.debts
        ]
        return ledger_of(rows, self.cash, self.flows, currency="JPY", decimals=0)


def _day(period):
    return pd.NaT if period is None else pd.Timestamp(np.busday_offset(MONDAY, period - 1))


class Oracle:
    """Variables are each period's payments and injections. An expression ends with its constant."""

    def __init__(self, case, periods=None, budget=0):
        self.case, self.rules = case, case.policy.constraints
        self.periods = periods or case.policy.periods
        self.pairs = sorted({debt[:2] for debt in case.debts})
        self.entities = sorted({name for pair in self.pairs for name in pair})
        keys = [(p, key) for p in self.span for key in self.pairs + self.entities]
        basis = np.eye(len(keys) + 1)
        self.variable, self.one = dict(zip(keys, basis, strict=False)), basis[-1]
        self.injected = sum(self.variable[p, name] for p in self.span for name in self.entities)
        self.nonnegative = [] if budget is None else [budget * self.one - self.injected]
        self._cash_rules()
        self._pair_rules()
        if self.rules.pro_rata:
            self._pro_rata()

    @property
    def span(self):
        return range(1, self.periods + 1)

    def owed(self, period, pair):
        return sum(debt[2] for debt in self.case.debts if debt[:2] == pair and debt[3] <= period)

    def left(self, period, pair):
        paid = sum(self.variable[p, pair] for p in range(1, period + 1))
        return self.owed(period, pair) * self.one - paid

    def unpaid(self, period):
        return sum(self.left(period, pair) for pair in self.pairs)

    def gross_liability(self):
        return sum(self.unpaid(period) for period in range(self.periods + 1))

    def least(self, objective, at_least_zero=()):
        """The minimum of an expression in whole units, or None when the rules cannot be met."""
        rows = np.array([*self.nonnegative, *at_least_zero])
        result = milp(
            objective[:-1],
            constraints=LinearConstraint(rows[:, :-1], -rows[:, -1], np.inf),
            integrality=np.ones(len(objective) - 1),
            bounds=Bounds(0, np.inf),
            options={"mip_rel_gap": 0},
        )
        assert result.status in (0, 2), result.message
        return None if result.status == 2 else round(result.fun + objective[-1])

    def can_meet(self, at_least_zero=()):
        return self.least(0 * self.one, at_least_zero) is not None

    def _cash_rules(self):
        fraction = Fraction(self.rules.cash_fraction)
        for name in self.entities:
            cash = self.case.cash.get(name, 0) * self.one
            minimums = [int(m.amount) for m in self.rules.min_cash if m.entity in ("", name)]
            for p in self.span:
                outside = sum(flow[2] for flow in self.case.flows if flow[:2] == (name, p))
                opening = cash + outside * self.one + self.variable[p, name]
                sent = sum(self.variable[p, pair] for pair in self.pairs if pair[0] == name)
                got = sum(self.variable[p, pair] for pair in self.pairs if pair[1] == name)
                cash = opening - sent + got
                self.nonnegative += [
                    fraction.numerator * opening - fraction.denominator * sent,
                    cash - max(minimums, default=0) * self.one,
                ]

    def _pair_rules(self):
        for pair in self.pairs:
            for p in self.span:
                left = self.left(p, pair)
                self.nonnegative += [left, self._may_remain(p, pair) * self.one - left]
                self.nonnegative += [
                    int(cap.amount) * self.one - self.variable[p, pair]
                    for cap in self.rules.max_payments
                    if _matches(cap, pair)
                ]

    def _may_remain(self, period, pair):
        rules, owed = self.rules, self.owed(period, pair)
        limits = [owed]
        limits += [0 for d in rules.deadlines if d.period == period and _matches(d, pair)]
        limits += [
            math.floor(m.remaining_fraction * owed) for m in rules.milestones if m.period == period
        ]
        if rules.full_clearance and period == self.periods:
            limits.append(0)
        if rules.due_dates:
            limits.append(owed - self._due(period, pair))
        return min(limits)

    def _due(self, period, pair):
        """Invoices settle by arrival and due date, so one that is due needs all before it paid."""
        queue = sorted((d[3], d[4] or math.inf, d[2]) for d in self.case.debts if d[:2] == pair)
        totals = np.cumsum([amount for *_, amount in queue])
        return max(
            (total for total, item in zip(totals, queue, strict=True) if max(item[:2]) <= period),
            default=0,
        )

    def _pro_rata(self):
        by_debtor = defaultdict(list)
        for pair in self.pairs:
            by_debtor[pair[0]].append(pair)
        for pairs in by_debtor.values():
            total = sum(self.owed(self.periods, pair) for pair in pairs)
            unpaid = sum(self.left(self.periods, pair) for pair in pairs)
            room = self.rules.pro_rata_tolerance_minor * total * self.one
            for pair in pairs:
                off = total * self.left(self.periods, pair) - self.owed(self.periods, pair) * unpaid
                self.nonnegative += [room - off, room + off]


def _matches(entry, pair):
    return entry.debtor in ("", pair[0]) and entry.creditor in ("", pair[1])


COST_KEYS = (
    "risk_weighted",
    "lateness",
    "squared_payments",
    "cash_distance_l1",
    "cash_distance_l2",
    "smooth_payments",
    "piecewise_constant",
    "global_restructuring",
    "entity_restructuring",
)


def random_case(seed, *, costs=True, demands=True, **settings):
    """A small ledger with outside inputs, under a random mix of rules and costs."""
    random = np.random.default_rng(seed)
    size, periods = int(random.choice([6, 40, 1000])), int(random.integers(1, 6))

    def draw(low, high):
        return int(random.integers(low, high + 1))

    def sometimes(chance=0.25):
        return random.random() < chance

    debts = [
        (
            *random.choice(list("ABCDE"), 2, replace=False).tolist(),
            draw(1, size),
            draw(1, periods + 1) if sometimes(0.15) else 0,
            draw(1, periods + 1) if sometimes(0.4) else None,
        )
        for _ in range(draw(1, 8))
    ]
    names = sorted({name for debt in debts for name in debt[:2]})
    wealth = int(random.choice([1, 2, 4])) * size
    cash = {name: 0 if sometimes(0.15) else draw(0, wealth) for name in names}
    flows = [(n, draw(1, periods + 1), draw(-size // 2, size)) for n in names if sometimes(0.2)]

    def pair():
        debtor, creditor, *_ = debts[draw(0, len(debts) - 1)]
        return {
            "debtor": "" if sometimes() else debtor,
            "creditor": "" if sometimes() else creditor,
        }

    rules = {
        "pro_rata": True,
        "min_cash": [{"amount": draw(1, size // 2), "entity": str(random.choice(["", *names]))}],
        "max_payments": [{"amount": draw(size // 6, size)} | pair() for _ in range(draw(1, 2))],
        "cash_fraction": str(random.choice(["0.5", "0.3", "0.9", "0.666667"])),
    }
    if demands:
        rules |= {
            "full_clearance": True,
            "due_dates": True,
            "deadlines": [{"period": draw(1, periods + 1)} | pair() for _ in range(draw(1, 2))],
            "milestones": [{"period": draw(1, periods), "remaining_fraction": f"0.{draw(3, 9)}"}],
        }
    mix = {"periods": periods, "constraints": {k: v for k, v in rules.items() if sometimes()}}
    if costs and sometimes(0.6):
        weights = {key: float(random.choice([0.01, 1, 5])) for key in COST_KEYS if sometimes(0.2)}
        time_weight = float(random.choice([1, 0.8, 1.5]))
        mix["costs"] = weights | {"risk_scale": float(size), "time_weight": time_weight}
    return Case(debts, cash, flows, mix | settings)
