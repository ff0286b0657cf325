"""From a ledger and a policy to a plan: set off, schedule, and allocate to invoices."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from graphops.calendar import Timetable, with_start_date
from graphops.errors import InputError
from graphops.invoices import Invoices, invoices_of
from graphops.ledger import Ledger
from graphops.network import Events, Network
from graphops.plan import Plan
from graphops.policy import Policy
from optim.assembly import Cleared, assemble
from optim.compression import SetOff, compress
from optim.model import Term, check_policy_names
from optim.model.components import Part, join, split, whole
from optim.model.problem import Schedule
from optim.objectives import check_choices, plan_network
from optim.options import Effort, Progress, silent
from optim.parallel import Hosts
from optim.replanning import keep, kept_events

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
Planner = Callable[[Network, Policy, Effort, Sequence[Term]], Schedule]
_Result = TypeVar("_Result")

# Compression may use this much of a time limit, so that some is left for the schedule.
_COMPRESSION_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class CompressedCurrency:
    invoices: Invoices
    set_off: SetOff
    network: Network
    seconds: float
    kept: Events | None = None


@dataclass(frozen=True, eq=False)
class Compressed:
    """A ledger after set-off. `policy` has its start date fixed."""

    ledger: Ledger
    policy: Policy
    currencies: Mapping[str, CompressedCurrency]
    seconds_left: float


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
    compressed = compress_ledger(ledger, policy, progress=progress, kept=kept, mapper=mapper)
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
) -> Compressed:
    """The first half of `clear`. A currency whose last plan is kept has had its set-off."""
    if ledger.liabilities.empty:
        raise InputError("There is no open liability to clear.")
    check_choices(policy)
    check_policy_names(policy, ledger)
    policy = with_start_date(policy)
    limit, started = policy.time_limit or math.inf, time.monotonic()
    timetable = Timetable.of(policy)
    done, to_do = {}, []
    for currency in ledger.currencies:
        invoices = invoices_of(ledger, currency, timetable)
        if kept is not None and (carried := _carried(invoices, kept, policy)):
            done[currency] = carried
        else:
            to_do.append(invoices)
    jobs = [(partial(compress, invoices, policy), len(invoices.amount)) for invoices in to_do]
    results = _run(jobs, Effort(policy.gap, progress=progress), limit * _COMPRESSION_SHARE, mapper)
    for invoices, (set_off, seconds) in zip(to_do, results, strict=True):
        network = invoices.network(set_off.amounts)
        done[invoices.currency] = CompressedCurrency(invoices, set_off, network, seconds)
    seconds_left = max(limit - (time.monotonic() - started), 0)
    return Compressed(ledger, policy, dict(sorted(done.items())), seconds_left)


def schedule_ledger(
    compressed: Compressed,
    *,
    terms: Sequence[Term] = (),
    progress: Progress = silent,
    mapper: Mapper = map,
    planner: Planner = plan_network,
) -> Plan:
    """The second half of `clear`."""
    policy, started = compressed.policy, time.monotonic()
    cleared: dict[str, Cleared] = {}
    # The objective `fastest` may grow one currency's horizon, which the others must then share.
    while pending := {
        code: currency
        for code, currency in compressed.currencies.items()
        if code not in cleared or len(cleared[code].schedule.paid) < policy.periods
    }:
        divisible = planner is plan_network and not terms
        parts = {code: _parts(currency, policy, divisible) for code, currency in pending.items()}
        jobs = [
            (
                partial(_plan, planner, part.network, policy, tuple(terms), pending[code].kept),
                part.network.edge_count,
            )
            for code in pending
            for part in parts[code]
        ]
        seconds_left = compressed.seconds_left - (time.monotonic() - started)
        # Distributed agents fill the workers themselves, and are directed from here.
        hosts = mapper if policy.solver == "admm" and isinstance(mapper, Hosts) else None
        effort = Effort(policy.gap, progress=progress, hosts=hosts)
        results = iter(_run(jobs, effort, seconds_left, map if hosts else mapper))
        for code, currency in pending.items():
            schedules, seconds = zip(*(next(results) for _ in parts[code]), strict=True)
            cleared[code] = Cleared(
                currency.invoices,
                currency.set_off,
                currency.network,
                join(parts[code], schedules),
                currency.seconds,
                sum(seconds),
            )
        longest = max(len(result.schedule.paid) for result in cleared.values())
        policy = policy.model_copy(update={"periods": max(longest, policy.periods)})
    progress("allocating to invoices", None)
    return assemble(compressed.ledger, policy, list(cleared.values()), terms)


def _carried(invoices: Invoices, kept: pd.DataFrame, policy: Policy) -> CompressedCurrency | None:
    nothing = SetOff(np.zeros_like(invoices.amount), "kept", proven=True)
    network = invoices.network(nothing.amounts)
    events = kept_events(kept[kept["currency"] == invoices.currency], network, policy)
    return None if events is None else CompressedCurrency(invoices, nothing, network, 0.0, events)


def _parts(currency: CompressedCurrency, policy: Policy, divisible: bool) -> list[Part]:
    """A shared budget, a shared last period or a cost on all payments ties the parts together."""
    network = currency.network
    tied = policy.bailout.allowed or policy.objective == "fastest" or currency.kept is not None
    if tied or not divisible or policy.costs.global_restructuring:
        return [whole(network)]
    return split(network)


def _plan(
    planner: Planner,
    network: Network,
    policy: Policy,
    terms: Sequence[Term],
    kept: Events | None,
    effort: Effort,
) -> Schedule:
    fresh = planner(network, policy, effort, terms)
    return fresh if kept is None else keep(kept, fresh, network, policy, effort, terms)


def _run(
    jobs: Sequence[tuple[Callable[[Effort], _Result], int]],
    effort: Effort,
    seconds: float,
    mapper: Mapper,
) -> list[tuple[_Result, float]]:
    """Run jobs of the given sizes, each with its share of the time that the earlier ones left."""
    sizes = np.array([size + 1 for _, size in jobs])
    shares = (sizes / np.cumsum(sizes[::-1])[::-1]).tolist()
    # A listener cannot follow work to another process, nor can the monotonic clock.
    effort = effort if mapper is map else replace(effort, progress=silent)
    run_one = partial(_run_one, effort, time.time() + seconds)
    return list(
        mapper(run_one, [(job, share) for (job, _), share in zip(jobs, shares, strict=True)])
    )


def _run_one(
    effort: Effort, end: float, job: tuple[Callable[[Effort], _Result], float]
) -> tuple[_Result, float]:
    work, share = job
    started = time.perf_counter()
    result = work(replace(effort, deadline=time.monotonic() + share * (end - time.time())))
    return result, time.perf_counter() - started
