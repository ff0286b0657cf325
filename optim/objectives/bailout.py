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
from optim.model.build import build_problem
from optim.model.constraints import bailout_budget, cleared_by, with_floor
from optim.model.evaluation import meets_terms, total_cost
from optim.model.injections import certain_shortfalls, injected_total, least_injections
from optim.model.payment_bounds import meets_rules
from optim.model.problem import UNLIMITED, NoScheduleError, Problem, Relaxed, Schedule
from optim.model.term import Term, Trajectory
from optim.options import SolveOptions
from optim.rounding import Tables, round_quickly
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

# The first aim gets this share of the time left. The rest goes to the policy's costs.
_FIRST_AIM_SHARE = 0.7


def least_bailout(
    network: Network, policy: Policy, options: SolveOptions, terms: Sequence[Term] = ()
) -> Schedule:
    """Inject the least that meets the rules, or that clears everything if none demands a payment.

    Without such a rule, a budget that is too small is spent so as to leave the least unpaid. The
    objective and its bound are the policy's costs, among the schedules with the least bailout.
    """
    budget = bailout_budget(network, policy.bailout.model_copy(update={"allowed": True}))
    problem = replace(build_problem(network, policy, terms), bailout_budget=budget)
    solver = exact_solver(policy)
    if policy.constraints.demand_payments:
        return with_least_cash(problem, options, solver)
    try:
        return with_least_cash(cleared_by(problem, problem.periods), options, solver)
    except NoScheduleError:
        return _with_least_unpaid(problem, options)


def with_least_cash(problem: Problem, options: SolveOptions, solver: Solver) -> Schedule:
    """The cheapest of the schedules that use the least of the problem's bailout budget."""
    schedule = _with_certain_shortfalls(problem, options, solver)
    if schedule is not None:
        return _trimmed(problem, schedule)
    frugal = _first_aim(cash_only(problem), options)
    return _improved(problem, frugal, options)


def _with_certain_shortfalls(
    problem: Problem, options: SolveOptions, solver: Solver
) -> Schedule | None:
    """The schedule in which each party gets only what it lacks in any case, if there is one."""
    needed = certain_shortfalls(problem)
    if injected_total(needed) > problem.bailout_budget:
        raise NoScheduleError("The entities lack more cash than may be injected.")
    if needed.any() and problem.cost_reads_cash:
        return None
    schedule = attempt(_funded(problem, needed[-1]), options, solver)
    if schedule is None or not needed.any():
        return schedule
    return replace(schedule, injected=np.broadcast_to(needed[-1], needed.shape))


def _with_least_unpaid(problem: Problem, options: SolveOptions) -> Schedule:
    last_state = np.r_[np.zeros(problem.periods), 1.0]
    # A useful unit of cash clears at least the cash fraction, so this price only breaks ties.
    price = float(problem.cash_fraction) / 1000
    aim = replace(rules_only(problem), period_weight=last_state, bailout_price=price)
    best = _first_aim(aim, options)
    unpaid = int((problem.owed[-1] - best.paid[-1]).sum())
    as_little = _UnpaidAtMost(unpaid, int(unpaid * for_cash(problem, options).gap))
    return _improved(replace(problem, terms=(*problem.terms, as_little)), best, options)


def _first_aim(aim: Problem, options: SolveOptions) -> Schedule:
    return solve_schedule(aim, for_cash(aim, options.share(_FIRST_AIM_SHARE)), solver_for_cash(aim))


def _improved(problem: Problem, known: Schedule, options: SolveOptions) -> Schedule:
    """Lower the cost of `known`, with no more cash than it injects and some room for rounding."""
    known = _trimmed(problem, known)
    least = injected_total(known.injected)
    most = min(least + int(least * for_cash(problem, options).gap), problem.bailout_budget)
    roomy = replace(problem, bailout_budget=most)
    relaxed = _relaxed(replace(problem, bailout_budget=least), options)
    best = (known.paid, known.injected)
    cost = total_cost(problem, *best)
    for tables in _candidates(roomy, relaxed, known, options):
        if meets_terms(roomy, *tables) and (lower := total_cost(problem, *tables)) < cost:
            best, cost = tables, lower
        if relative_gap(cost, relaxed.lower_bound) <= options.gap:
            break
    bound, timed_out = min(relaxed.lower_bound, cost), known.timed_out or options.expired
    schedule = Schedule(*best, cost, bound, known.solver, timed_out, relaxed.cash_prices, None)
    return _trimmed(problem, schedule)


def _relaxed(problem: Problem, options: SolveOptions) -> Relaxed:
    """Solve a problem that is known to have a schedule, finely enough to round within the gap."""
    solver, options = solver_for_cash(problem), replace(options, gap=options.gap / 10)
    loose = replace(problem, terms=_policy_terms(problem))
    try:
        # The fast solver takes no terms. Without the one on what is unpaid, its bound still holds.
        return relax(loose if is_large(problem) else problem, options, solver)
    except NoScheduleError:
        # The rules leave less room than the solver can see.
        return relax(replace(loose, bailout_budget=UNLIMITED), options, solver)


def _candidates(
    problem: Problem, relaxed: Relaxed, known: Schedule, options: SolveOptions
) -> Iterator[Tables]:
    """Roundings that meet the rules: of `relaxed`, then with the injections of `known` fixed."""
    tables, holds = round_quickly(problem, relaxed, options)
    if holds:
        yield tables
    funded = replace(problem, terms=_policy_terms(problem))
    if known.injected is not None:
        funded = _funded(funded, known.injected[-1])
    floor = np.zeros_like(known.paid)
    if funded.terms != problem.terms:
        floor[-1] = known.paid[-1]
    pinned = with_floor(funded, floor)
    with suppress(NoScheduleError):
        relaxed = _relaxed(pinned, options)
        for goal in dict.fromkeys((pinned, funded)):
            (paid, _), _ = round_quickly(goal, replace(relaxed, injected=None), options)
            if meets_rules(problem, paid, injected := least_injections(problem, paid)):
                yield paid, injected


def _policy_terms(problem: Problem) -> tuple[Term, ...]:
    return tuple(term for term in problem.terms if not isinstance(term, _UnpaidAtMost))


def _funded(problem: Problem, cash: Ints) -> Problem:
    """The problem with its bailout handed out at the start."""
    network = replace(problem.network, cash=problem.network.cash + cash)
    return replace(problem, network=network, bailout_budget=0)


def _trimmed(problem: Problem, schedule: Schedule) -> Schedule:
    """Inject nothing that the payments do not need, and nothing before they need it."""
    if schedule.injected is None or problem.cost_reads_cash:
        return schedule
    injected = least_injections(problem, schedule.paid)
    return replace(schedule, injected=injected if injected.any() else None)


@dataclass(frozen=True)
class _UnpaidAtMost(Term):
    unpaid_minor: int
    tolerance_minor: int

    reads_cash = False

    def constraints(self, plan: Trajectory) -> "list[Constraint]":
        return [plan.liabilities[-1].sum() <= self.unpaid_minor / plan.network.unit]
