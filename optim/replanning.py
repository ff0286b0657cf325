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
from optim.model.build import build_problem
from optim.model.evaluation import meets_terms
from optim.model.injections import injected_total, least_injections
from optim.model.payment_bounds import meets_rules
from optim.model.problem import Schedule
from optim.model.term import Term
from optim.objectives import objective_value
from optim.objectives.overdrafts import as_paid
from optim.options import SolveOptions
from optim.solvers import solve_schedule


def payments_on_pairs(payments: pd.DataFrame, network: Network, policy: Policy) -> Events | None:
    """The payments on the network's pairs, or None when they no longer fit it."""
    names = pd.Index(network.entities)
    first = np.flatnonzero(np.diff(network.pair, prepend=-1))
    edges = pd.MultiIndex.from_arrays([network.debtor[first], network.creditor[first]])
    pairs = [names.get_indexer(pd.Index(payments[side])) for side in ("debtor", "creditor")]
    edge = edges.get_indexer(pd.MultiIndex.from_arrays(pairs)).astype(np.int64)
    period = payments["period"].to_numpy(dtype=np.int64)
    if not len(edge) or edge.min() < 0 or period.min() < 1 or period.max() > policy.periods:
        return None
    return Events(period, edge, payments["amount_minor"].to_numpy(dtype=np.int64))


def carry_forward(
    remaining_payments: Events,
    fresh: Schedule,
    network: Network,
    policy: Policy,
    options: SolveOptions,
    terms: Sequence[Term],
) -> Schedule:
    """The remaining payments if they meet the policy, or else `fresh`, whose bound holds too."""
    problem = build_problem(network, policy.model_copy(update={"periods": len(fresh.paid)}), terms)
    by_pair = remaining_payments.so_far(problem.periods, int(network.pair[-1]) + 1)
    if (by_pair[-1] > network.by_pair(network.total)).any():
        return fresh
    paid: Ints = network.in_turn(by_pair)
    problem = replace(problem, network=as_paid(problem, paid))
    injected = None
    must_end_alike = policy.bailout.allowed or policy.objective == "fastest"
    if policy.solver == "none" or (
        must_end_alike and (by_pair[-1] != network.by_pair(fresh.paid[-1])).any()
    ):
        return fresh
    if policy.bailout.allowed:
        injected = least_injections(problem, paid)
        problem = replace(problem, bailout_budget=injected_total(fresh.injected))
    if not meets_rules(problem, paid, injected) or not meets_terms(problem, paid, injected):
        return fresh
    cost = objective_value(problem, policy.objective, paid, injected)
    last = remaining_payments.period.max()
    may_go_on = policy.objective == "liability" and injected is None and last < problem.periods
    if may_go_on and relative_gap(cost, fresh.lower_bound) > options.gap:
        # The horizon has moved on, so there may be more to pay after the kept periods.
        floor = np.maximum(paid, problem.least_paid)
        ceiling = np.vstack([paid[:last], problem.most_paid[last:]])
        with suppress(ClearingError):
            longer = solve_schedule(replace(problem, floor=floor, ceiling=ceiling), options)
            paid, cost = longer.paid, longer.objective
    kept = replace(fresh, paid=paid, injected=injected, objective=cost, solver="kept")
    # Under a bailout the bound is for the injections of the fresh plan.
    return (
        replace(kept, lower_bound=min(fresh.lower_bound, cost), prices=None)
        if policy.bailout.allowed
        else kept
    )
