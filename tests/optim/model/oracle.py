"""The policy's rules as an integer program, written from the reference page alone."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp

from graphops.policy import parse_policy
from tests.support.builders import MONDAY, ledger_of


@dataclass
class Case:
    """Debts are `(debtor, creditor, amount, arrival period, due period or None)`, in whole yen.

    `columns` has more columns for some debts, by their position, and `lines` the credit lines.
    """

    debts: list
    cash: dict
    flows: list = field(default_factory=list)
    settings: dict = field(default_factory=dict)
    columns: dict = field(default_factory=dict)
    lines: dict = field(default_factory=dict)

    @property
    def policy(self):
        # The oracle counts weekdays, and yen would skip Japan's holiday on the second Monday.
        days = {"start_date": MONDAY, "calendar": {"holidays": []}}
        return parse_policy({"compression": "none"} | days | self.settings)

    @property
    def ledger(self):
        rows = [
            (debtor, creditor, amount, {"arrival_period": arrival, "due_date": _day(due)})
            for debtor, creditor, amount, arrival, due in self.debts
        ]
        for number, more in self.columns.items():
            rows[number][3].update(more)
        return ledger_of(rows, self.cash, self.flows, "JPY", decimals=0, lines=self.lines)


def _day(period):
    return pd.NaT if period is None else pd.Timestamp(np.busday_offset(MONDAY, period - 1))


class Invoice(NamedTuple):
    """The fields are in the order that decides which of a pair's invoices is settled first."""

    opens: int
    can_wait: bool
    lightness: float
    due: float
    id: str
    arrival: int
    amount: int
    weight: float


