"""From a solver's fractions to whole minor units that meet every rule exactly."""

import numpy as np

from graphops.arrays import Ints
from graphops.errors import ClearingError
from graphops.plan import relative_gap
from optim.model.injections import least_injections
from optim.model.payment_bounds import Limits, meets_rules
from optim.model.problem import UNLIMITED, Problem, Relaxed
from optim.options import SolveOptions
from optim.rounding.last_period import end_early
from optim.rounding.merging import merge_payments
from optim.rounding.net_sweep import NetSweep
from optim.rounding.pro_rata_remainders import follow_pro_rata
from optim.rounding.repair import repair
from optim.rounding.set_off import SET_OFF_NOISE, round_set_off
from optim.rounding.sweep import Sweep, snapped

# Cumulative payments and injections.
Tables = tuple[Ints, Ints | None]

# Payments below this share of a debt are taken for a solver's noise.
_NOISE = 1e-4
_CONVEX_NOISE = 1e-7
# Past a few pairs, a joint or convex solution is noisier. It is rounded with these shares first,
# for fewer tiny payments.
_JOINT_NOISES = (1e-3,)
_CONVEX_NOISES = (1e-3, 1e-4)
_FEW_PAIRS = 100
# How many minor units each integer program in turn may move a payment.
_REACHES = (2, 30, UNLIMITED)


def round_quickly(problem: Problem, relaxed: Relaxed, options: SolveOptions) -> tuple[Tables, bool]:
    """Round by network flows alone, and say whether the rules are met. If not, try `mend`."""
    coarse = _CONVEX_NOISES if problem.terms else _JOINT_NOISES if problem.network.is_joint else ()
    if not problem.own_terms and problem.network.edge_count > _FEW_PAIRS:
        for share in coarse:
            tables, holds = _round(problem, relaxed, share, share, options)
            gap = relative_gap(problem.policy_cost(*tables), relaxed.lower_bound)
            if holds and gap <= options.gap:
                return tables, True
    noise_share = _CONVEX_NOISE if problem.terms else _NOISE
    return _round(problem, relaxed, SET_OFF_NOISE, noise_share, options)


def mend(problem: Problem, paid: Ints, injected: Ints | None, options: SolveOptions) -> Tables:
    """The nearest tables that meet every rule."""
    from optim.rounding.integer_program import nearest_schedule

    # A fractional answer is cheap, and leaves only a few units for integer programming to find.
    for reach in (None, *_REACHES):
        result = nearest_schedule(problem, paid, injected, reach, options)
        if result is not None:
            paid, injected = result.paid, result.injected
            if meets_rules(problem, paid, injected):
                return paid, injected
    if options.expired:
        raise ClearingError("Time ran out before a plan met every rule. Raise the time limit.")
    raise ClearingError(
        "No plan in whole minor units was found. Loosen the tightest rule a little."
    )


def _round_payments(
    problem: Problem, relaxed: Relaxed, noise_share: float, options: SolveOptions
) -> tuple[Tables, bool]:
    for share in (noise_share, 0.0):
        tables = _follow(problem, relaxed, share, options)
        if meets_rules(problem, *tables):
            return tables, True
    return tables, False


def _round(
    problem: Problem,
    relaxed: Relaxed,
    set_off_noise: float,
    noise_share: float,
    options: SolveOptions,
) -> tuple[Tables, bool]:
    """Round a joint problem's set-off, and then the payments of what it leaves."""
    if not problem.network.is_joint:
        return _round_payments(problem, relaxed, noise_share, options)
    set_off = round_set_off(problem, relaxed.paid, set_off_noise)
    rest = Relaxed(
        np.maximum(relaxed.paid[1:] - set_off, 0),
        None if relaxed.injected is None else relaxed.injected[1:],
        relaxed.lower_bound,
    )
    (paid, injected), holds = _round_payments(problem.after(set_off), rest, noise_share, options)
    injected = None if injected is None else np.pad(injected, ((1, 0), (0, 0)))
    paid = np.vstack([set_off, paid + set_off])
    # Merging set-off with payments knows nothing of the rules that tell the two apart.
    may_merge = not (problem.terms or problem.milestones or problem.limits_payments)
    if holds and may_merge and problem.network.nets is None:
        merge_payments(problem, Limits.of(problem).funded(injected), paid, options)
    return (paid, injected), holds


def _follow(
    problem: Problem, relaxed: Relaxed, noise_share: float, options: SolveOptions
) -> Tables:
    network = problem.network
    injected = _rounded_injections(problem, relaxed)
    limits = Limits.of(problem).funded(injected)
    turnover = np.bincount(network.debtor, relaxed.paid[-1], network.entity_count)
    scale = np.clip(turnover[network.debtor], 0, limits.ceiling[-1])
    noise = (noise_share * scale).astype(np.int64)
    target = snapped(relaxed.paid, limits, noise)
    if network.nets is not None:
        sweep = NetSweep(problem, limits)
        paid = sweep.run(target, options)
        if repair(limits, paid) and not problem.terms:
            sweep.improve(paid, options)
    elif problem.pro_rata_tolerance is None:
        paid = Sweep(problem, limits, target, noise).run(options)
        repair(limits, paid)
    else:
        paid = follow_pro_rata(problem, limits, target, noise, options)
    if not problem.terms and network.nets is None and limits.admit(paid):
        if problem.pro_rata_tolerance is None and injected is None:
            paid = end_early(problem, limits, paid, relaxed.lower_bound * (1 + options.gap))
        merge_payments(problem, limits, paid, options)
    if injected is None:
        return paid, None
    needed = least_injections(problem, paid)
    return paid, np.maximum(needed, injected) if problem.cost_reads_cash else needed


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
