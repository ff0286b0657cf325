"""The problem as a mixed-integer program, for what the fast rounding cannot settle."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from graphops.arrays import Floats, Ints
from optim.model.incidence import sums_by_party
from optim.model.payment_bounds import Limits, share_errors
from optim.model.problem import LARGEST_EXACT, UNLIMITED, NoScheduleError, Problem, per_period
from optim.native.background import run_in_background
from optim.native.highs import run_highs
from optim.options import SolveOptions

_Settings = dict[str, Any]
_Rows = tuple[sp.csr_array, Ints | Floats]
# A count of nodes, unlike a clock, gives the same plan on every machine.
_NODES_TO_IMPROVE = 200
# Wide ranges of whole numbers can keep HiGHS busy for ever.
_MOST_SECONDS = 300.0


@dataclass(frozen=True, eq=False)
class IntegerResult:
    paid: Ints
    injected: Ints | None
    # How far below the starting point's linear cost the optimum may lie, in major units.
    most_gain: float


def nearest_schedule(
    problem: Problem, paid: Ints, injected: Ints | None, reach: int | None, options: SolveOptions
) -> IntegerResult | None:
    """A schedule that meets every rule and lies within `reach` of one that does not.

    With no `reach` it is the nearest in fractions, rounded, so it may still break a rule.
    """
    injected = _or_zeros(problem, injected)
    matrix, limit, low, high = _changes(problem, paid, injected)
    # Each change is a rise less a fall, and the cost is their sum.
    split = sp.hstack([matrix, -matrix], format="csr")
    lower = np.concatenate([np.maximum(low, 0), np.maximum(-high, 0)])
    upper = np.concatenate([np.maximum(high, 0), np.maximum(-low, 0)])
    cost = np.ones(len(low))
    cost[paid.size :] = problem.periods
    settings: _Settings = {"mip_rel_gap": 1.0, "solve_relaxation": reach is None}
    within = np.minimum(upper, reach or UNLIMITED)
    try:
        highs = _solve(np.tile(cost, 2), split, limit, lower, within, settings, options)
    except NoScheduleError:
        if reach in (None, UNLIMITED) and problem.owed[-1].max(initial=0) <= LARGEST_EXACT:
            raise
        return None
    if (values := _values(highs)) is None:
        return None
    return _moved(paid, injected, values[: len(low)] - values[len(low) :], math.inf)


def best_schedule(
    problem: Problem, paid: Ints, injected: Ints | None, options: SolveOptions, integer: bool = True
) -> IntegerResult | None:
    """The optimum of a small problem with linear costs, from a schedule that holds.

    Unless `integer`, it is a vertex of the linear program, rounded, and may break a rule.
    """
    injected = _or_zeros(problem, injected)
    matrix, limit, low, high = _changes(problem, paid, injected)
    price = np.zeros(injected.shape)
    price[-1] = problem.bailout_price
    weights, network = problem.period_weight[1:], problem.network
    cost = np.concatenate([-np.outer(weights, problem.liability_weight).ravel(), price.ravel()])
    size = len(cost)
    # Lateness and credit each cost a price times max(level + rows @ change, 0).
    hinges: list[tuple[Any, Ints, Floats]] = []
    if problem.lateness_weight:
        prices = problem.lateness_weight * np.repeat(weights, network.edge_count)
        hinges.append((-sp.eye_array(paid.size, size), problem.due - paid, prices))
    if problem.credit_price:
        closing = problem.own_funds + injected + [network.net_receipts(row) for row in paid]
        prices = problem.credit_price * np.repeat(
            weights * (problem.period_numbers > 0), network.entity_count
        )
        hinges.append((_fall_in_cash(problem, 0), -closing, prices))
    for block, level, prices in hinges:
        above, count = np.maximum(level, 0).ravel(), level.size
        widened = sp.hstack([block, sp.csr_array((count, len(cost) - size))])
        rows: Any = [[matrix, None], [widened, -sp.eye_array(count)]]
        matrix, limit = sp.block_array(rows, format="csr"), np.r_[limit, above - level.ravel()]
        low, high = np.r_[low, -above], np.r_[high, np.full(count, UNLIMITED)]
        cost = np.r_[cost, prices]
    settings: _Settings = {
        "integer": integer,
        "mip_rel_gap": 0.0,
        "mip_max_nodes": _NODES_TO_IMPROVE,
    }
    try:
        highs = _solve(cost, matrix, limit, low, high, settings, options)
    except NoScheduleError:
        return None  # The schedule at hand holds, so that verdict is a rounding error.
    if (values := _values(highs)) is None:
        return None
    most_gain = -highs.getInfo().mip_dual_bound / network.unit if integer else math.inf
    return _moved(paid, injected, values[:size], most_gain)


def _or_zeros(problem: Problem, injected: Ints | None) -> Ints:
    return np.zeros(problem.funds.shape, dtype=np.int64) if injected is None else injected


def _moved(paid: Ints, injected: Ints, change: Ints, most_gain: float) -> IntegerResult:
    injected = injected + change[paid.size :].reshape(injected.shape)
    paid = paid + change[: paid.size].reshape(paid.shape)
    return IntegerResult(paid, injected if injected.any() else None, most_gain)


def _changes(
    problem: Problem, paid: Ints, injected: Ints
) -> tuple[sp.csr_array, Floats, Ints, Ints]:
    """The rules as `matrix @ change <= limit` and `low <= change <= high`.

    The variables are changes to the two tables, so that tight rows get small, exact limits.
    """
    limits = Limits.of(problem)
    rows = _cash_rows(problem, limits, paid, injected) + _edge_rows(problem, paid, injected)
    low = np.concatenate([(limits.floor - paid).ravel(), -injected.ravel()])
    most_injected = np.where(problem.period_numbers[:, None] > 0, problem.bailout_budget, 0)
    high = np.concatenate([(limits.ceiling - paid).ravel(), (most_injected - injected).ravel()])
    matrix = sp.vstack([block for block, _ in rows], format="csr")
    limit = np.concatenate([np.asarray(side, float).ravel() for _, side in rows])
    return matrix, limit, low, high


def _fall_in_cash(problem: Problem, lag: int) -> sp.csr_array:
    """How changes lower each party's closing cash, or with a `lag` of 1 its opening cash."""
    owes, is_owed = sums_by_party(problem.network)
    net_paid = sp.kron(sp.eye_array(problem.periods, k=-lag), owes - is_owed)
    return sp.hstack([net_paid, -sp.eye_array(problem.funds.size)], format="csr")


