"""From a policy to the problem of one currency."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from graphops.arrays import Floats
from graphops.errors import InputError
from graphops.network import Network
from graphops.policy import Costs, Policy
from optim.model.constraints import RULES
from optim.model.costs import Cost
from optim.model.problem import Problem
from optim.model.term import Term

# Beside a larger factor, a weight of 1 would vanish in floating point.
_LARGEST_FACTOR = 1e15


def build_problem(network: Network, policy: Policy, terms: Sequence[Term] = ()) -> Problem:
    """The policy's costs and constraints, and the user's own `terms`. It allows no bailout."""
    costs = policy.costs
    problem = Problem.plain(network, policy.periods)
    time_weights = _time_weights(costs.time_weight, policy.periods)
    may_draw = network.credit_line is not None or network.overdrawn.any()
    problem = replace(
        problem,
        liability_weight=costs.liability * network.weight + _risk_weights(network, costs),
        period_weight=np.pad(time_weights, (problem.first_row, 0)),
        credit_price=costs.credit if may_draw else 0.0,
        lateness_weight=costs.lateness if network.due else 0.0,
        terms=(*cost_terms(costs), *_own_terms(terms)) if network.edge_count else (),
    )
    for rule in RULES:
        problem = rule.of(policy).impose(problem)
    return problem


def _risk_weights(network: Network, costs: Costs) -> Floats:
    if not costs.risk_weighted or not network.edge_count:
        return np.zeros(network.edge_count)
    exponent = -network.net_worth[network.creditor] / (network.unit * costs.risk_scale)
    if exponent.max() > math.log(_LARGEST_FACTOR):
        riskiest = network.entities[network.creditor[exponent.argmax()]]
        raise InputError(
            f"policy: costs.risk_scale: {costs.risk_scale:g} is too small for the net worth of "
            f"{riskiest!r}. Use an amount near {exponent.max() * costs.risk_scale:.0f}."
        )
    weights: Floats = costs.risk_weighted * np.exp(exponent)
    return weights


def _time_weights(factor: float, periods: int) -> Floats:
    if periods * math.log(factor) > math.log(_LARGEST_FACTOR):
        raise InputError(
            f"policy: costs.time_weight: {factor:g} grows past {_LARGEST_FACTOR:g} in {periods} "
            "periods. Use a factor nearer to 1."
        )
    return factor ** np.arange(periods + 1, dtype=np.float64)


def cost_terms(costs: Costs) -> list[Term]:
    """The policy's costs that are not linear."""
    return [Cost(key, weight) for key, weight in costs.nonlinear.items()]


def _own_terms(terms: Sequence[Any]) -> Sequence[Term]:
    for term in terms:
        if not isinstance(term, Term):
            raise InputError(f"terms: {term!r} is not an instance of a subclass of Term.")
    return terms
