"""Parties that open below their credit line, and pay nothing until they are back.

That rule is not convex, but it becomes linear once the period of each party's return is chosen.
So the periods are searched by branch and bound. A node gives each party a range: before it the
party pays nothing, within it its overdraft is excused, and after it every rule on cash applies.
"""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from graphops.arrays import Flags, Ints
from graphops.calendar import NEVER
from graphops.errors import ClearingError, InfeasibleError
from graphops.network import Events, Network
from graphops.plan import relative_gap
from graphops.policy import MAX_PERIODS
from optim.model.injections import cash_lacking, injected_total, most_payable
from optim.model.problem import NoScheduleError, Problem, Schedule, per_period
from optim.options import SolveOptions

# The search solves this many pairs times periods in all, in at most so many nodes.
_SEARCH_CELLS = 1_000_000
_MOST_NODES = 60
_MOST_DIVES = 4
_NODE_TIME_SHARE = 0.4

Solve = Callable[[Network, SolveOptions], Schedule]


def with_returns(problem: Problem, first: Ints, last: Ints) -> Network:
    """The network in which overdrawn parties start to pay from period `first` to `last`."""
    network = problem.network
    if not network.overdrawn.any():
        return network
    who = np.flatnonzero(network.overdrawn)
    flows = network.cash_flows.select(network.overdrawn[network.cash_flows.index])
    periods = min(int(np.r_[1, flows.period, last[who][last[who] < NEVER]].max()), MAX_PERIODS + 1)
    funds = replace(flows, index=np.searchsorted(who, flows.index)).so_far(periods, len(who))
    lacking = np.maximum((problem.least_cash - network.cash - network.line)[who] - funds, 0)
    lacking[np.arange(1, periods + 1)[:, None] >= last[who]] = 0
    excused = Events.from_table(per_period(lacking))
    pays_from = np.where(network.overdrawn, first, 1)
    return replace(network, pays_from=pays_from, excused=replace(excused, index=who[excused.index]))


def as_paid(problem: Problem, paid: Ints) -> Network:
    """The network in which each overdrawn party is back by its first payment in `paid`."""
    first = _first_period(problem, _has_paid(problem, paid))
    return with_returns(problem, first, first)


def plan_overdrawn(
    problem_over: Callable[[int], Problem],
    periods: int,
    solve: Solve,
    options: SolveOptions,
    bailout: bool = False,
) -> Schedule:
    """The best schedule that the search finds. `problem_over` gives the rules for a horizon."""
    return _ReturnSearch(problem_over, periods, solve, options, bailout).run()


