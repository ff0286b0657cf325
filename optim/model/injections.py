"""The bailout that given payments need, in exact arithmetic."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from graphops.arrays import Ints
from optim.model.problem import UNLIMITED, Problem


def least_injections(problem: Problem, paid: Ints) -> Ints:
    """The least and latest cumulative injections with which `paid` keeps the rules on cash."""
    return _injections(problem, paid, paid)


def certain_shortfalls(problem: Problem) -> Ints:
    """The cumulative injections that each party needs even if all its debtors pay at once."""
    all_cash = replace(problem, cash_fraction=Fraction(1))
    return _injections(all_cash, problem.least_paid, most_payable(problem))


def most_payable(problem: Problem) -> Ints:
    """The cumulative payments that each edge's own rules allow, however much cash there is."""
    if not problem.limits_payments:
        return problem.most_paid
    payable, so_far = np.empty(problem.owed.shape, dtype=np.int64), 0
    for row, most in enumerate(problem.most_paid):
        payable[row] = so_far = np.minimum(so_far + problem.max_payment_in(row), most)
    return payable


def injected_total(injected: Ints | None) -> int:
    """The sum of a cumulative table. Under a small cash fraction it can pass 64 bits."""
    return 0 if injected is None else sum(injected[-1].tolist())


def _injections(problem: Problem, sent: Ints, arrived: Ints) -> Ints:
    return np.maximum.accumulate(cash_lacking(problem, sent, arrived))


def cash_lacking(problem: Problem, sent: Ints, arrived: Ints) -> Ints:
    """What each party lacks in each row when debtors pay `sent` and creditors get `arrived`."""
    paid = np.array([problem.network.by_debtor(row) for row in sent])
    received = np.array([problem.network.by_creditor(row) for row in arrived])
    spent = np.diff(paid, axis=0, prepend=0)
    closing = problem.funds - paid + received
    opening = closing + spent - np.diff(received, axis=0, prepend=0)
    if (nets := problem.network.nets) is not None:
        spent = spent - nets * np.diff(received, axis=0, prepend=0)
    to_spend = _opening_for(spent, problem.cash_fraction) - opening
    lacking = np.maximum(to_spend, problem.least_cash - closing)
    lacking[: problem.first_row] = 0
    return np.asarray(np.maximum(lacking, 0))


def _opening_for(spent: Ints, cash_fraction: Fraction) -> Ints:
    """The opening cash that lets a party spend this much, rounded up and short of overflow."""
    numerator, denominator = cash_fraction.as_integer_ratio()
    whole, rest = np.divmod(spent, numerator)
    whole = np.minimum(whole, UNLIMITED // denominator)
    # A net receipt makes up for as much of a negative opening balance.
    return np.where(spent < 0, spent, whole * denominator - (-rest * denominator // numerator))
