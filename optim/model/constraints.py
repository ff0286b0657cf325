"""The constraints of a policy (§4.2). Each narrows the arrays of a `Problem`."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import ClassVar, TypeVar

import numpy as np

from graphops.arrays import Ints
from graphops.calendar import Timetable
from graphops.money import MAX_TOTAL_MINOR, to_minor
from graphops.network import Network
from graphops.policy import Bailout, Constraints, CurrencyAmount, Deadline, Policy, Timed
from optim.model.policy_names import Directory
from optim.model.problem import UNLIMITED, Problem
from optim.model.shares import scale_down

_Entry = TypeVar("_Entry", bound=CurrencyAmount | Deadline)
# Every subclass of `Rule`, in the order of this file. Defining the class enters it here.
RULES: list[type["Rule"]] = []


@dataclass(frozen=True)
class Rule:
    """The rule that the policy sets by `constraints.KEY`. Messages call it by its `label`."""

    key: ClassVar[str]
    label: ClassVar[str]
    settings: Constraints
    timetable: Timetable

    @classmethod
    def of(cls, policy: Policy) -> "Rule":
        return cls(policy.constraints, Timetable.of(policy))

    def __init_subclass__(cls) -> None:
        RULES.append(cls)

    def impose(self, problem: Problem) -> Problem:
        """The narrower problem, or the very same one when the rule asks nothing of it."""
        raise NotImplementedError

    @property
    def setting(self) -> str:
        """Where a user changes the rule."""
        return f"constraints.{self.key}"

    def _row(self, demand: Timed, problem: Problem) -> int:
        return self.timetable.period_of(demand) - 1 + problem.first_row

    def _minor(self, entry: CurrencyAmount, network: Network, currencies: Ints | None) -> Ints:
        """The amount in the network's units, for columns in these `currencies` of its mix."""
        what, mix = f"policy: constraints.{self.key}", network.mix
        if mix is None or currencies is None:
            return np.asarray(to_minor(entry.amount, network.decimals, what))
        amounts = np.zeros(len(mix.codes), dtype=np.int64)
        for each in np.unique(currencies):
            minor = to_minor(entry.amount, mix.decimals[each], what)
            amounts[each] = min(math.ceil(minor * Fraction(mix.unit[each])), MAX_TOTAL_MINOR)
        return amounts[currencies]


class Deadlines(Rule):
    key, label = "deadlines", "its deadline"

    def impose(self, problem: Problem) -> Problem:
        directory, floor = Directory(problem.network), _no_floor(problem)
        for deadline in _in_currency(self.settings.deadlines, problem.network):
            if (row := self._row(deadline, problem)) < problem.periods:
                edges = directory.pairs(deadline.debtor, deadline.creditor, deadline.currency)
                floor[row, edges] = problem.owed[row, edges]
        return with_floor(problem, floor) if self.settings.deadlines else problem


class DueDates(Rule):
    key, label = "due_dates", "its invoices due"

    def impose(self, problem: Problem) -> Problem:
        return with_floor(problem, problem.due) if self.settings.due_dates else problem


class Milestones(Rule):
    key, label = "milestones", "the milestone"

    def impose(self, problem: Problem) -> Problem:
        fractions: dict[int, Fraction] = {}
        for milestone in self.settings.milestones:
            row, fraction = self._row(milestone, problem), Fraction(milestone.remaining_fraction)
            if row < problem.periods and fraction < fractions.get(row, 1):
                fractions[row] = fraction
        if not fractions:
            return problem
        network, floor = problem.network, _no_floor(problem)
        for row, fraction in fractions.items():
            owed = network.by_pair(problem.owed[[row]])
            floor[[row]] = network.in_turn(owed - scale_down(owed, *fraction.as_integer_ratio()))
        # Whatever a joint problem sets off raises that floor.
        return replace(
            with_floor(problem, floor), milestones=fractions if problem.network.is_joint else {}
        )


