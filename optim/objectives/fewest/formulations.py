"""The two mixed-integer models of §7.5: without time, and with it.

Their continuous columns are what each edge has yet to pay of its final debt: at the end, and in
the timed model also after each earlier period.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphops.arrays import Floats, Ints
from optim.model.incidence import sums_by_party
from optim.model.injections import most_payable
from optim.model.problem import Problem
from optim.objectives.fewest.open_items import OpenItems

# A sparse block of rows, and their limits.
_Rows = tuple[Any, Ints | Floats]


@dataclass(frozen=True, eq=False)
class Formulation:
    """`matrix @ unpaid <= limit` within bounds, in minor units, with the last period first."""

    lower: Ints
    upper: Ints
    matrix: sp.csr_array
    limit: Floats


def timeless_model(counting: OpenItems) -> Formulation:
    """The model that asks only that each party can fund its total. Its count is a lower bound."""
    return _model(counting.least_left, counting.most_needed, _final_rows(counting))


def timed_model(counting: OpenItems) -> Formulation:
    """Every linear rule of the problem, in fractions of a minor unit."""
    problem = counting.problem
    owed = problem.owed[-1]
    last = sp.eye_array(len(owed), problem.owed.size)
    rows = [(block @ last, limit) for block, limit in _final_rows(counting)] + _timed_rows(problem)
    most_unpaid = owed - np.maximum.accumulate(problem.least_paid)
    return _model((owed - most_payable(problem))[::-1].ravel(), most_unpaid[::-1].ravel(), rows)


def _model(lower: Ints, upper: Ints, rows: list[_Rows]) -> Formulation:
    matrix = sp.csr_array(sp.vstack([block for block, _ in rows]))
    return Formulation(
        lower, upper, matrix, np.concatenate([np.ravel(side) * 1.0 for _, side in rows])
    )


def _final_rows(counting: OpenItems) -> list[_Rows]:
    problem, network = counting.problem, counting.problem.network
    owes, is_owed = sums_by_party(network)
    rows: list[_Rows] = [(is_owed - owes, -counting.shortfall)]
    if problem.pro_rata_tolerance is not None:
        share = problem.debt_shares
        stray = sp.eye_array(len(share)) - sp.diags_array(share) @ owes.T @ owes
        tolerance = np.full(len(share), problem.pro_rata_tolerance)
        rows += [(stray, tolerance), (-stray, tolerance)]
    return rows


def _timed_rows(problem: Problem) -> list[_Rows]:
    network, periods, owed = problem.network, problem.periods, problem.owed[-1]
    owes, is_owed = sums_by_party(network)
    now, before = sp.eye_array(periods), sp.eye_array(periods, k=1)
    # Before the first period, all is unpaid: that part of each row is a constant.
    is_first = (np.arange(periods) == periods - 1)[:, None]
    debts, claims = network.by_debtor(owed), network.by_creditor(owed)
    settled = problem.funds[::-1] - debts + claims
    fraction = float(problem.cash_fraction)
    payment = sp.kron(before - now, sp.eye_array(len(owed)))
    spending = sp.kron(before - now, owes) - fraction * sp.kron(before, owes - is_owed)
    rows: list[_Rows] = [
        (-payment, is_first * owed),
        (spending, fraction * np.where(is_first, problem.funds[::-1], settled) - is_first * debts),
    ]
    if problem.max_payment is not None:
        rows.append((payment, np.minimum(problem.max_payment, owed) - is_first * owed))
    if problem.min_cash is not None:
        rows.append((sp.kron(now, is_owed - owes), settled - problem.min_cash))
    return rows
