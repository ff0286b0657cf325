"""From a policy's objective and solver to the schedule of one network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from graphops.arrays import Ints
from graphops.combinations import require_compatible
from graphops.errors import InfeasibleError
from graphops.network import Network
from graphops.policy import Objective, Policy
from optim.infeasibility import explain
from optim.model.build import build_problem
from optim.model.evaluation import check_terms, total_cost
from optim.model.payment_bounds import meets_rules, moving_rows
from optim.model.problem import NoScheduleError, Problem, Schedule
from optim.model.term import Term
from optim.objectives.bailout import least_bailout
from optim.objectives.fastest import fewest_periods
from optim.objectives.overdrafts import as_paid, plan_overdrawn
from optim.options import SolveOptions
from optim.rounding.due_order import in_due_order
from optim.solvers import relax, solve_schedule
from optim.solvers.pro_rata import pro_rata_baseline, with_policy_cash

_FEWEST = ("fewest-liabilities", "fewest-entities")


def plan_network(
    network: Network, policy: Policy, options: SolveOptions, terms: Sequence[Term] = ()
) -> Schedule:
    """Schedule one network. An `InfeasibleError` says which rule fails for whom."""
    require_compatible(policy)
    try:
        return schedule_network(network, policy, options, terms)
    except NoScheduleError:
        # An overdrawn party is blamed only from the period in which a rule makes it pay.
        problem = build_problem(network, policy)
        raise explain(as_paid(problem, problem.least_paid), policy, options, terms) from None


def schedule_network(
    network: Network, policy: Policy, options: SolveOptions, terms: Sequence[Term]
) -> Schedule:
    """Schedule one network, or raise `NoScheduleError` without a reason."""

    def problem_over(periods: int) -> Problem:
        return build_problem(network, policy.model_copy(update={"periods": periods}))

    def solve(network: Network, options: SolveOptions) -> Schedule:
        return _due_first(
            network, policy, options, terms, _schedule(network, policy, options, terms)
        )

    if not network.overdrawn.any():
        return solve(network, options)
    return plan_overdrawn(problem_over, policy.periods, solve, options, policy.bailout.allowed)


def objective_value(problem: Problem, objective: Objective, paid: Ints, cash: Ints | None) -> float:
    """The objective's value for cumulative payments and injected `cash`."""
    if objective == "liability":
        return total_cost(problem, paid, cash)
    if objective == "fastest":
        return float(np.flatnonzero(moving_rows(paid)).max(initial=-1) + 1)
    is_open = paid[-1] < problem.owed[-1]
    if objective == "fewest-entities":
        return len(np.unique(problem.network.debtor[is_open]))
    return int(is_open.sum())


def _schedule(
    network: Network, policy: Policy, options: SolveOptions, terms: Sequence[Term]
) -> Schedule:
    if policy.objective == "fastest":
        schedule = fewest_periods(network, policy, options, terms)
        plain = Problem.plain(network, len(schedule.paid))
        return replace(schedule, objective=objective_value(plain, "fastest", schedule.paid, None))
    if policy.bailout.allowed and policy.solver != "none":
        return least_bailout(network, policy, options, terms)
    problem = build_problem(network, policy, terms)
    if policy.objective in _FEWEST:
        return _fewest(problem, policy, options)
    if policy.solver == "none":
        return _set_off_only(problem)
    if policy.solver == "pro-rata":
        return _baseline(problem, options)
    return solve_schedule(problem, options, policy.solver)


def _due_first(
    network: Network,
    policy: Policy,
    options: SolveOptions,
    terms: Sequence[Term],
    schedule: Schedule,
) -> Schedule:
    """Break the schedule's ties in favour of the invoices that are due first."""
    if not network.due_days or policy.solver in ("none", "pro-rata"):
        return schedule
    periods = len(schedule.paid) - int(network.is_joint)
    problem = build_problem(network, policy.model_copy(update={"periods": periods}), terms)
    keep_totals = policy.objective != "liability" or policy.bailout.allowed
    paid = in_due_order(problem, schedule, options, keep_totals)
    if policy.objective != "liability":
        return replace(schedule, paid=paid)
    return replace(schedule, paid=paid, objective=total_cost(problem, paid, schedule.injected))


def _set_off_only(problem: Problem) -> Schedule:
    if problem.floor is not None:
        raise InfeasibleError(
            f"Set-off alone does not meet the policy's rules in {problem.network.currency}, which "
            "demand payments. Use the solver auto, or drop the rules."
        )
    paid = np.broadcast_to(np.int64(0), problem.owed.shape)
    cost = total_cost(problem, paid, None)
    return Schedule(paid, None, cost, cost, "none", prices=None)


def _fewest(problem: Problem, policy: Policy, options: SolveOptions) -> Schedule:
    from optim.objectives.fewest import fewest_entities, fewest_liabilities, reweighted

    per_entity = policy.objective == "fewest-entities"
    if policy.solver == "reweighted":
        return reweighted(problem, options, per_entity)
    return (fewest_entities if per_entity else fewest_liabilities)(problem, options)


def _baseline(problem: Problem, options: SolveOptions) -> Schedule:
    paid = pro_rata_baseline(with_policy_cash(problem), problem.periods, problem.cash_fraction)
    relaxed = relax(problem, options)
    if not meets_rules(problem, paid, None):
        raise InfeasibleError(
            f"Paying pro rata does not meet the policy's rules in {problem.network.currency}. "
            "Use the solver auto, or drop the rules."
        )
    check_terms(problem, paid, None)
    cost = total_cost(problem, paid, None)
    return Schedule(paid, None, cost, relaxed.lower_bound, "pro-rata", prices=relaxed.prices)
