"""From a ledger and a policy to a plan: set off, schedule, and allocate to invoices."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from graphops.calendar import NEVER, Timetable, with_fixed_days
from graphops.combinations import TERMS, require_compatible, takes_joint
from graphops.cut_off import as_planned
from graphops.errors import ClearingError, InfeasibleError, InputError
from graphops.invoices import Invoices, invoices_of
from graphops.ledger import Ledger
from graphops.network import Events, Network
from graphops.plan import Plan
from graphops.policy import Policy, SetOffRules
from optim.assembly import CurrencyPlan, assemble, paid_in_turn, with_set_off_apart
from optim.compression import SetOff, compress
from optim.compression.circuit import caps_of
from optim.discrete import Items, choose_payments, without_turns
from optim.infeasibility import NoPlanError, for_remedies, is_small
from optim.model.build import build_problem, cost_terms
from optim.model.components import Part, join, split, whole
from optim.model.policy_names import check_policy_names, pair_limits
from optim.model.problem import Schedule
from optim.model.term import Term
from optim.model.weights import as_weighed, needs_whole_pairs
from optim.net_settlement import NetSettlement
from optim.objectives import plan_network, schedule_network
from optim.options import Progress, SolveOptions, progress_under, silent
from optim.parallel import Mapper, Workers, run_jobs
from optim.replanning import carry_forward, payments_on_pairs

Planner = Callable[[Network, Policy, SolveOptions, Sequence[Term]], Schedule]

# Compression may use this much of a time limit, so that some is left for the schedule.
_COMPRESSION_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class CompressedCurrency:
    """One currency after set-off, and what is left of its last plan if that is carried forward.

    A joint `network` has had no set-off yet: that is chosen with the schedule.
    """

    invoices: Invoices
    set_off: SetOff
    network: Network
    seconds: float
    remaining_payments: Events | None = None


@dataclass(frozen=True, eq=False)
class Compressed:
    """A ledger after set-off. `policy` has its start date fixed."""

    ledger: Ledger
    policy: Policy
    currencies: Mapping[str, CompressedCurrency]
    seconds_left: float
    net: NetSettlement | None = None


def clear(
    ledger: Ledger,
    policy: Policy,
    *,
    terms: Sequence[Term] = (),
    progress: Progress = silent,
    kept: pd.DataFrame | None = None,
    mapper: Mapper = map,
    planner: Planner = plan_network,
) -> Plan:
    """Plan every currency of the ledger. The plan has yet to be verified.

    `kept` holds the payments that are left of the last plan, with periods from this plan's
    first. `mapper` is like `map`, and may run the independent pieces elsewhere.
    """
    # A planner that learns the future as it comes cannot choose set-off with it in view.
    may_join = planner is plan_network
    compressed = compress_ledger(
        ledger,
        policy,
        progress=progress,
        kept=kept,
        mapper=mapper,
        may_join=may_join,
        # Terms and forecasts are written for tables with a column per pair.
        whole_pairs=bool(terms) or planner is not plan_network,
    )
    return schedule_ledger(
        compressed, terms=terms, progress=progress, mapper=mapper, planner=planner
    )


def compress_ledger(
    ledger: Ledger,
    policy: Policy,
    *,
    progress: Progress = silent,
    kept: pd.DataFrame | None = None,
    mapper: Mapper = map,
    may_join: bool = True,
    whole_pairs: bool = False,
) -> Compressed:
    """Set off every currency but those whose set-off is joint, or was part of a kept plan.

    With `whole_pairs`, each pair is one edge with the mean weight of its invoices.
    """
    if ledger.liabilities.empty:
        raise InputError("There is no open liability to clear.")
    require_compatible(policy)
    check_policy_names(policy, ledger)
    policy = with_fixed_days(policy, ledger.paid_currencies)
    ledger = as_planned(ledger, policy)
    limit, started = policy.time_limit or math.inf, time.monotonic()
    timetable = Timetable.of(policy)
    net = NetSettlement.of(ledger, policy)
    if net and net.converts:
        kept, may_join = None, False
    if policy.is_discrete:
        kept = None
    timing_matters = net.timing_matters(policy) if net and may_join else None
    forgoes_set_off = net and net.forgoes_set_off(policy)
    done, to_do = {}, []
    for currency in ledger.currencies:
        invoices = invoices_of(ledger, currency, timetable, policy.constraints.max_days_early)
        is_joint = may_join and _is_joint(invoices, policy, timing_matters)
        invoices = as_weighed(invoices, policy, whole_pairs or needs_whole_pairs(policy, is_joint))
        if kept is not None and (carried := _carried(invoices, kept, policy)):
            done[currency] = carried
        elif is_joint:
            nothing = SetOff(np.zeros_like(invoices.amount), "joint", proven=True)
            done[currency] = CompressedCurrency(
                invoices, nothing, _joint_network(invoices, policy), 0.0
            )
        elif forgoes_set_off:
            nothing = SetOff(np.zeros_like(invoices.amount), "none", proven=True)
            network = invoices.network(nothing.amounts)
            done[currency] = CompressedCurrency(invoices, nothing, network, 0.0)
        else:
            to_do.append(invoices)
    options = SolveOptions(policy.gap, progress=progress_under(mapper, progress))
    jobs = [partial(_compress, invoices, policy, options) for invoices in to_do]
    sizes = [len(invoices.amount) for invoices in to_do]
    results = run_jobs(jobs, sizes, limit * _COMPRESSION_SHARE, mapper)
    for invoices, (set_off, seconds) in zip(to_do, results, strict=True):
        network = invoices.network(set_off.amounts)
        done[invoices.currency] = CompressedCurrency(invoices, set_off, network, seconds)
    seconds_left = max(limit - (time.monotonic() - started), 0)
    if net:
        done = {
            code: replace(each, network=net.with_nets(each.network)) for code, each in done.items()
        }
    return Compressed(ledger, policy, dict(sorted(done.items())), seconds_left, net)


def schedule_ledger(
    compressed: Compressed,
    *,
    terms: Sequence[Term] = (),
    progress: Progress = silent,
    mapper: Mapper = map,
    planner: Planner = plan_network,
) -> Plan:
    """Schedule what set-off left, and allocate the payments to invoices."""
    if terms and compressed.policy.is_discrete:
        require_compatible(compressed.policy, TERMS)
    if compressed.net and compressed.net.converts:
        return _schedule_together(compressed, compressed.net, terms, progress)
    try:
        if compressed.policy.is_discrete:
            policy, cleared = compressed.policy, _schedule_discretely(compressed, progress, mapper)
        else:
            policy, cleared = _schedule_currencies(compressed, terms, progress, mapper, planner)
    except NoPlanError as error:
        currency = compressed.currencies[error.currency]
        if planner is plan_network and _joint_would_mend(currency, compressed, terms, progress):
            remedy = 'Choose set-off together with the payments: compression = "joint".'
        elif compressed.policy.is_discrete and _has_plan_without_set_off(currency, compressed):
            remedy = 'Set nothing off: compression = "none".'
        else:
            raise
        raise NoPlanError(error.currency, error.faults, [remedy, *error.mends]) from None
    progress("allocating to invoices", None)
    return assemble(compressed.ledger, policy, cleared, terms)


def _schedule_discretely(
    compressed: Compressed, progress: Progress, mapper: Mapper
) -> list[CurrencyPlan]:
    options = SolveOptions(compressed.policy.gap, progress=progress_under(mapper, progress))
    currencies = list(compressed.currencies.values())
    jobs = [partial(_plan_discretely, each, compressed.policy, options) for each in currencies]
    sizes = [len(each.invoices.amount) for each in currencies]
    results = run_jobs(jobs, sizes, compressed.seconds_left, mapper)
    return [replace(planned, schedule_seconds=seconds) for planned, seconds in results]


def _plan_discretely(
    currency: CompressedCurrency, policy: Policy, options: SolveOptions, deadline: float
) -> CurrencyPlan:
    options, network = replace(options, deadline=deadline), currency.network
    items = Items.of([(currency.invoices, currency.set_off.amounts, np.arange(network.edge_count))])
    divisible = plan_network(network, without_turns(policy, items, network), options.share(0.5))
    problem = build_problem(network, policy)
    chosen = choose_payments(problem, problem, items, divisible, policy, options)
    paid_in = chosen.paid_in if policy.pays_whole_invoices else None
    known = currency.invoices, currency.set_off, network
    return CurrencyPlan(*known, chosen.schedule, currency.seconds, 0.0, divisible, paid_in)


def _schedule_together(
    compressed: Compressed, net: NetSettlement, terms: Sequence[Term], progress: Progress
) -> Plan:
    """Schedule all currencies as one, since a party's cash pays its debts in any of them."""
    policy, unplanned = compressed.policy, Schedule(np.zeros((0, 0), np.int64), None, 0, 0, "")
    currencies = [
        CurrencyPlan(each.invoices, each.set_off, each.network, unplanned, each.seconds, 0.0)
        for each in compressed.currencies.values()
    ]
    options = SolveOptions(policy.gap, time.monotonic() + compressed.seconds_left, progress)
    return net.plan(policy, currencies, options, terms)


