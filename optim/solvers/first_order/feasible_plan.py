"""From an iterate, which overdraws a little, to a plan that stays within cash.

The plan follows the iterate period by period. A party that is short scales its payments down,
and catches up when it can.
"""

from dataclasses import dataclass

import numpy as np

from graphops.arrays import Floats, Ints
from optim.model.payment_bounds import has_hard_rules
from optim.native.simd import Table, kernel
from optim.rounding.set_off import round_set_off
from optim.solvers.first_order.scaled_problem import Graph, ScaledProblem
from optim.solvers.first_order.side_rules import milestone_misses, off_share

# In the tail, a period that pays less than this share of all debts is the last.
_STANDSTILL = 1e-11
# A set-off that balances this well stays in fractions. Where the optimum is not in whole units, no
# rounded one would ever reach the bound.
_NO_IMBALANCE_MINOR = 1e-5


@dataclass(frozen=True, eq=False)
class FeasiblePlan:
    """A plan within cash. It misses the other rules by `violation`, as a share of all debts."""

    paid: Floats
    injected: Floats | None
    cost: float
    violation: float


def feasible_plan(
    model: ScaledProblem, wanted: Table, allowance: Table, small_imbalance: float = 0.0
) -> FeasiblePlan:
    """Follow scaled cumulative payments, injecting what is needed of each party's allowance.

    A joint set-off is made exact if its imbalance, as a share of all debts, is a small one.
    """
    problem, limits, nets = model.problem, model.limits, model.problem.network.nets
    size, hard = problem.network.entity_count, has_hard_rules(problem) or nets is not None
    paid = _targets(model, wanted)
    allowed = _within_budget(model, allowance)
    injected = np.zeros((problem.periods, size)) if problem.bailout_budget else None
    net, lack, violation = np.zeros(size), np.zeros(size), 0.0
    volume, unbalanced = model.volume, 0.0
    if (caps := problem.network.set_off_caps) is not None:
        # A larger imbalance counts as cash paid, and as a violation.
        np.clip(paid[0], 0, limits.ceiling[0], out=paid[0])
        out = model.by_debtor(paid[0])
        net = model.by_creditor(paid[0]) - out
        unbalanced = np.maximum(net, 0).sum() + np.maximum(out - caps, 0).sum()
        if _NO_IMBALANCE_MINOR < unbalanced <= small_imbalance * volume:
            paid[0], net[:], unbalanced = round_set_off(problem, paid), 0, 0.0
    for row in range(problem.first_row, problem.periods):
        opening = problem.funds[row] + net
        if nets is None:
            outlay = spent = pay_period(model, paid, row, opening + allowed, net)
        else:
            # Scaling a net down would go round every cycle, so its overdraft is a violation.
            spent = pay_period(model, paid, row, np.where(nets, np.inf, opening + allowed), net)
            outlay = np.where(nets, opening - problem.funds[row] - net, spent)
        if hard or injected is not None:
            lack = np.maximum(lack, outlay / float(problem.cash_fraction) - opening)
            lack = np.maximum(lack, problem.least_cash - problem.funds[row] - net)
        if injected is not None:
            injected[row] = allowed if problem.credit_price else np.minimum(lack, allowed)
        if problem.floor is not None:
            violation = max(violation, np.maximum(limits.floor[row] - paid[row], 0).sum())
        if model.trimmed and row >= model.horizon - 1 and spent.sum() <= _STANDSTILL * volume:
            paid[row:] = paid[row]
            if injected is not None:
                injected[row:] = injected[row]
            break
    violation += np.maximum(lack - allowed, 0).sum() if hard else 0
    violation += unbalanced
    if problem.milestones:
        violation += np.maximum(milestone_misses(model, paid, 1), 0).sum()
    if problem.pro_rata_tolerance is not None:
        distance = np.abs(off_share(model, paid[-1]))
        violation += np.maximum(distance - problem.pro_rata_tolerance, 0).sum()
    return FeasiblePlan(paid, injected, problem.policy_cost(paid, injected), violation / volume)