class FullClearance(Rule):
    key, label = "full_clearance", "full clearance"

    def impose(self, problem: Problem) -> Problem:
        return cleared_by(problem, problem.periods) if self.settings.full_clearance else problem


class MinCash(Rule):
    key, label = "min_cash", "its cash minimum"

    @property
    def setting(self) -> str:
        return "the cash minimums (constraints.min_cash, and min_cash in the cash data)"

    def impose(self, problem: Problem) -> Problem:
        network = problem.network
        directory, minimum = Directory(network), network.min_cash.copy()
        for entry in _in_currency(self.settings.min_cash, network):
            entities = directory.entities(entry.entity, entry.currency)
            least = self._minor(
                entry, network, network.mix.of_entity[entities] if network.mix else None
            )
            minimum[entities] = np.maximum(minimum[entities], least)
        # A party with a minimum cannot close on credit.
        minimum = np.where(minimum > 0, minimum + network.line, 0)
        return replace(problem, min_cash=minimum) if minimum.any() else problem


class MaxPayments(Rule):
    key, label = "max_payments", "the payment maximum"

    def impose(self, problem: Problem) -> Problem:
        network = problem.network
        directory, maximum = Directory(network), np.full(network.edge_count, UNLIMITED)
        for entry in _in_currency(self.settings.max_payments, network):
            edges = directory.pairs(entry.debtor, entry.creditor, entry.currency)
            most = self._minor(entry, network, network.mix.of_edge[edges] if network.mix else None)
            maximum[edges] = np.minimum(maximum[edges], most)
        binds = (maximum < problem.owed[-1]).any()
        return replace(problem, max_payment=maximum) if binds else problem


class MaxDaysEarly(Rule):
    key, label = "max_days_early", "the limit on paying early"

    def impose(self, problem: Problem) -> Problem:
        network = problem.network
        if self.settings.max_days_early is None or not network.openings:
            return problem
        return replace(problem, ceiling=problem.so_far(network.openings, network.edge_count))


class CashFraction(Rule):
    key, label = "cash_fraction", "the cash fraction"

    def impose(self, problem: Problem) -> Problem:
        fraction = Fraction(self.settings.cash_fraction)
        return replace(problem, cash_fraction=fraction) if fraction < 1 else problem


class ProRata(Rule):
    key, label = "pro_rata", "the pro-rata rule"

    def impose(self, problem: Problem) -> Problem:
        if not self.settings.pro_rata:
            return problem
        return replace(problem, pro_rata_tolerance=self.settings.pro_rata_tolerance_minor)


def with_floor(problem: Problem, floor: Ints) -> Problem:
    """Demand these cumulative payments too. What is due in one period stays due."""
    if not floor.any():
        return problem
    floor = np.maximum.accumulate(floor)
    return replace(problem, floor=np.maximum(problem.least_paid, floor))


def cleared_by(problem: Problem, period: int) -> Problem:
    """Demand that nothing is owed from the close of `period` on."""
    floor = _no_floor(problem)
    floor[period - 1 :] = problem.owed[period - 1 :]
    return with_floor(problem, floor)


def bailout_budget(network: Network, bailout: Bailout) -> int:
    """The most cash that may be injected, in minor units."""
    if not bailout.allowed:
        return 0
    if network.mix:
        # In the fine units of a merged network, a large budget is no limit at all.
        limits = (int(entry.amount * network.unit) for entry in bailout.budgets)
        return min([UNLIMITED, *limits])
    budgets = (
        to_minor(entry.amount, network.decimals, "policy: bailout.budgets")
        for entry in _in_currency(bailout.budgets, network)
    )
    return min(budgets, default=UNLIMITED)


def _no_floor(problem: Problem) -> Ints:
    return np.zeros((problem.periods, problem.network.edge_count), dtype=np.int64)


def _in_currency(entries: Iterable[_Entry], network: Network) -> Iterator[_Entry]:
    codes = network.mix.codes if network.mix else (network.currency,)
    return (entry for entry in entries if entry.currency in ("", *codes))
