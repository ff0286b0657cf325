"""The network and the problem as a controller sees them part of the way through.

`past` holds the cumulative payments made so far, after a first row of zeros.
"""

from dataclasses import replace

import numpy as np

from graphops.arrays import Ints
from graphops.errors import InputError
from graphops.money import MAX_TOTAL_MINOR
from graphops.network import Events, Network, fill_in_order
from optim.analysis.control.forecasts import Forecast
from optim.model.problem import Problem

# A demand that seems out of reach costs this many times as much as any other open debt.
_URGENCY = 10.0


def believed_in(network: Network, period: int, forecast: Forecast, end: int) -> Network:
    """What is known in `period`, followed by the forecast up to the period `end`."""
    known, ahead = _known_in(network, period), end - period
    outlook = forecast(known, period, ahead)
    _require_table(outlook.arrivals, (ahead, network.edge_count))
    _require_table(outlook.inflows, (ahead, network.entity_count))
    return replace(
        known,
        arrivals=_followed_by(known.arrivals, outlook.arrivals, period),
        cash_flows=_followed_by(known.cash_flows, outlook.inflows, period),
        openings=_followed_by(known.openings, outlook.arrivals, period)
        if known.openings
        else Events(),
    )


def rest_of(problem: Problem, past: Ints) -> Problem:
    """What is left of a linear problem, with the present period as period 1."""
    network, done, paid = problem.network, len(past) - 1, past[-1]
    if not done:
        return problem
    due = _steps(np.maximum(problem.due[done:] - paid, 0)) if network.due else Events()
    rest = replace(
        network,
        amount=problem.owed[done - 1] - paid,
        cash=problem.own_funds[done - 1] + network.net_receipts(paid),
        arrivals=_after(network.arrivals, done),
        cash_flows=_after(network.cash_flows, done),
        due=due,
    )
    return replace(
        problem,
        network=rest,
        periods=problem.periods - done,
        period_weight=problem.period_weight[done:],
        floor=None if problem.floor is None else np.maximum(problem.floor[done:] - paid, 0),
        ceiling=None if problem.ceiling is None else problem.most_paid[done:] - paid,
    )


def pinned(problem: Problem, past: Ints) -> Problem:
    """The whole problem with its past fixed, for costs and rules that look back in time."""
    floor = problem.least_paid.copy()
    ceiling, done = problem.most_paid.copy(), len(past) - 1
    floor[:done] = ceiling[:done] = past[1:]
    return replace(problem, floor=np.maximum.accumulate(floor), ceiling=ceiling)


def lenient(problem: Problem, past: Ints) -> Problem:
    """The problem with later demands as a cost, and cash assumed for later outflows."""
    network, period = problem.network, len(past)
    if period == problem.periods:
        return problem
    cash = problem.funds[period:] + network.net_receipts(past[-1])
    lacking = np.maximum.accumulate(np.maximum(problem.least_cash - cash, 0))
    flows = _followed_by(network.cash_flows, np.diff(lacking, axis=0, prepend=0), period)
    eased = replace(problem, network=replace(network, cash_flows=flows), pro_rata_tolerance=None)
    if problem.floor is None:
        return eased
    return replace(
        eased,
        network=replace(eased.network, due=_steps(np.maximum(problem.due, problem.floor))),
        floor=np.minimum(problem.floor, problem.floor[period - 1]),
        lateness_weight=max(problem.lateness_weight, _URGENCY * problem.liability_weight.max()),
    )


def _known_in(network: Network, period: int) -> Network:
    flows, arrivals = network.cash_flows, network.arrivals
    known = replace(
        network,
        arrivals=arrivals.select(arrivals.period <= period),
        cash_flows=flows.select((flows.period <= period) | (flows.amount < 0)),
    )
    if not network.due:
        return known
    # A pair's invoices fall due in the order of their arrival, so the known ones come first.
    owed = Problem.plain(known, period).owed[-1]
    due = network.due.select(np.lexsort((network.due.period, network.due.index)))
    return replace(known, due=replace(due, amount=fill_in_order(due.index, due.amount, owed)))


def _require_table(table: Ints, shape: tuple[int, int]) -> None:
    if table.shape != shape or table.dtype != np.int64 or (table < 0).any():
        raise InputError(f"A forecast must be an int64 array of shape {shape}, and not negative.")
    if table.sum(dtype=float) > MAX_TOTAL_MINOR:
        raise InputError(f"The forecast is past the limit of {MAX_TOTAL_MINOR:,} minor units.")


def _steps(cumulative: Ints) -> Events:
    return Events.from_table(np.diff(cumulative, axis=0, prepend=0))


def _after(events: Events, done: int) -> Events:
    later = events.select(events.period > done)
    return replace(later, period=later.period - done)


def _followed_by(known: Events, table: Ints, period: int) -> Events:
    ahead = Events.from_table(table)
    return Events(
        np.r_[known.period, ahead.period + period],
        np.r_[known.index, ahead.index],
        np.r_[known.amount, ahead.amount],
    )
