"""Whole invoices, least transfers and a price on each transfer, from the divisible plan."""

import math
from dataclasses import dataclass, replace

import numpy as np

from graphops.arrays import Floats, Ints
from graphops.errors import ClearingError, InfeasibleError
from graphops.network import Network
from graphops.plan import relative_gap
from graphops.policy import Policy
from optim.discrete.bound import CashPrices, bound_at_prices
from optim.discrete.model import Items, Model, build_model
from optim.discrete.search import Search
from optim.infeasibility import NoPlanError
from optim.infeasibility.messages import in_currency, paragraph, who
from optim.model.payment_bounds import meets_rules
from optim.model.problem import LARGEST_EXACT, Problem, Schedule
from optim.objectives.overdrafts import as_paid
from optim.options import SolveOptions

__all__ = ["Choice", "Items", "choose_payments", "without_turns"]

SOLVER = "whole payments"
_PARTIES_NAMED = 5
_NOISE = 1e-6


@dataclass(frozen=True, eq=False)
class Choice:
    """A schedule, with its cost by edge and that of credit, which leave out the fees.

    Under `whole_invoices`, `paid_in` has each invoice's period, or 0 if it is not paid.
    """

    schedule: Schedule
    paid_in: Ints
    edge_costs: Floats
    credit_cost: float


def without_turns(policy: Policy, items: Items, network: Network) -> Policy:
    """The policy for the divisible plan, which must not fail only because it pays in turn."""
    rules = policy.constraints
    if not (rules.whole_invoices and rules.due_dates) or items.keep_turns(network, policy):
        return policy
    return policy.model_copy(update={"constraints": rules.model_copy(update={"due_dates": False})})


def choose_payments(
    problem: Problem,
    valued: Problem,
    items: Items,
    divisible: Schedule,
    policy: Policy,
    options: SolveOptions,
) -> Choice:
    """`valued` is the problem in one unit for all currencies, or else the same problem."""
    network, is_whole = problem.network, policy.constraints.whole_invoices
    paid_in = np.zeros(items.invoice_count, np.int64)
    if not len(items.edge):
        return Choice(divisible, paid_in, np.zeros(0), divisible.objective)
    items = items if is_whole else items.as_divisible(network, policy)
    model = build_model(problem, valued, items, policy)
    if (model.first > model.last).any():
        raise _no_plan(model, None, problem, policy, is_proven=True)

    def by_edge(shares: Ints) -> Ints:
        firsts = np.flatnonzero(np.diff(items.edge, prepend=-1))
        return np.ascontiguousarray(np.add.reduceat(shares[:, :-1], firsts).cumsum(axis=1).T)

    def holds(shares: Ints) -> bool:
        return _meets_cash_rules(problem, valued, by_edge(shares))

    tables = (divisible.prices or {}).get
    prices = CashPrices._make(
        tables(rule, np.zeros(problem.funds.shape)).T.clip(0).copy() / valued.network.unit
        for rule in CashPrices._fields
    )
    mix = valued.network.mix
    leeway = 2 * mix.unit[mix.of_entity] if mix else np.zeros(network.entity_count)
    # The divisible plan pays each pair's invoices in turn, which whole ones need not be.
    proven = (
        divisible.lower_bound if not is_whole or items.keep_turns(network, policy) else -math.inf
    )
    bound = max(proven, bound_at_prices(model.with_leeway(leeway), prices), 0.0)
    search = Search(model, leeway, holds, bound, options)
    start = _start(model, network.by_pair(divisible.paid))
    search.run(start, prices, items.urgency)
    if (shares := search.best) is None:
        is_proven = search.bound == math.inf and model.amount.max() < LARGEST_EXACT
        raise _no_plan(model, start, problem, policy, is_proven)
    paid, cost, transfers = by_edge(shares), search.cost, model.transfers(shares)
    if not is_whole:
        paid = network.in_turn(network.by_pair(paid))
        cost = problem.linear_cost(paid) + model.fee * np.count_nonzero(transfers[:, :-1])
    # The verifier can follow only the divisible plan's bound, so a better one must matter.
    is_enough = proven > -math.inf and relative_gap(cost, proven) <= max(
        options.gap, relative_gap(cost, search.bound) + _NOISE
    )
    schedule = replace(
        divisible,
        paid=paid,
        objective=cost,
        lower_bound=min(proven if is_enough else search.bound, cost),
        solver=SOLVER,
        timed_out=options.expired and not search.is_over,
        prices=divisible.prices if is_enough else None,
    )
    paid_in[items.position] = (shares.argmax(axis=1) + 1) % (model.never + 1)
    return Choice(
        schedule,
        paid_in,
        np.bincount(items.edge, (model.cost * shares).sum(axis=1)).astype(float),
        model.credit_cost(transfers),
    )


def _start(model: Model, paid: Ints) -> Ints:
    """The divisible plan. An invoice that must be whole is in the period that pays its middle."""
    shares = model.shares_of(paid)
    middle = (2 * shares.cumsum(axis=1) > model.amount[:, None]).argmax(axis=1)
    return model.all_in(middle.clip(model.first, model.last)) if model.is_whole else shares


def _meets_cash_rules(problem: Problem, valued: Problem, paid: Ints) -> bool:
    network = problem.network
    if network.overdrawn.any():
        # A network that converts does not sum its edges by debtor, but the valued one does.
        plain = replace(
            valued.network,
            cash=network.cash,
            cash_flows=network.cash_flows,
            credit_line=network.credit_line,
        )
        returns = as_paid(replace(problem, network=plain), paid)
        network = replace(network, pays_from=returns.pays_from, excused=returns.excused)
    on_cash = replace(problem, network=network, floor=None, ceiling=None, max_payment=None)
    return meets_rules(on_cash, paid, None)


def _no_plan(
    model: Model, start: Ints | None, problem: Problem, policy: Policy, is_proven: bool
) -> ClearingError:
    """The error for rules that a divisible plan meets, with the parties that it strains."""
    network, rules = problem.network, policy.constraints
    keys = [
        f"constraints.{key}" for key in ("whole_invoices", "min_transfer") if getattr(rules, key)
    ]
    if start is None:
        strained = np.unique(model.debtor[model.pair[model.first > model.last]])
        fault = "must pay an invoice before it may be paid"
    else:
        transfers = model.transfers(start)
        is_short = model.shortfalls(model.cash(transfers)).any(axis=1)
        strained = np.union1d(
            np.flatnonzero(is_short), model.debtor[model.misfits(transfers).any(axis=1)]
        )
        fault = f"could meet the rules without {' and '.join(keys)}"
    names = ", ".join(who(network, party) for party in strained[:_PARTIES_NAMED]) or "The parties"
    more = f" and {len(strained) - _PARTIES_NAMED:,} more" * (len(strained) > _PARTIES_NAMED)
    faults = [f"{names}{more} {fault}."]
    if is_proven:
        heading = f"No plan{in_currency(network)} meets the policy, as none exists:"
        mends = [f"Drop {' and '.join(keys)}."] if start is not None else []
        return NoPlanError(network.currency, paragraph(heading, faults), mends)
    heading = f"No plan{in_currency(network)} was found, though one may exist:"
    remedy = "Loosen the rules that demand payments, or put a price on delay with costs.lateness."
    return InfeasibleError(f"{paragraph(heading, faults)}\n{remedy}")