def with_set_off_chosen(
    compressed: Compressed, progress: Progress, mapper: Mapper
) -> list[CompressedCurrency]:
    """Each currency after its set-off, for analysis. A joint one takes planning the payments."""
    chosen = dict(compressed.currencies)
    joint = {code: each for code, each in chosen.items() if each.network.is_joint}
    try:
        _, cleared = _schedule_currencies(
            replace(compressed, currencies=joint), (), progress, mapper, plan_network
        )
    except InfeasibleError:
        # No joint plan meets the policy's demands, which an analysis does not apply.
        fixed_first = compress_ledger(
            compressed.ledger, compressed.policy, progress=progress, mapper=mapper, may_join=False
        )
        return list(fixed_first.currencies.values())
    for each in cleared:
        apart = with_set_off_apart(paid_in_turn(each, compressed.policy))
        chosen[each.network.currency] = CompressedCurrency(
            each.invoices, apart.set_off, apart.network, each.compress_seconds
        )
    return list(chosen.values())


def _schedule_currencies(
    compressed: Compressed,
    terms: Sequence[Term],
    progress: Progress,
    mapper: Mapper,
    planner: Planner,
) -> tuple[Policy, list[CurrencyPlan]]:
    """Each currency's schedule, and the policy with the horizon that they share."""
    policy, started = compressed.policy, time.monotonic()
    options = SolveOptions(policy.gap, progress=progress_under(mapper, progress))
    if policy.solver == "admm" and isinstance(mapper, Workers):
        # ADMM's agents fill the workers themselves, and are directed from this process.
        options, mapper = replace(options, progress=progress, workers=mapper), map
    separable = planner is plan_network and not terms
    cleared: dict[str, CurrencyPlan] = {}
    # The objective `fastest` may grow one currency's horizon, which the others must then share.
    while pending := {
        code: currency
        for code, currency in compressed.currencies.items()
        if code not in cleared or cleared[code].periods < policy.periods
    }:
        parts = {code: _parts(currency, policy, separable) for code, currency in pending.items()}
        networks = [part.network for code in pending for part in parts[code]]
        plan = partial(_plan, planner, policy, tuple(terms), options)
        jobs = [partial(plan, each, pending[each.currency].remaining_payments) for each in networks]
        seconds_left = compressed.seconds_left - (time.monotonic() - started)
        results = iter(run_jobs(jobs, [each.edge_count for each in networks], seconds_left, mapper))
        for code, each in pending.items():
            schedules, seconds = zip(*(next(results) for _ in parts[code]), strict=True)
            schedule = join(parts[code], schedules)
            cleared[code] = CurrencyPlan(
                each.invoices, each.set_off, each.network, schedule, each.seconds, sum(seconds)
            )
        longest = max(result.periods for result in cleared.values())
        policy = policy.model_copy(update={"periods": max(longest, policy.periods)})
    return policy, list(cleared.values())


