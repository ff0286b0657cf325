"""Bailouts (§7.1): the least cash to inject, to whom and when.

The paper prices injections highly. No price is high enough for every ledger, so the aims are
taken in turn: the least left unpaid, then the least cash, then the policy's own costs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from graphops.errors import ClearingError, InputError
from graphops.network import Network
from graphops.policy import Policy, Solver
from optim.convex import solve_convex
from optim.effort import Effort
from optim.infeasibility.probes import attempt, cash_only, exact_solver, rules_only, to_the_unit
from optim.problem import NoScheduleError, Problem, Schedule
from optim.schedule import solve_schedule
from optim.terms import Term, Trajectory, build_problem, total_cost
from optim.terms.cash import certain_shortfalls, injected_total, least_injections
from optim.terms.rules import bailout_budget, cleared_by

if TYPE_CHECKING:
    from cvxpy import Constraint


def least_bailout(
    network: Network, policy: Policy, effort: Effort, terms: Sequence[Term] = ()
) -> Schedule:
    """Inject the least that meets the rules, or that clears everything if none demands a payment.

    Without such a rule, a budget that is too small is spent so as to leave the least unpaid. The
    objective and its bound are the policy's costs, among the schedules that inject no more.
    """
    budget = bailout_budget(network, policy.bailout.model_copy(update={"allowed": True}))
    problem = replace(build_problem(network, policy, terms), bailout_budget=budget)
    rules, solver = policy.constraints, exact_solver(policy)
    if rules.full_clearance or rules.due_dates or rules.deadlines or rules.milestones:
        return with_least_cash(problem, effort, solver)
    try:
        return with_least_cash(cleared_by(problem, problem.periods), effort, solver)
    except NoScheduleError:
        return _with_least_unpaid(problem, effort)


def with_least_cash(problem: Problem, effort: Effort, solver: Solver) -> Schedule:
    """The cheapest of the schedules that use the least of the problem's bailout budget."""
    schedule = _with_certain_shortfalls(problem, effort, solver)
    if schedule is not None:
        return _trimmed(problem, schedule)
    frugal = solve_schedule(cash_only(problem), to_the_unit(effort), "cvxpy")
    return _improved(problem, frugal, effort)


def _with_certain_shortfalls(problem: Problem, effort: Effort, solver: Solver) -> Schedule | None:
    """What each entity needs in any case is usually enough, and then the fast solver will do."""
    needed = certain_shortfalls(problem)
    if injected_total(needed) > problem.bailout_budget:
        raise NoScheduleError("The entities lack more cash than may be injected.")
    if needed.any() and _terms_may_read_cash(problem):
        return None
    network = replace(problem.network, cash=problem.network.cash + needed[-1])
    schedule = attempt(replace(problem, network=network, bailout_budget=0), effort, solver)
    if schedule is None or not needed.any():
        return schedule
    return replace(schedule, injected=np.broadcast_to(needed[-1], needed.shape))


def _with_least_unpaid(problem: Problem, effort: Effort) -> Schedule:
    last_state = np.r_[np.zeros(problem.periods), 1.0]
    # A useful unit of cash clears at least the cash fraction, so this price only breaks ties.
    price = float(problem.cash_fraction) / 1000
    aim = replace(rules_only(problem), period_weight=last_state, bailout_price=price)
    best = solve_schedule(aim, to_the_unit(effort), "cvxpy")
    unpaid = _UnpaidAtMost(int((problem.owed[-1] - best.paid[-1]).sum()))
    return _improved(replace(problem, terms=(*problem.terms, unpaid)), best, effort)


def _improved(problem: Problem, known: Schedule, effort: Effort) -> Schedule:
    """Lower the cost with no more cash. That leaves no room, so rounding may find nothing."""
    known = _trimmed(problem, known)
    problem = replace(problem, bailout_budget=injected_total(known.injected))
    cost = total_cost(problem, known.paid, known.injected)
    try:
        found = _trimmed(problem, solve_schedule(problem, effort, "cvxpy"))
    except ClearingError as error:
        if isinstance(error, InputError):
            raise
        bound = solve_convex(problem, effort).lower_bound
        return replace(
            known, objective=cost, lower_bound=bound, timed_out=effort.expired, cash_prices=None
        )
    if found.objective <= cost:
        return found
    return replace(found, paid=known.paid, injected=known.injected, objective=cost)


def _trimmed(problem: Problem, schedule: Schedule) -> Schedule:
    """Inject nothing that the payments do not need, and nothing before they need it."""
    if schedule.injected is None or _terms_may_read_cash(problem):
        return schedule
    injected = least_injections(problem, schedule.paid)
    return replace(schedule, injected=injected if injected.any() else None)


def _terms_may_read_cash(problem: Problem) -> bool:
    return any(term.reads_cash for term in problem.terms)


@dataclass(frozen=True)
class _UnpaidAtMost(Term):
    unpaid_minor: int

    reads_cash = False

    def constraints(self, plan: Trajectory) -> "list[Constraint]":
        return [plan.liabilities[-1].sum() <= self.unpaid_minor / plan.network.unit]
