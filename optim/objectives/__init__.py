"""From a policy's objective and solver to the schedule of one network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from graphops.arrays import Ints
from graphops.errors import InfeasibleError, InputError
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
from optim.options import SolveOptions
from optim.solvers import relax, solve_schedule
from optim.solvers.pro_rata import pro_rata_baseline, with_policy_cash

_FEWEST = ("fewest-liabilities", "fewest-entities")


def check_choices(policy: Policy) -> None:
    """Refuse an objective, a solver and a bailout that do not go together."""
    solver, objective = policy.solver, policy.objective
    if solver == "reweighted" and objective not in _FEWEST:
        raise InputError(f"The solver reweighted needs the objective {' or '.join(_FEWEST)}.")
    if solver in ("none", "pro-rata", "admm") and objective != "liability":
        raise InputError(f"The solver {solver} takes only the objective liability.")
    if policy.bailout.allowed and solver in ("pro-rata", "admm"):
        raise InputError(f"The solver {solver} plans no bailout. Use the solver auto.")
    if policy.bailout.allowed and objective in _FEWEST:
        raise InputError(
            f"The objective {objective} takes no bailout, which would clear every liability. "
            "Add the cash as outside flows instead."
        )


def plan_network(
    network: Network, policy: Policy, options: SolveOptions, terms: Sequence[Term] = ()
) -> Schedule:
    """Schedule one network. An `InfeasibleError` says which rule fails for whom."""
    check_choices(policy)
    try:
        return _schedule(network, policy, options, terms)
    except NoScheduleError:
        raise explain(network, policy, options, terms) from None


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
        paid = np.broadcast_to(np.int64(0), problem.owed.shape)
        cost = total_cost(problem, paid, None)
        return Schedule(paid, None, cost, cost, "none")
    if policy.solver == "pro-rata":
        return _baseline(problem, options)
    return solve_schedule(problem, options, policy.solver)


def _fewest(problem: Problem, policy: Policy, options: SolveOptions) -> Schedule:
    from optim.objectives.fewest import fewest_entities, fewest_liabilities, reweighted

    per_entity = policy.objective == "fewest-entities"
    if policy.solver == "reweighted":
        return reweighted(problem, options, per_entity)
    return (fewest_entities if per_entity else fewest_liabilities)(problem, options)


def _baseline(problem: Problem, options: SolveOptions) -> Schedule:
    paid = pro_rata_baseline(with_policy_cash(problem), problem.periods, problem.cash_fraction)
    bound = relax(problem, options).lower_bound
    if not meets_rules(problem, paid, None):
        raise InfeasibleError(
            f"Paying pro rata does not meet the policy's rules in {problem.network.currency}. "
            "Use the solver auto, or drop the rules."
        )
    check_terms(problem, paid, None)
    return Schedule(paid, None, total_cost(problem, paid, None), bound, "pro-rata")