def _cash_rows(problem: Problem, limits: Limits, paid: Ints, injected: Ints) -> list[_Rows]:
    network = problem.network
    now, before = sp.eye_array(problem.periods), sp.eye_array(problem.periods, k=-1)
    owes, is_owed = sums_by_party(network)
    sent, received = limits.totals(paid)
    opening = problem.funds + injected - sent[:-1] + received[:-1]
    at_once = problem.at_once.astype(np.int64)
    netted = sp.diags_array(at_once.ravel() * 1.0) @ sp.kron(now - before, is_owed)
    paying = _on_payments(sp.kron(now - before, owes) - netted, injected)
    spent = np.diff(sent, axis=0) - at_once * np.diff(received, axis=0)
    share, whole = problem.cash_fraction.as_integer_ratio()
    unspent = share * opening.astype(object) - whole * spent.astype(object)
    rows: list[_Rows] = [(whole * paying + share * _fall_in_cash(problem, 1), unspent)]
    if problem.min_cash is not None or problem.nets_may_overdraw:
        closing = problem.funds + injected - sent[1:] + received[1:]
        spare = np.where(
            problem.period_numbers[:, None] > 0, closing - problem.least_cash, UNLIMITED
        )
        rows.append((_fall_in_cash(problem, 0), spare))
    if network.set_off_caps is not None:
        set_off = _on_payments(sp.kron(sp.eye_array(1, problem.periods), owes), injected)
        rows.append((set_off, network.set_off_caps - sent[1]))
    if problem.bailout_budget:
        last, size = sp.eye_array(1, problem.periods, k=problem.periods - 1), network.entity_count
        never_falls = sp.kron(before - now, sp.eye_array(size)), per_period(injected)
        unused = np.array([problem.bailout_budget - injected[-1].sum()])
        for block, side in (never_falls, (sp.kron(last, np.ones((1, size))), unused)):
            rows.append((sp.hstack([sp.csr_array((side.size, paid.size)), block], "csr"), side))
    return rows


def _edge_rows(problem: Problem, paid: Ints, injected: Ints) -> list[_Rows]:
    network, periods = problem.network, problem.periods
    each = sp.eye_array(network.edge_count)
    payment = _on_payments(
        sp.kron(sp.eye_array(periods) - sp.eye_array(periods, k=-1), each), injected
    )
    rows: list[_Rows] = [(-payment, per_period(paid))]
    if problem.limits_payments:
        most = np.array([problem.max_payment_in(row) for row in range(periods)])
        rows.append((payment, most - per_period(paid)))
    for row, fraction in problem.milestones.items():
        share, divisor = fraction.as_integer_ratio()
        by_row = share * sp.eye_array(1, periods) - divisor * sp.eye_array(1, periods, k=row)
        owed = problem.owed[row].astype(object)
        room = share * (owed - paid[0]) - divisor * (owed - paid[row])
        rows.append((_on_payments(sp.kron(by_row, each), injected), room))
    if (tolerance := problem.pro_rata_tolerance) is not None:
        owes, _ = sums_by_party(network)
        error = sp.diags_array(problem.debt_shares) @ owes.T @ owes - each
        grows = _on_payments(sp.kron(sp.eye_array(1, periods, k=periods - 1), error), injected)
        whole, rest = share_errors(problem, paid[-1])
        rows += [(grows, tolerance - whole - rest), (-grows, tolerance + whole + rest)]
    return rows


def _on_payments(block: Any, injected: Ints) -> sp.csr_array:
    rows = sp.csr_array(block)
    return sp.hstack([rows, sp.csr_array((rows.shape[0], injected.size))], format="csr")


def _solve(
    cost: Floats,
    matrix: Any,
    limit: Floats,
    low: Ints,
    high: Ints,
    settings: _Settings,
    options: SolveOptions,
) -> highspy.Highs:
    if (low > high).any():
        raise NoScheduleError
    matrix.eliminate_zeros()
    rows = np.full(len(limit), -np.inf), np.where(limit > UNLIMITED // 2, np.inf, limit)
    columns = low.astype(float), np.where(high > UNLIMITED // 2, np.inf, high)
    settings = {"integer": True, "time_limit": min(options.seconds_left, _MOST_SECONDS), **settings}
    highs = run_in_background(
        partial(run_highs, cost, matrix, rows, columns, **settings),
        partial(options.progress, "rounding by integer programming", None),
    )
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        raise NoScheduleError
    return highs


def _values(highs: highspy.Highs) -> Ints | None:
    solution = highs.getSolution()
    return np.rint(solution.col_value).astype(np.int64) if solution.value_valid else None
