"""Which rule fails for whom, and by how much."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from graphops.arrays import Ints
from optim.infeasibility.messages import money, who, worst_first
from optim.model.injections import (
    certain_shortfalls,
    injected_total,
    least_injections,
    most_payable,
)
from optim.model.problem import UNLIMITED, Problem
from optim.model.term import Term, Trajectory
from optim.options import SolveOptions
from optim.solvers.feasibility import attempt, cash_only, for_cash, is_large, solver_for_cash

if TYPE_CHECKING:
    from cvxpy import Expression

# Small enough to decide only between injections of about the same total.
_NUDGE = 1e-4


@dataclass(frozen=True)
class CashShortfalls:
    """Cumulative cash that parties lack, and the cumulative payments that they lack it for."""

    lacking: Ints
    paid: Ints
    suffices: bool


class Faults:
    """Describes a problem's faults. `floors` has what each rule demands, by the rule's label."""

    def __init__(self, problem: Problem, floors: Mapping[str, Ints]) -> None:
        self._problem, self._network, self._floors = problem, problem.network, floors
        self._floor = problem.least_paid

    def against_openings(self) -> list[str]:
        """Pairs that must pay invoices which are not yet near enough to their due dates."""
        problem, network = self._problem, self._network
        if problem.ceiling is None:
            return []
        missing = self._floor - problem.ceiling

        def describe(edge: int) -> str:
            row = int(missing[:, edge].argmax())
            debtor, creditor = network.debtor[edge], network.creditor[edge]
            return (
                f"{who(network, debtor)} must pay {who(network, creditor)} "
                f"{money(network, missing[row, edge])} for {self._demand(row, np.array([edge]))}, "
                "which is more than constraints.max_days_early before it is due."
            )

        return worst_first(missing.max(axis=0), describe)

    def against_maximums(self) -> list[str]:
        """Pairs that must pay more than their payment maximum lets them."""
        problem, network = self._problem, self._network
        missing = self._floor - most_payable(problem)

        def describe(edge: int) -> str:
            row = int(missing[:, edge].argmax())
            return (
                f"{who(network, network.debtor[edge])} cannot pay "
                f"{who(network, network.creditor[edge])} enough for "
                f"{self._demand(row, np.array([edge]))}: the payment maximum leaves it "
                f"{money(network, missing[row, edge])} short. A maximum of "
                f"{money(network, self._least_maximum(edge))} would do."
            )

        return worst_first(missing.max(axis=0), describe)

    def against_pro_rata(self) -> list[str]:
        """Debtors that must pay one creditor a larger share than they may pay another."""
        problem, network = self._problem, self._network
        if problem.pro_rata_tolerance is None:
            return []
        owed, tolerance = np.maximum(problem.owed[-1], 1), problem.pro_rata_tolerance
        must, may = self._floor[-1], most_payable(problem)[-1]
        # The least and the most of its total that each pair lets its debtor pay.
        least, most = (must - tolerance) / owed, (may + tolerance) / owed
        forced, allowed = np.zeros(network.entity_count), np.ones(network.entity_count)
        np.maximum.at(forced, network.debtor, least)
        np.minimum.at(allowed, network.debtor, most)

        def describe(debtor: int) -> str:
            edges = np.flatnonzero(network.debtor == debtor)
            first, held_back = edges[least[edges].argmax()], edges[most[edges].argmin()]
            row = int(self._floor[:, first].argmax())
            return (
                f"{who(network, debtor)} cannot pay pro rata: "
                f"{who(network, network.creditor[first])} must get {must[first] / owed[first]:.1%} "
                f"of its claim for {self._demand(row, first[None])}, but the payment maximum lets "
                f"{who(network, network.creditor[held_back])} get only "
                f"{may[held_back] / owed[held_back]:.1%}."
            )

        return worst_first(forced - allowed, describe)

    def certain_shortfalls(self) -> CashShortfalls:
        """What each party lacks in any case. No solver is used, so more may be lacking."""
        return CashShortfalls(certain_shortfalls(self._problem), self._floor, suffices=False)

    def least_shortfalls(self, options: SolveOptions) -> CashShortfalls | None:
        """The least cash that mends everything, or None when no cash does or time is up."""
        problem = cash_only(replace(self._problem, bailout_budget=UNLIMITED))
        # The nudged problem gives the clearer message, but the plain one may need a unit less.
        nudged = replace(problem, terms=(*problem.terms, _LateAndDirect()))
        found = []
        for aim in (problem,) if is_large(problem) else (nudged, problem):
            schedule = attempt(aim, for_cash(aim, options), solver_for_cash(aim))
            if schedule is None or options.expired:
                return None
            lacking = schedule.injected
            if lacking is None or not problem.cost_reads_cash:
                lacking = least_injections(problem, schedule.paid)
            found.append(CashShortfalls(lacking, schedule.paid, suffices=True))
        return min(found, key=lambda shortfalls: injected_total(shortfalls.lacking))

    def describe(self, shortfalls: CashShortfalls) -> list[str]:
        """A line per party, which names every rule that it lacks cash for."""
        network, at_least = self._network, "" if shortfalls.suffices else "at least "

        def describe_entity(entity: int) -> str:
            edges = np.flatnonzero(network.debtor == entity)
            spent = np.diff(shortfalls.paid[:, edges].sum(axis=1), prepend=0)
            lacking = np.diff(shortfalls.lacking[:, entity], prepend=0)
            by_cause: dict[str, int] = {}
            for row in np.flatnonzero(lacking).tolist():
                cause = self._cause(row, entity, edges if spent[row] else edges[:0])
                by_cause[cause] = by_cause.get(cause, 0) + int(lacking[row])
            parts = (f"{money(network, short)} short of {why}" for why, short in by_cause.items())
            kept = self._limits(entity) if spent[lacking > 0].any() else ""
            return f"{who(network, entity)} is {at_least}{', and a further '.join(parts)}{kept}."

        return worst_first(shortfalls.lacking[-1], describe_entity)

    def _cause(self, row: int, entity: int, paying: Ints) -> str:
        """Why the party needs cash in a period in which it pays on these edges."""
        problem = self._problem
        rises = np.diff(self._floor[:, paying], axis=0, prepend=0)[row:].any(axis=1)
        if rises.any():
            return self._demand(row + int(rises.argmax()), paying)
        before = problem.own_funds[row - 1, entity] if row else self._network.cash[entity]
        minimum, period = problem.least_cash[entity], problem.period_numbers[row]
        if paying.size and problem.pro_rata_tolerance:
            return "paying its creditors pro rata"
        if problem.own_funds[row, entity] < before:
            kept = " and its cash minimum" if minimum else ""
            return f"its outside payments{kept} in period {period}"
        if minimum and not paying.size:
            return f"its cash minimum in period {period}"
        if terms := " and ".join(term.name for term in problem.terms if term.constrains):
            return f"what {terms} asks in period {period}"
        return f"the payments that its creditors rely on in period {period}"

    def _demand(self, row: int, edges: Ints) -> str:
        """The rule that raises what these edges must have paid by this period."""
        before = self._floor[row - 1, edges] if row else 0
        rise = {
            label: int(np.maximum(floor[row, edges] - before, 0).sum())
            for label, floor in self._floors.items()
        }
        return f"{max(rise, key=rise.__getitem__)} in period {self._problem.period_numbers[row]}"

    def _limits(self, entity: int) -> str:
        """The rules that keep a party from spending all its cash."""
        limits, network = [], self._network
        if network.overdrawn[entity]:
            below = -network.cash[entity] - network.line[entity]
            limits.append(f"opens {money(network, below)} below its credit line")
        if minimum := self._problem.least_cash[entity]:
            limits.append(f"must keep {money(network, minimum - network.line[entity])}")
        if self._problem.cash_fraction < 1:
            percent = 100 * float(self._problem.cash_fraction)
            limits.append(f"may spend only {percent:g}% of its cash in a period")
        return f" (it {' and '.join(limits)})" if limits else ""

    def _least_maximum(self, edge: int) -> int:
        """The least payment maximum with which an edge can meet its floor in every period."""
        owed, floor = self._problem.most_paid[:, edge], self._floor[:, edge]
        if not self._network.is_joint:
            owed, floor = np.r_[0, owed], np.r_[0, floor]
        earlier, later = np.triu_indices(len(owed), 1)
        return int((-((owed[earlier] - floor[later]) // (later - earlier))).max())


class _LateAndDirect(Term):
    """Prefers to inject when and where a rule needs the cash, not sooner or up the chain."""

    degree, reads_cash = 1, False

    def cost(self, plan: Trajectory) -> "Expression":
        earliness = np.linspace(1, 0, plan.periods, endpoint=False)
        return _NUDGE * ((earliness @ plan.injections).sum() + 2 * plan.payments.sum())