class Oracle:
    """Variables are each period's payments and injections. An expression ends with its constant.

    Period 0 is set-off, which is held at zero unless the policy's compression is `joint`.
    """

    def __init__(self, case, periods=None, budget=0):
        self.case, self.policy = case, case.policy
        self.rules, self.periods = self.policy.constraints, periods or self.policy.periods
        self.pairs = sorted({debt[:2] for debt in case.debts})
        self.entities = sorted({name for pair in self.pairs for name in pair})
        self.queues = {pair: sorted(self._invoices(pair)) for pair in self.pairs}
        keys = [(p, key) for p in self.span for key in self.pairs + self.entities]
        keys += [(0, pair) for pair in self.pairs]
        keys += [(p, pair, "late") for p in self.span for pair in self.pairs]
        keys += [
            (p, pair, at)
            for p in range(self.periods + 1)
            for pair in self.pairs
            for at in range(len(self.queues[pair]))
        ]
        keys += [(p, n, k) for p in self.span for n in self.entities for k in ("drawn", "back")]
        basis = np.eye(len(keys) + 1)
        self.variable, self.one = dict(zip(keys, basis, strict=False)), basis[-1]
        self.injected = sum(self.variable[p, name] for p in self.span for name in self.entities)
        self.nonnegative = [] if budget is None else [budget * self.one - self.injected]
        self._set_off_rules()
        self._cash_rules()
        self._pair_rules()
        if self.rules.pro_rata:
            self._pro_rata()

    @property
    def span(self):
        return range(1, self.periods + 1)

    def _invoices(self, pair):
        for number, (*ends, amount, arrival, due) in enumerate(self.case.debts):
            more = self.case.columns.get(number, {})
            if tuple(ends) == pair and not more.get("hold"):
                opens = max(arrival, self._soonest(due))
                weight = more.get("weight", 1.0)
                order = opens, not more.get("pay_first"), -weight, due or math.inf, f"L{number}"
                yield Invoice(*order, arrival, amount, weight)

    def _soonest(self, due):
        """The first period near enough to a due period. Set-off is on the day of period 1."""
        days = self.rules.max_days_early
        if due is None or days is None:
            return 0
        period = next(p for p in range(1, due + 1) if (_day(due) - _day(p)).days <= days)
        return 0 if period == 1 else period

    def owed(self, period, pair):
        return sum(each.amount for each in self.queues[pair] if each.arrival <= period)

    def settled(self, period, pair):
        return sum(self.variable[p, pair] for p in range(period + 1))

    def left(self, period, pair):
        return self.owed(period, pair) * self.one - self.settled(period, pair)

    def linear_cost(self):
        """The costs `liability`, `lateness` and `credit`, under `time_weight`."""
        costs, total = self.policy.costs, 0 * self.one
        for p in range(self.periods + 1):
            stage = 0 * self.one
            for pair, queue in self.queues.items():
                for at in range(len(queue)):
                    stage += costs.liability * self._weight(pair, at) * self.variable[p, pair, at]
                stage += costs.lateness * self.variable.get((p, pair, "late"), 0)
            stage += costs.credit * sum(
                self.variable.get((p, name, "drawn"), 0) for name in self.entities
            )
            total += costs.time_weight**p * stage
        return total

    def _weight(self, pair, at):
        """An invoice's own weight, or the mean that stands in for it."""
        queue, policy = self.queues[pair], self.policy

        def mean(part):
            return np.average([e.weight for e in part], weights=[e.amount for e in part])

        limits = [cap.amount for cap in self.rules.max_payments if _matches(cap, pair)]
        if (
            min(limits, default=math.inf) < sum(each.amount for each in queue)
            or self.rules.pro_rata
            or (policy.compression == "joint" and self.rules.milestones)
        ):
            return mean(queue)
        ends = range(at + 1, len(queue) + 1)
        return min(max(mean(queue[start:end]) for end in ends) for start in range(at + 1))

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
        return None if result.status == 2 else round(result.fun + objective[-1], 3)

    def can_meet(self, at_least_zero=()):
        return self.least(0 * self.one, at_least_zero) is not None

    def _sent(self, period, name, side=0):
        return sum(
            (self.variable[period, pair] for pair in self.pairs if pair[side] == name), 0 * self.one
        )

    def _set_off_rules(self):
        for name in self.entities:
            sent, got = self._sent(0, name), self._sent(0, name, side=1)
            caps = [
                int(cap.amount)
                for cap in self.policy.set_off.caps
                if cap.entity in ("", name) and not (cap.debtor or cap.creditor)
            ]
            caps += [] if self.policy.compression == "joint" else [0]
            self.nonnegative += [sent - got, got - sent, *(cap * self.one - sent for cap in caps)]

    def _cash_rules(self):
        share, whole = Fraction(self.rules.cash_fraction).as_integer_ratio()
        amounts = [row[2] for row in self.case.debts + self.case.flows]
        plenty = 4 * sum(map(abs, [*amounts, *self.case.cash.values()]))
        for name in self.entities:
            cash, line = self.case.cash.get(name, 0) * self.one, self.case.lines.get(name, 0)
            minimums = [int(m.amount) for m in self.rules.min_cash if m.entity in ("", name)]
            is_overdrawn, was_back = cash[-1] < -line, 0 * self.one
            for p in self.span:
                outside = sum(flow[2] for flow in self.case.flows if flow[:2] == (name, p))
                opening = cash + outside * self.one + self.variable[p, name]
                sent = self._sent(p, name)
                cash = opening - sent + self._sent(p, name, side=1)
                # An overdrawn party is excused from the rules on cash until it first pays.
                back = self.variable[p, name, "back"] if is_overdrawn else self.one
                excuse = plenty * (self.one - back)
                self.nonnegative += [
                    share * (opening + line * self.one + excuse) - whole * sent,
                    cash + excuse - max(minimums, default=-line) * self.one,
                    self.variable[p, name, "drawn"] + cash,
                    *(plenty * back - sent, self.one - back, back - was_back),
                ]
                was_back = back

    def _pair_rules(self):
        for pair, queue in self.queues.items():
            for p in range(self.periods + 1):
                opened = sum(each.amount for each in queue if each.opens <= p)
                self.nonnegative.append(opened * self.one - self.settled(p, pair))
                # What is left of each invoice, in whatever order costs least.
                unshared = self.left(p, pair)
                for at, each in enumerate(queue):
                    unshared = unshared - self.variable[p, pair, at]
                    arrived = each.amount * (each.arrival <= p) * self.one
                    self.nonnegative.append(arrived - self.variable[p, pair, at])
                self.nonnegative.append(-unshared)
            self.nonnegative += [
                int(cap.amount) * self.one - self.variable[0, pair]
                for cap in self.policy.set_off.caps
                if (cap.debtor or cap.creditor) and _matches(cap, pair)
            ]
            for p in self.span:
                early = self.settled(p, pair) - self._due(p, pair) * self.one
                self.nonnegative += [early + self.variable[p, pair, "late"]]
                self.nonnegative += [early] if self.rules.due_dates else []
                self.nonnegative += self._demands(p, pair)
                self.nonnegative += [
                    int(cap.amount) * self.one - self.variable[p, pair]
                    for cap in self.rules.max_payments
                    if _matches(cap, pair)
                ]

    def _demands(self, period, pair):
        rules, left = self.rules, self.left(period, pair)
        fractions = [0 for d in rules.deadlines if _binds(d, period) and _matches(d, pair)]
        fractions += [m.remaining_fraction for m in rules.milestones if _binds(m, period)]
        fractions += [0] if rules.full_clearance and period == self.periods else []
        after_set_off = self.owed(period, pair) * self.one - self.variable[0, pair]
        ratios = (fraction.as_integer_ratio() for fraction in fractions)
        return [share * after_set_off - whole * left for share, whole in ratios]

    def _due(self, period, pair):
        """Invoices settle in turn, so one that is due needs all before it paid."""
        queue = self.queues[pair]
        ends = zip(np.cumsum([each.amount for each in queue]), queue, strict=True)
        return max((end for end, each in ends if max(each.arrival, each.due) <= period), default=0)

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