def tail_cost(model: ScaledProblem, wanted: Table, plan: FeasiblePlan) -> float:
    """The cost of the plan's lag behind payments that the tail alone makes at once."""
    problem, tail = model.problem, model.horizon - 1
    moving = np.flatnonzero(wanted[:, tail] > wanted[:, tail - 1])
    goal, before = (wanted[moving, lane] * model.money for lane in (tail, tail - 1))
    lag = (goal - plan.paid[tail:, moving]).clip(0, goal - before)
    weights = problem.liability_weight[moving] + problem.lateness_weight
    cost = np.einsum("te,t,e->", lag, problem.period_weight[model.horizon :], weights)
    return float(cost / problem.network.unit)


def pay_period(model: ScaledProblem, paid: Floats, row: int, cash: Floats, net: Floats) -> Floats:
    """Cut `paid[row]` down to what can be paid, update `net` receipts, and return each outlay."""
    spent = cash * float(model.problem.cash_fraction)
    before = paid[row - 1] if row else np.zeros(paid.shape[1])
    step = model.problem.max_payment_in(row) if model.problem.limits_payments else model.limits.step
    ceiling = _frozen(model.limits.ceiling[row])
    _pay(model.graph, ceiling, _frozen(step), before, paid[row], spent, net)
    return spent


def _targets(model: ScaledProblem, wanted: Table) -> Floats:
    horizon, targets = model.horizon, np.empty(model.limits.ceiling.shape)
    # Stretching by two roundings lets a debt paid in full in float32 be paid in full exactly.
    money = model.money * (1 + 2 * float(np.finfo(wanted.dtype).eps))
    _transpose(wanted, money, targets[:horizon])
    targets[horizon:] = targets[horizon - 1]
    if model.problem.pro_rata_tolerance is not None:
        # A payment cannot be taken back, and this rule is about the last period alone.
        np.minimum(targets[:-1], targets[-1], out=targets[:-1])
    return targets


def _frozen(row: Ints) -> Ints:
    """A read-only view. Numba would compile again for each mix of writable and read-only."""
    view = np.ascontiguousarray(row).view()
    view.flags.writeable = False
    return view


def _within_budget(model: ScaledProblem, allowance: Table) -> Floats:
    if not len(allowance):
        return np.zeros(model.problem.network.entity_count)
    allowed: Floats = allowance.astype(float) * model.money
    allowed *= min(model.problem.bailout_budget / (float(allowed.sum()) or 1), 1)
    return allowed


@kernel
def _transpose(by_edge: Table, scale: float, by_period: Floats) -> None:
    for edge in range(len(by_edge)):
        for row in range(len(by_period)):
            by_period[row, edge] = by_edge[edge, row] * scale


@kernel
def _pay(
    graph: Graph,
    ceiling: Ints,
    largest: Ints,
    before: Floats,
    paid: Floats,
    spent: Floats,
    net: Floats,
) -> None:
    """Make one period's payments. `spent` comes in as what each party may spend."""
    for edge in range(len(paid)):
        target = min(paid[edge], ceiling[edge], before[edge] + largest[edge])
        paid[edge] = max(target, before[edge])
    for entity in range(len(spent)):
        first, last = graph.first_out[entity], graph.first_out[entity + 1]
        needed, cash = 0.0, max(spent[entity], 0.0)
        for edge in range(first, last):
            needed += paid[edge] - before[edge]
        if needed > cash:
            for edge in range(first, last):
                paid[edge] = before[edge] + (paid[edge] - before[edge]) * (cash / needed)
        spent[entity] = min(needed, cash)
        net[entity] -= spent[entity]
    for edge in range(len(paid)):
        net[graph.creditor[edge]] += paid[edge] - before[edge]
