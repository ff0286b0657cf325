"""The pro-rata rule in whole minor units."""

from dataclasses import replace

import numpy as np

from graphops.arrays import Ints
from optim.model.payment_bounds import Limits, off_pro_rata
from optim.model.problem import Problem
from optim.model.shares import apportion
from optim.options import SolveOptions
from optim.rounding.repair import repair
from optim.rounding.sweep import Sweep

_ROUNDS = 200
_TOP_UPS = 3


def follow_pro_rata(
    problem: Problem, limits: Limits, target: Ints, noise: Ints, options: SolveOptions
) -> Ints:
    """Follow the target so that every debtor's remainders end up pro rata.

    Rounding each debt alone strands units of cash, so debtors then share out what they have left.
    """
    network, debts = problem.network, problem.network.by_debtor(limits.ceiling[-1])
    paid = _follow(problem, limits, target, network.by_debtor(target[-1]), noise, options)
    for _ in range(0 if problem.terms or problem.credit_price else _TOP_UPS):
        totals = network.by_debtor(paid[-1])
        spare = np.minimum(*limits.slack(paid))[-1].clip(0, debts - totals)
        if not spare.any():
            break
        more = _follow(problem, limits, paid, totals + spare, noise, options)
        holds = limits.admit(more) and not off_pro_rata(problem, more[-1]).any()
        if not holds or problem.linear_cost(more) >= problem.linear_cost(paid):
            break
        paid = more
    return paid


def _follow(
    problem: Problem, limits: Limits, target: Ints, totals: Ints, noise: Ints, options: SolveOptions
) -> Ints:
    """Fix what each debt gets of its debtor's total, and share again where a debtor lacks cash."""
    network = problem.network
    last = _nearest_pro_rata(problem, target[-1], totals)
    for _ in range(_ROUNDS):
        last = np.clip(last, limits.floor[-1], limits.ceiling[-1])
        capped = replace(limits, ceiling=np.minimum(limits.ceiling, last))
        goal = np.where(target == target[-1], capped.ceiling, np.minimum(target, last))
        goal = np.minimum.accumulate(np.where(target > 0, goal, 0)[::-1])[::-1]
        goal[-1] = last
        paid = Sweep(problem, capped, goal, noise).run(options)
        repair(capped, paid)
        strays = network.by_debtor(off_pro_rata(problem, paid[-1]).astype(np.int64)) > 0
        if not strays.any() or np.array_equal(paid, target):
            break
        fair = _nearest_pro_rata(problem, paid[-1], network.by_debtor(paid[-1]))
        last, target = np.where(strays[network.debtor], fair, paid[-1]), paid
    return paid


def _nearest_pro_rata(problem: Problem, wanted: Ints, totals: Ints) -> Ints:
    """Share out each debtor's total, as near to `wanted` as the tolerance allows."""
    network, owed = problem.network, problem.owed[-1]
    exact = apportion(network.debtor, owed, totals)
    lean = wanted - apportion(network.debtor, owed, network.by_debtor(wanted))
    lean = np.clip(lean, -exact, owed - exact)
    # Whole shares use up one unit of the tolerance.
    room = (problem.pro_rata_tolerance or 1) - 1
    lean = np.clip(lean, -room, room)
    more, less = np.maximum(lean, 0), np.maximum(-lean, 0)
    shifted = np.minimum(network.by_debtor(more), network.by_debtor(less))
    debtor = network.debtor
    return exact + apportion(debtor, more, shifted) - apportion(debtor, less, shifted)