def _binds(demand, period):
    return demand.period == period or demand.date == _day(period).date()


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


def timed_case(seed, **settings):
    """A `random_case` with cycles, due dates, holds, weights, credit, and only linear costs."""
    case = random_case(seed, costs=False, demands=seed % 2, compression="joint")
    random, rules = np.random.default_rng([seed, 1]), case.settings["constraints"]
    size, periods = max(debt[2] for debt in case.debts) + 1, case.settings["periods"]

    def draw(low, high):
        return int(random.integers(low, high + 1))

    def sometimes(chance=0.25):
        return random.random() < chance

    for debtor, creditor, *_ in case.debts[: draw(1, 2)]:
        case.debts.append((creditor, debtor, draw(1, size), 0, draw(1, periods + 2)))
    choices = {"hold": [True], "pay_first": [True], "weight": [0.0, 0.5, 3.0]}
    for number in range(len(case.debts)):
        more = {key: random.choice(values) for key, values in choices.items() if sometimes(0.12)}
        case.columns[number] = more
    if sometimes(0.5):
        case.lines = {name: draw(0, size) for name in case.cash if sometimes(0.5)}
        case.cash |= {name: -draw(1, size) for name in case.cash if sometimes()}
    for demand in (*rules.get("deadlines", ()), *rules.get("milestones", ())):
        if sometimes(0.5):
            demand["date"] = _day(demand.pop("period")).date()
    if sometimes():
        rules["max_days_early"] = draw(0, 3)
    if sometimes():
        entity = str(random.choice(["", *case.cash]))
        case.settings["set_off"] = {"caps": [{"amount": draw(0, size), "entity": entity}]}
    prices = {"lateness": [0.5, 10], "credit": [0.1, 2], "time_weight": [0.8, 1.5]}
    case.settings["costs"] = {
        k: float(random.choice(v)) for k, v in prices.items() if sometimes(0.4)
    }
    case.settings |= settings
    if case.settings["compression"] == "joint":
        rules.pop("pro_rata", None)
    return case
