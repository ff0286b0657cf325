"""Bailouts (§7.1): the least cash to inject, to whom and when.

The paper prices injections highly. No price is high enough for every ledger, so the aims are
taken in turn: the least left unpaid, then the least cash, then the policy's own costs.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from graphops.arrays import Ints
from graphops.network import Network
from graphops.plan import relative_gap
from graphops.policy import Policy, Solver
from optim.model import BrokenTermError, Term, Trajectory, build_problem, check_terms, total_cost
from optim.model.constraints import bailout_budget, cleared_by, with_floor
from optim.model.injections import certain_shortfalls, injected_total, least_injections
from optim.model.problem import UNLIMITED, NoScheduleError, Problem, Relaxed, Schedule
from optim.options import Effort
from optim.rounding import Tables, meets_rules, round_quickly
from optim.solvers import relax, solve_schedule
from optim.solvers.feasibility import (
    attempt,
    cash_only,
    exact_solver,
    for_cash,
    is_large,
    rules_only,
    solver_for_cash,
)

if TYPE_CHECKING:
    from cvxpy import Constraint

# Of the time left. The rest goes to the policy's costs.
_FIRST_AIM_SHARE = 0.7


def least_bailout(
    network: Network, policy: Policy, effort: Effort, terms: Sequence[Term] = ()
) -> Schedule:
    """Inject the least that meets the rules, or that clears everything if none demands a payment.

    Without such a rule, a budget that is too small is spent so as to leave the least unpaid. The
    objective and its bound are the policy's costs, among the schedules with the least bailout.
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
    frugal = _first_aim(cash_only(problem), effort)
    return _improved(problem, frugal, effort)


def _with_certain_shortfalls(problem: Problem, effort: Effort, solver: Solver) -> Schedule | None:
    """What each entity needs in any case is usually enough, and then the fast solver will do."""
    needed = certain_shortfalls(problem)
    if injected_total(needed) > problem.bailout_budget:
        raise NoScheduleError("The entities lack more cash than may be injected.")
    if needed.any() and _terms_may_read_cash(problem):
        return None
    schedule = attempt(_funded(problem, needed[-1]), effort, solver)
    if schedule is None or not needed.any():
        return schedule
    return replace(schedule, injected=np.broadcast_to(needed[-1], needed.shape))


def _with_least_unpaid(problem: Problem, effort: Effort) -> Schedule:
    last_state = np.r_[np.zeros(problem.periods), 1.0]
    # A useful unit of cash clears at least the cash fraction, so this price only breaks ties.
    price = float(problem.cash_fraction) / 1000
    aim = replace(rules_only(problem), period_weight=last_state, bailout_price=price)
    best = _first_aim(aim, effort)
    unpaid = int((problem.owed[-1] - best.paid[-1]).sum())
    as_little = _UnpaidAtMost(unpaid, int(unpaid * for_cash(problem, effort).gap))
    return _improved(replace(problem, terms=(*problem.terms, as_little)), best, effort)


def _first_aim(aim: Problem, effort: Effort) -> Schedule:
    return solve_schedule(aim, for_cash(aim, effort.share(_FIRST_AIM_SHARE)), solver_for_cash(aim))


def _improved(problem: Problem, known: Schedule, effort: Effort) -> Schedule:
    """Lower the cost with no more cash than `known` injects, but for any room to round in."""
    known = _trimmed(problem, known)
    least = injected_total(known.injected)
    most = min(least + int(least * for_cash(problem, effort).gap), problem.bailout_budget)
    roomy = replace(problem, bailout_budget=most)
    relaxed = _relaxed(replace(problem, bailout_budget=least), effort)
    best = (known.paid, known.injected)
    cost = total_cost(problem, *best)
    for tables in _candidates(roomy, relaxed, known, effort):
        if _holds(roomy, tables) and (lower := total_cost(problem, *tables)) < cost:
            best, cost = tables, lower
        if relative_gap(cost, relaxed.lower_bound) <= effort.gap:
            break
    bound, timed_out = min(relaxed.lower_bound, cost), known.timed_out or effort.expired
    schedule = Schedule(*best, cost, bound, known.solver, timed_out, relaxed.cash_prices)
    return _trimmed(problem, schedule)


def _relaxed(problem: Problem, effort: Effort) -> Relaxed:
    """Solve a problem that is known to have a schedule, finely enough to round within the gap."""
    solver, effort = solver_for_cash(problem), replace(effort, gap=effort.gap / 10)
    loose = replace(problem, terms=_policy_terms(problem))
    try:
        # The fast solver takes no terms. Without the one on what is unpaid, its bound still holds.
        return relax(loose if is_large(problem) else problem, effort, solver)
    except NoScheduleError:
        # The rules leave less room than the solver can see.
        return relax(replace(loose, bailout_budget=UNLIMITED), effort, solver)


def _candidates(
    problem: Problem, relaxed: Relaxed, known: Schedule, effort: Effort
) -> Iterator[Tables]:
    """When the best schedule does not survive rounding, try with the outcome of `known` kept."""
    yield round_quickly(problem, relaxed, effort)
    funded = replace(problem, terms=_policy_terms(problem))
    if known.injected is not None:
        funded = _funded(funded, known.injected[-1])
    floor = np.zeros_like(known.paid)
    if funded.terms != problem.terms:
        floor[-1] = known.paid[-1]
    pinned = with_floor(funded, floor)
    with suppress(NoScheduleError):
        relaxed = _relaxed(pinned, effort)
        for goal in dict.fromkeys((pinned, funded)):
            paid, _ = round_quickly(goal, replace(relaxed, injected=None), effort)
            yield paid, least_injections(problem, paid)


def _policy_terms(problem: Problem) -> tuple[Term, ...]:
    return tuple(term for term in problem.terms if not isinstance(term, _UnpaidAtMost))


def _holds(problem: Problem, tables: Tables) -> bool:
    try:
        check_terms(problem, *tables)
    except BrokenTermError:
        return False
    return meets_rules(problem, *tables)


def _funded(problem: Problem, cash: Ints) -> Problem:
    """The problem with its bailout handed out at the start."""
    network = replace(problem.network, cash=problem.network.cash + cash)
    return replace(problem, network=network, bailout_budget=0)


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
    tolerance_minor: int

    reads_cash = False

    def constraints(self, plan: Trajectory) -> "list[Constraint]":
        return [plan.liabilities[-1].sum() <= self.unpaid_minor / plan.network.unit]
