"""Net settlement across currencies: all debts as one network, valued in the base currency.

A party's cash in one currency then pays debts in others, so the currencies cannot be planned
apart. At fixed rates that is still the same problem, with purses for parties.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from graphops.arrays import Floats, Ints
from graphops.network import Network
from graphops.policy import Policy
from graphops.settlement.purses import Purses
from optim.conversion.merged import in_base, with_rounding
from optim.conversion.whole_units import WholeUnits
from optim.discrete import Items, choose_payments
from optim.model.build import build_problem
from optim.model.payment_bounds import meets_rules
from optim.model.problem import Prices, Problem, Schedule
from optim.objectives import plan_network
from optim.objectives.overdrafts import as_paid
from optim.options import SolveOptions
from optim.solvers import ALL_AT_ONCE
from optim.solvers.cash_value import cash_values


@dataclass(frozen=True, eq=False)
class Converted:
    """A schedule of a merged network, in each debt's and each purse's own minor units.

    `problem` has the purses' exact cash. The objective and its bound are in the base currency.
    """

    problem: Problem
    schedule: Schedule
    cash_value: Floats
    edge_costs: Floats
    credit_cost: float
    paid_in: Ints | None = None


def plan_converted(
    merged: Network, purses: Purses, policy: Policy, options: SolveOptions
) -> Converted:
    """Schedule a network from `merge`. `purses` has its edges for debts."""
    exact = build_problem(with_rounding(merged, purses), policy)
    valued = build_problem(in_base(merged, purses.netting), policy)
    may_pay_all = not (exact.credit_price or merged.overdrawn.any())
    if may_pay_all and meets_rules(exact, exact.most_paid, None):
        costs = _edge_costs(exact, valued, exact.most_paid)
        schedule = Schedule(
            exact.most_paid,
            None,
            costs.sum(),
            costs.sum(),
            ALL_AT_ONCE,
            prices=None if policy.bailout.allowed else {},
        )
        return Converted(exact, schedule, np.zeros(merged.entity_count), costs, 0.0)
    fine = plan_network(valued.network, policy, options)
    rounding = WholeUnits(exact, valued.network, purses, policy, fine)
    if merged.overdrawn.any():
        returns = as_paid(replace(exact, network=merged), rounding.target)
        # Only the rounding is bound by these returns: what a party holds back is still unpaid.
        as_returned = build_problem(with_rounding(returns, purses), policy)
        rounding = WholeUnits(as_returned, valued.network, purses, policy, fine)
    with ThreadPoolExecutor(1) as beside:
        cash_value = beside.submit(cash_values, valued, fine)
        paid, injected = rounding.run(options)
    paid = merged.in_turn(merged.by_pair(paid))
    costs, credit = _edge_costs(exact, valued, paid), _credit_cost(exact, valued, paid, injected)
    cost = float(costs.sum()) + credit
    bound = min(fine.lower_bound - _worth_of_rounding(valued, fine.prices, purses), cost)
    schedule = replace(
        fine,
        paid=paid,
        injected=injected,
        objective=cost,
        lower_bound=bound,
        prices=None if policy.bailout.allowed else fine.prices,
    )
    return Converted(exact, schedule, cash_value.result(), costs, credit)


def with_whole_invoices(
    divisible: Converted,
    merged: Network,
    items: Items,
    purses: Purses,
    policy: Policy,
    options: SolveOptions,
) -> Converted:
    valued = build_problem(in_base(merged, purses.netting), policy)
    chosen = choose_payments(divisible.problem, valued, items, divisible.schedule, policy, options)
    return replace(divisible, **vars(chosen))


def _edge_costs(exact: Problem, valued: Problem, paid: Ints) -> Floats:
    """What each debt costs, in major units of the base."""
    mix = valued.network.mix
    assert mix is not None
    owed, late = exact.period_weight[0] * exact.network.amount, np.zeros(exact.network.edge_count)
    for row, weight in enumerate(exact.period_weight[1:]):
        owed += weight * (exact.owed[row] - paid[row])
        if exact.lateness_weight:
            late += weight * np.maximum(exact.due[row] - paid[row], 0)
    cost = exact.liability_weight * owed + exact.lateness_weight * late
    return np.asarray(cost * mix.unit[mix.of_edge] / valued.network.unit)


def _credit_cost(exact: Problem, valued: Problem, paid: Ints, injected: Ints | None) -> float:
    mix = valued.network.mix
    if mix is None or not exact.credit_price:
        return 0.0
    closing = exact.own_funds + [exact.network.net_receipts(row) for row in paid]
    drawn = np.maximum(-closing - (0 if injected is None else injected), 0)
    value = exact.period_weight[1:] @ drawn @ mix.unit[mix.of_entity]
    return float(exact.credit_price * value / valued.network.unit)


def _worth_of_rounding(valued: Problem, prices: Prices | None, purses: Purses) -> float:
    """How much less a plan could cost than the valued network's bound says, by rounding alone.

    That network gives each purse half a minor unit, and its amounts are off by one of its own.
    """
    network, fraction = valued.network, float(valued.cash_fraction)
    assert network.mix is not None
    # Balancing may round a net the other way, and a period's own net is between two roundings.
    reach = 1.0 if purses.balance else 0.5
    more = {"opening": reach * (2 - fraction) - fraction / 2, "closing": reach - 0.5}
    unit, worth, by_purse = network.mix.unit[network.mix.of_entity], 0.0, np.zeros(len(purses))
    for rule, table in (prices or {}).items():
        if rule in ("opening", "closing", "credit"):
            total = np.abs(table).sum(axis=0)
            worth += total @ (more.get(rule, reach - 0.5) * unit + 4)
            by_purse += total
    per_edge = (valued.liability_weight + valued.lateness_weight) * valued.period_weight.sum()
    per_edge += by_purse[network.debtor] + by_purse[network.creditor]
    return float(worth + 2 * per_edge.sum()) / network.unit


def edges_by_currency(merged: Network, codes: Sequence[str]) -> dict[str, Ints]:
    """Each currency's edges in the merged network, in the order of its own network."""
    mix = merged.mix
    assert mix is not None
    order = np.argsort(mix.source)
    ends = np.searchsorted(mix.of_edge[order], [mix.codes.index(code) for code in codes[1:]])
    return dict(zip(codes, np.split(order, ends), strict=True))
