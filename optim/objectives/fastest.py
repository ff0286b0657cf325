"""Minimum time to clear (§7.2)."""

from collections.abc import Sequence
from dataclasses import replace

from graphops.errors import ClearingError, InputError
from graphops.network import Network
from graphops.policy import Policy
from optim.infeasibility import explain
from optim.infeasibility.clearance_search import Clearance, ClearanceSearch, RulesFailError
from optim.model.build import build_problem
from optim.model.constraints import bailout_budget
from optim.model.problem import Schedule
from optim.model.term import Term
from optim.objectives.bailout import with_least_cash
from optim.options import SolveOptions
from optim.solvers.feasibility import exact_solver


def fewest_periods(
    network: Network, policy: Policy, options: SolveOptions, terms: Sequence[Term] = ()
) -> Schedule:
    """Clear every liability, future ones too, in the fewest periods, which the objective counts.

    Ties go to the least bailout and then to the policy's costs. The schedule is longer than
    `policy.periods` when it has to be.
    """
    if not network.edge_count:
        budget = bailout_budget(network, policy.bailout)
        problem = replace(build_problem(network, policy), bailout_budget=budget)
        idle = with_least_cash(problem, options, exact_solver(policy))
        return replace(idle, objective=0, lower_bound=0, cash_prices=None)
    search = ClearanceSearch(network, policy, terms)
    try:
        found = search.run(options)
    except RulesFailError as failure:
        raise explain(network, failure.policy, options, terms) from None
    schedule = _cheapest(search, found, policy, options)
    return replace(
        schedule,
        objective=found.periods,
        lower_bound=found.least_periods,
        timed_out=schedule.timed_out or (found.least_periods < found.periods and options.expired),
        cash_prices=None,
    )


def _cheapest(
    search: ClearanceSearch, found: Clearance, policy: Policy, options: SolveOptions
) -> Schedule:
    """The cheapest schedule that is as fast as the one found, or that one if the search fails."""
    problem, known = search.problem(found.periods), found.schedule
    try:
        if not options.expired:
            return with_least_cash(problem, options, exact_solver(policy))
    except InputError:
        raise
    except ClearingError:
        pass
    injected = None if known.injected is None else known.injected[: problem.periods]
    paid = known.paid[: problem.periods]
    return replace(known, paid=paid, injected=injected, timed_out=options.expired)
