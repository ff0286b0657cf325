"""Among plans of equal cost, let each debtor pay first what is due first."""

from dataclasses import replace

import numpy as np
from numba import njit

from graphops.arrays import Floats, Ints
from graphops.calendar import NEVER
from graphops.network import Network
from optim.model.payment_bounds import Limits, meets_rules
from optim.model.problem import UNLIMITED, Problem, Schedule
from optim.options import SolveOptions

# Up to this many pairs times periods, a linear program also finds the ties that span parties.
_FEW_PAYMENTS = 2000
# The share by which that program prefers the earliest due date to the latest.
_NUDGE = 1e-5
_FLOAT_NOISE = 1e-12
_MOST_PASSES = 3


def in_due_order(
    problem: Problem, schedule: Schedule, options: SolveOptions, keep_totals: bool
) -> Ints:
    """The schedule's payments, with money moved to earlier due dates where that costs nothing.

    With `keep_totals`, each pair pays as much in all as before, and only the days change.
    """
    paid, injected = schedule.paid, schedule.injected
    if not problem.network.due_days or problem.terms:
        return paid
    if not keep_totals and injected is None and paid.size <= _FEW_PAYMENTS:
        paid = _nudged(problem, paid, options)
    if not problem.network.is_joint:
        return _exchanged(problem, paid, injected, keep_totals)
    rest = _exchanged(
        problem.after(paid[0]),
        paid[1:] - paid[0],
        None if injected is None else injected[1:],
        keep_totals,
    )
    return np.vstack([paid[0], paid[0] + rest])


def _nudged(problem: Problem, paid: Ints, options: SolveOptions) -> Ints:
    """The optimum under slightly higher weights for earlier due dates, if it costs no more."""
    from optim.rounding.integer_program import best_schedule

    network, weight = problem.network, problem.liability_weight
    earliest = np.full(network.edge_count, NEVER)
    np.minimum.at(earliest, network.due_days.index, network.due_days.period)
    days, rank = np.unique(earliest, return_inverse=True)
    nudge = _NUDGE * (weight.mean() or 1.0) * (1 - rank / len(days))
    # Larger costs keep the nudge above the solver's tolerance.
    scaled = problem.period_weight * (1e3 / (weight.mean() or 1.0))
    nudged = replace(problem, liability_weight=weight + nudge, period_weight=scaled)
    found = best_schedule(nudged, paid, None, options, integer=False)
    if found is None or not meets_rules(problem, found.paid, None):
        return paid
    costs_more = problem.linear_cost(found.paid) > problem.linear_cost(paid) * (1 + _FLOAT_NOISE)
    return paid if costs_more else found.paid


def _exchanged(problem: Problem, paid: Ints, injected: Ints | None, keep_totals: bool) -> Ints:
    """Exchange payments between two debts of one debtor, out of the creditors' idle cash."""
    network, limits = problem.network, Limits.of(problem).funded(injected)
    to_spend, to_keep = limits.slack(paid)
    # The receipts up to each row that a party could do without.
    idle = np.vstack([to_spend[1:], np.full(network.entity_count, UNLIMITED)])
    if network.nets is not None:
        # Under a cash fraction, an earlier receipt leaves less of the next period's own net.
        idle = np.where(network.nets, to_spend * (limits.fraction == 1), idle)
    if limits.min_cash is not None:
        idle = np.minimum(idle, to_keep)
    if problem.credit_price:
        closing = problem.own_funds + np.array([network.net_receipts(row) for row in paid])
        idle = np.minimum(idle, np.maximum(closing, 0))
    low = limits.floor
    if problem.lateness_weight:
        low = np.maximum(low, np.minimum(problem.due, paid))
    tables = (np.array(table.T, order="C") for table in (paid, low, limits.ceiling, idle))
    by_edge, *bounds = tables
    keep_totals = keep_totals or problem.pro_rata_tolerance is not None
    edges = network.first_edge, network.creditor, problem.liability_weight, limits.step
    _exchange(by_edge, tuple(bounds), edges, _queues(network), keep_totals)
    return np.ascontiguousarray(by_edge.T)