def _is_joint(invoices: Invoices, policy: Policy, timing_matters: bool | None) -> bool:
    """Whether the policy asks for joint set-off, or `auto` finds that timing matters.

    Under net settlement the caller knows whether it does.
    """
    if policy.compression != "auto":
        return policy.compression == "joint"
    has_deadline = any(
        each.currency in ("", invoices.currency) for each in policy.constraints.deadlines
    )
    has_due_date = bool((invoices.due_period[~invoices.hold] < NEVER).any())
    return (
        (has_deadline or has_due_date if timing_matters is None else timing_matters)
        and policy.set_off == SetOffRules()
        and takes_joint(policy)
    )


def _joint_network(invoices: Invoices, policy: Policy) -> Network:
    network = invoices.network(np.zeros_like(invoices.amount))
    network = replace(network, set_off_caps=caps_of(invoices, policy.set_off.entity_caps))
    if not policy.set_off.pair_caps:
        return network
    limits = pair_limits(network, policy.set_off.pair_caps, "set_off.caps")
    per_pair = limits[np.diff(network.pair, prepend=-1) != 0]
    return replace(network, most_set_off=network.in_turn(per_pair[None])[0])


def _joint_would_mend(
    currency: CompressedCurrency, compressed: Compressed, terms: Sequence[Term], progress: Progress
) -> bool:
    """Whether a policy that fails after a set-off that was fixed first has a joint plan."""
    policy = compressed.policy
    if currency.network.is_joint or currency.remaining_payments or policy.compression == "none":
        return False
    network = _joint_network(currency.invoices.with_mean_weights(), policy)
    network = replace(network, nets=currency.network.nets)
    if not takes_joint(policy) or not is_small(network, policy):
        return False
    options = SolveOptions(policy.gap, time.monotonic() + compressed.seconds_left, progress)
    with suppress(ClearingError):
        schedule_network(network, policy, for_remedies(options), terms)
        return True
    return False