class _ReturnSearch:
    def __init__(
        self,
        problem_over: Callable[[int], Problem],
        periods: int,
        solve: Solve,
        options: SolveOptions,
        bailout: bool,
    ) -> None:
        self._problem_over, self._problem = problem_over, problem_over(periods)
        self._solve, self._options, self._bailout = solve, options, bailout
        self._best: Schedule | None = None

    def run(self) -> Schedule:
        problem, options = self._problem, self._options
        first = self._earliest_returns()
        last = np.full_like(first, NEVER)
        root = self._solve(with_returns(problem, first, last), options.share(_NODE_TIME_SHARE))
        if not self._breaches(root).any():
            return replace(root, prices=None)
        self._dive(self._returns_in(root))
        if self._best is None:
            self._dive(_first_period(problem, _has_paid(problem, problem.least_paid)))
        order = itertools.count()
        nodes = [(self._rank(root, root.lower_bound), next(order), root, first, last)]
        bounds = []
        for _ in range(min(_SEARCH_CELLS // max(problem.owed.size, 1), _MOST_NODES) // 2):
            if not nodes or options.expired or self._is_settled(nodes[0][0]):
                break
            _, _, parent, first, last = heapq.heappop(nodes)
            for child in self._branches(parent, first, last):
                if (found := self._attempt(*child)) is None:
                    continue
                least = self._rank(found, found.lower_bound)
                if self._breaches(found).any():
                    heapq.heappush(nodes, (least, next(order), found, *child))
                else:
                    bounds.append(least)
                    self._consider(found)
        if self._best is None and not nodes:
            raise NoScheduleError("An overdrawn party cannot be back in time.")
        if self._best is None:
            raise ClearingError(
                "No plan was found in which the overdrawn parties are back in time for what they "
                "must pay. Raise their credit_line, or loosen the rules on their debts."
            )
        # Under a bailout, the bound is among the plans that leave as little and inject as much.
        aims = self._rank(self._best, 0.0)[:2]
        ranks = [
            *bounds,
            *(node[0] for node in nodes),
            self._rank(self._best, self._best.lower_bound),
        ]
        bound = min(rank[2] for rank in ranks if rank[:2] <= aims)
        return replace(
            self._best,
            lower_bound=bound,
            prices=None,
            timed_out=self._best.timed_out or options.expired,
        )

    def _earliest_returns(self) -> Ints:
        """The first period in which each party could pay, if all its debtors paid at once."""
        problem = self._problem
        if self._bailout:
            return np.ones_like(problem.network.cash)
        received = np.array([problem.network.by_creditor(row) for row in most_payable(problem)])
        received[: problem.first_row] = 0  # Set-off brings in no cash.
        can_pay = problem.funds + received - per_period(received) * ~problem.at_once > 0
        return _first_period(problem, can_pay).clip(max=int(problem.period_numbers[-1]) + 1)

    def _dive(self, returns: Ints) -> None:
        """Fix the returns, and move them up while the schedule brings parties back sooner."""
        overdrawn = self._problem.network.overdrawn
        for _ in range(_MOST_DIVES):
            if (found := self._attempt(returns, returns)) is None:
                return
            self._consider(found)
            sooner = np.minimum(returns, self._returns_in(found))
            if self._options.expired or (sooner == returns)[overdrawn].all():
                return
            returns = sooner

    def _returns_in(self, schedule: Schedule) -> Ints:
        """The period from which each party's receipts would keep it within its line for good."""
        problem = self._rules_for(schedule)
        set_off = np.broadcast_to(schedule.paid[0] * problem.first_row, schedule.paid.shape)
        lacking = cash_lacking(problem, set_off, schedule.paid)
        is_back = lacking <= (0 if schedule.injected is None else schedule.injected)
        returns = _first_period(problem, np.logical_and.accumulate(is_back[::-1])[::-1])
        return np.minimum(returns, _first_period(problem, _has_paid(problem, problem.least_paid)))

    def _breaches(self, schedule: Schedule) -> Ints:
        """What each party lacks in the rows from its first payment on."""
        problem, paid = self._rules_for(schedule), schedule.paid
        injected = 0 if schedule.injected is None else schedule.injected
        lacking = cash_lacking(problem, paid, paid) - injected
        return np.where(_has_paid(problem, paid), np.maximum(lacking, 0), 0)

    def _branches(self, schedule: Schedule, first: Ints, last: Ints) -> list[tuple[Ints, Ints]]:
        """The worst offender is back by the period of its first breach, or starts after it."""
        breaches = self._breaches(schedule)
        party = breaches.max(axis=0).argmax()
        period = _first_period(self._rules_for(schedule), breaches > 0)[party]
        is_party = np.arange(len(first)) == party
        return [
            (first, np.where(is_party, period, last)),
            (np.where(is_party, period + 1, first), last),
        ]

    def _attempt(self, first: Ints, last: Ints) -> Schedule | None:
        try:
            return self._solve(
                with_returns(self._problem, first, last), self._options.share(_NODE_TIME_SHARE)
            )
        except InfeasibleError:
            return None

    def _consider(self, schedule: Schedule) -> None:
        best, rank = self._best, self._rank(schedule, schedule.objective)
        if best is None or rank < self._rank(best, best.objective):
            self._best = schedule

    def _rank(self, schedule: Schedule, cost: float) -> tuple[int, int, float]:
        """A bailout's aims come before the cost: the most paid, and then the least cash."""
        problem = self._problem
        paid = int(schedule.paid[-1].sum()) if self._bailout and problem.floor is None else 0
        return -paid, injected_total(schedule.injected), cost

    def _is_settled(self, least: tuple[int, int, float]) -> bool:
        if self._best is None:
            return False
        best = self._rank(self._best, self._best.objective)
        return best <= least or (
            best[:2] == least[:2] and relative_gap(best[2], least[2]) <= self._options.gap
        )

    def _rules_for(self, schedule: Schedule) -> Problem:
        """The objective `fastest` may have grown the horizon."""
        if len(schedule.paid) == self._problem.periods:
            return self._problem
        return self._problem_over(len(schedule.paid) - self._problem.first_row)


def _has_paid(problem: Problem, paid: Ints) -> Flags:
    """By row and party: whether it has made a payment by then. Set-off is no payment."""
    totals = np.array([problem.network.by_debtor(row) for row in paid])
    return np.asarray(totals > (totals[0] if problem.network.is_joint else 0))


def _first_period(problem: Problem, flags: Flags) -> Ints:
    """The first payment period in which each party's flag is set, or `NEVER`."""
    flags = flags[problem.first_row :]
    return np.where(flags.any(axis=0), flags.argmax(axis=0) + 1, NEVER)
