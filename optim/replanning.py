"""Carry the rest of last night's plan forward, so that nobody's payments change for nothing."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from graphops.arrays import Ints
from graphops.errors import ClearingError
from graphops.network import Events, Network
from graphops.plan import relative_gap
from graphops.policy import Policy
from optim.model import Term, build_problem, check_terms
from optim.model.injections import injected_total, least_injections
from optim.model.problem import Schedule
from optim.objectives import objective_value
from optim.options import Effort
from optim.rounding import meets_rules
from optim.solvers import solve_schedule


def kept_events(payments: pd.DataFrame, network: Network, policy: Policy) -> Events | None:
    """The payments on the network's edges, or None when they no longer fit it."""
    names = pd.Index(network.entities)
    edges = pd.MultiIndex.from_arrays([network.debtor, network.creditor])
    pairs = [names.get_indexer(pd.Index(payments[side])) for side in ("debtor", "creditor")]
    edge = edges.get_indexer(pd.MultiIndex.from_arrays(pairs)).astype(np.int64)
    period = payments["period"].to_numpy(dtype=np.int64)
    if not len(edge) or edge.min() < 0 or period.min() < 1 or period.max() > policy.periods:
        return None
    return Events(period, edge, payments["amount_minor"].to_numpy(dtype=np.int64))


def keep(
    kept: Events,
    fresh: Schedule,
    network: Network,
    policy: Policy,
    effort: Effort,
    terms: Sequence[Term],
) -> Schedule:
    """The kept payments if they meet the policy, and else the `fresh` plan, whose bound holds."""
    problem = build_problem(network, policy.model_copy(update={"periods": len(fresh.paid)}), terms)
    paid: Ints = kept.so_far(problem.periods, network.edge_count)
    injected = None
    if policy.bailout.allowed:
        if (paid[-1] != fresh.paid[-1]).any():
            return fresh
        injected = least_injections(problem, paid)
        problem = replace(problem, bailout_budget=injected_total(fresh.injected))
    unfinished = policy.objective == "fastest" and (paid[-1] != fresh.paid[-1]).any()
    if unfinished or policy.solver == "none" or not meets_rules(problem, paid, injected):
        return fresh
    try:
        check_terms(problem, paid, injected)
    except ClearingError:
        return fresh
    cost = objective_value(problem, policy.objective, paid, injected)
    last = kept.period.max()
    may_go_on = policy.objective == "liability" and injected is None and last < problem.periods
    if may_go_on and relative_gap(cost, fresh.lower_bound) > effort.gap:
        # The horizon has moved on, so there may be more to pay after the kept periods.
        floor = paid if problem.floor is None else np.maximum(paid, problem.floor)
        ceiling = np.vstack([paid[:last], problem.most_paid[last:]])
        with suppress(ClearingError):
            longer = solve_schedule(replace(problem, floor=floor, ceiling=ceiling), effort)
            paid, cost = longer.paid, longer.objective
    return replace(fresh, paid=paid, injected=injected, objective=cost, solver="kept")
