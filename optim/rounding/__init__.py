"""From a solver's fractions to whole minor units that meet every rule exactly."""

from dataclasses import replace

import numpy as np

from graphops.arrays import Ints
from graphops.errors import ClearingError
from optim.model.injections import injected_total, least_injections
from optim.model.payment_bounds import Limits
from optim.model.problem import UNLIMITED, Problem, Relaxed
from optim.options import Effort
from optim.rounding.last_period import without_tail
from optim.rounding.merging import merge_payments
from optim.rounding.pro_rata import follow_pro_rata, is_pro_rata
from optim.rounding.repair import repair
from optim.rounding.sweep import Sweep, snapped

Tables = tuple[Ints, Ints | None]

# Payments below this share of a debt are taken for a solver's noise.
_NOISE = 1e-4
_CONVEX_NOISE = 1e-7
_REACHES = (2, 30, UNLIMITED)


def round_quickly(problem: Problem, relaxed: Relaxed, effort: Effort) -> Tables:
    """Round by network flows alone. Under tight rules the result may need `mend`."""
    tables = _follow(problem, relaxed, _CONVEX_NOISE if problem.terms else _NOISE, effort)
    if not meets_rules(problem, *tables):
        tables = _follow(problem, relaxed, 0.0, effort)
    return tables


def mend(problem: Problem, paid: Ints, injected: Ints | None, effort: Effort) -> Tables:
    """The nearest tables that meet every rule."""
    from optim.rounding.integer_program import nearest_schedule

    # A fractional answer is cheap, and leaves only a few units for integer programming to find.
    for reach in (None, *_REACHES):
        result = nearest_schedule(problem, paid, injected, reach, effort)
        if result is not None:
            paid, injected = result.paid, result.injected
            if meets_rules(problem, paid, injected):
                return paid, injected
    if effort.expired:
        raise ClearingError("Time ran out before a plan met every rule. Raise the time limit.")
    raise ClearingError(
        "No plan in whole minor units was found. Loosen the tightest rule a little."
    )


def meets_rules(problem: Problem, paid: Ints, injected: Ints | None) -> bool:
    """Whether cumulative tables meet every rule of the problem exactly, its `terms` aside."""
    if injected is not None and (
        np.diff(injected, axis=0, prepend=0).min(initial=0) < 0
        or injected_total(injected) > problem.bailout_budget
    ):
        return False
    return _funded(Limits.of(problem), injected).admit(paid) and is_pro_rata(problem, paid[-1])


def _follow(problem: Problem, relaxed: Relaxed, noise_share: float, effort: Effort) -> Tables:
    network = problem.network
    injected = _rounded_injections(problem, relaxed)
    limits = _funded(Limits.of(problem), injected)
    turnover = np.bincount(network.debtor, relaxed.paid[-1], network.entity_count)
    scale = np.clip(turnover[network.debtor], 0, limits.ceiling[-1])
    noise = (noise_share * scale).astype(np.int64)
    target = snapped(relaxed.paid, limits, noise)
    if problem.pro_rata_tolerance is None:
        paid = Sweep(limits, target, noise, eager=not problem.terms).run(effort)
        repair(limits, paid)
    else:
        paid = follow_pro_rata(problem, limits, target, noise, effort)
    if not problem.terms and limits.admit(paid):
        if problem.pro_rata_tolerance is None and injected is None:
            paid = without_tail(problem, limits, paid, relaxed.lower_bound * (1 + effort.gap))
        merge_payments(problem, limits, paid, effort)
    if injected is None:
        return paid, None
    needed = least_injections(problem, paid)
    keeps = any(term.reads_cash for term in problem.terms)
    return paid, np.maximum(needed, injected) if keeps else needed


def _rounded_injections(problem: Problem, relaxed: Relaxed) -> Ints | None:
    if not problem.bailout_budget:
        return None
    if relaxed.injected is None:
        return np.zeros(problem.funds.shape, dtype=np.int64)
    wanted = np.maximum.accumulate(np.clip(relaxed.injected, 0, UNLIMITED))
    if wanted[-1].sum() + wanted.shape[1] <= problem.bailout_budget:
        return np.rint(wanted).astype(np.int64)
    within = min(problem.bailout_budget / max(wanted[-1].sum(), 1), 1.0)
    return (wanted * within + 1e-6).astype(np.int64)


def _funded(limits: Limits, injected: Ints | None) -> Limits:
    return limits if injected is None else replace(limits, funds=limits.funds + injected)