def _queues(network: Network) -> tuple[Ints, Ints, Ints]:
    """Where each edge's dated invoices start, their due days, and the edge's total up to each."""
    due = network.due_days.select(network.due_days.amount > 0)
    first = np.searchsorted(due.index, np.arange(network.edge_count + 1))
    totals = np.r_[0, np.cumsum(due.amount)]
    return first, due.period, totals[1:] - totals[first[due.index]]


@njit(cache=True, nogil=True)
def _invoice_at(queues: tuple[Ints, Ints, Ints], edge: int, unit: int) -> tuple[int, int, int]:
    """The due day, start and end of the invoice that holds this unit of an edge's debt."""
    first, day, end = queues
    at = first[edge] + np.searchsorted(end[first[edge] : first[edge + 1]], unit, side="right")
    start = end[at - 1] if at > first[edge] else 0
    return (day[at], start, end[at]) if at < first[edge + 1] else (NEVER, start, UNLIMITED)


@njit(cache=True, nogil=True)
def _exchange(
    paid: Ints,
    bounds: tuple[Ints, ...],
    edges: tuple[Ints, Ints, Floats, Ints],
    queues: tuple[Ints, Ints, Ints],
    keep_totals: bool,
) -> None:
    """Give each payment to the debtor's open debts that are due earlier, the earliest first."""
    first_edge, ceiling = edges[0], bounds[1]
    next_day = np.empty(len(paid), np.int64)
    for row in range(paid.shape[1]):
        for debtor in range(len(first_edge) - 1):
            first, last = first_edge[debtor], first_edge[debtor + 1]
            for _ in range(_MOST_PASSES):
                paying = [
                    e for e in range(first, last) if paid[e, row] > (paid[e, row - 1] if row else 0)
                ]
                if not paying or last - first < 2:
                    break
                for edge in range(first, last):
                    is_open = paid[edge, row] < ceiling[edge, row]
                    next_day[edge] = (
                        _invoice_at(queues, edge, paid[edge, row])[0] if is_open else NEVER
                    )
                waiting, moved = first + np.argsort(next_day[first:last], kind="mergesort"), False
                days = np.array(
                    [_invoice_at(queues, edge, paid[edge, row] - 1)[0] for edge in paying]
                )
                for at in np.argsort(-days, kind="mergesort"):
                    late = paying[at]
                    for early in waiting:
                        if next_day[early] >= days[at] or paid[late, row] == (
                            paid[late, row - 1] if row else 0
                        ):
                            break
                        while early != late and _move(
                            paid, bounds, edges, queues, late, early, row, keep_totals
                        ):
                            moved = True
                if not moved:
                    break


@njit(cache=True, nogil=True)
def _move(
    paid: Ints,
    bounds: tuple[Ints, ...],
    edges: tuple[Ints, Ints, Floats, Ints],
    queues: tuple[Ints, Ints, Ints],
    late: int,
    early: int,
    row: int,
    keep_totals: bool,
) -> bool:
    """Pay `early` in this row in place of `late`, which takes over the next payment of `early`."""
    (low, ceiling, idle), (_, creditor, weight, step) = bounds, edges
    before = paid[late, row - 1] if row else 0
    if paid[late, row] == before or weight[early] < weight[late] * (1 - _FLOAT_NOISE):
        return False
    late_day, start, _ = _invoice_at(queues, late, paid[late, row] - 1)
    early_day, _, end = _invoice_at(queues, early, paid[early, row])
    amount = min(
        paid[late, row] - max(before, start), min(end, ceiling[early, row]) - paid[early, row]
    )
    amount = min(amount, step[early] - paid[early, row] + (paid[early, row - 1] if row else 0))
    stop, periods = row, paid.shape[1]
    while stop < periods and paid[early, stop] == paid[early, row] and amount > 0:
        amount = min(amount, paid[late, stop] - low[late, stop], idle[creditor[late], stop])
        stop += 1
    if amount <= 0 or early_day >= late_day or (keep_totals and stop == periods):
        return False
    if stop < periods:
        room = step[late] - paid[late, stop] + paid[late, stop - 1]
        amount = min(amount, paid[early, stop] - paid[early, row], room)
    for moved in range(row, stop):
        paid[late, moved] -= amount
        paid[early, moved] += amount
        idle[creditor[late], moved] -= amount
    return bool(amount > 0)