def _has_plan_without_set_off(currency: CompressedCurrency, compressed: Compressed) -> bool:
    policy, nothing = compressed.policy, np.zeros_like(currency.set_off.amounts)
    if not currency.set_off.amounts.any() or not is_small(currency.network, policy):
        return False
    network = replace(currency.invoices.network(nothing), nets=currency.network.nets)
    plain = replace(currency, set_off=SetOff(nothing, "none", proven=True), network=network)
    options = for_remedies(SolveOptions(policy.gap, time.monotonic() + compressed.seconds_left))
    with suppress(ClearingError):
        _plan_discretely(plain, policy, options, options.deadline)
        return True
    return False


def _carried(invoices: Invoices, kept: pd.DataFrame, policy: Policy) -> CompressedCurrency | None:
    nothing = SetOff(np.zeros_like(invoices.amount), "kept", proven=True)
    network = invoices.network(nothing.amounts)
    events = payments_on_pairs(kept[kept["currency"] == invoices.currency], network, policy)
    return None if events is None else CompressedCurrency(invoices, nothing, network, 0.0, events)


def _parts(currency: CompressedCurrency, policy: Policy, separable: bool) -> list[Part]:
    """The pieces to plan apart: one, if a budget, a last period or a cost ties them together."""
    tied = policy.bailout.allowed or policy.objective == "fastest" or currency.remaining_payments
    if separable and not tied and all(term.separable for term in cost_terms(policy.costs)):
        return split(currency.network)
    return [whole(currency.network)]


def _compress(invoices: Invoices, policy: Policy, options: SolveOptions, deadline: float) -> SetOff:
    return compress(invoices, policy, replace(options, deadline=deadline))


def _plan(
    planner: Planner,
    policy: Policy,
    terms: Sequence[Term],
    options: SolveOptions,
    network: Network,
    remaining_payments: Events | None,
    deadline: float,
) -> Schedule:
    options = replace(options, deadline=deadline)
    fresh = planner(network, policy, options, terms)
    if remaining_payments is None:
        return fresh
    return carry_forward(remaining_payments, fresh, network, policy, options, terms)
