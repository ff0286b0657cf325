"""The pro-rata baseline (§4.5), also with outside inputs (§5.2) and a cash fraction (§6.2).

Each period every debtor offers its cash in proportion to all that it has come to owe each
creditor, and pays no more than is open. It keeps its cash minimum and enough for known outflows.
Under `max_days_early`, an invoice joins those debts once it may be paid.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from graphops.arrays import Ints, sum_by
from graphops.network import Network
from optim.model.problem import Problem
from optim.model.shares import apportion, scale_down


def with_policy_cash(problem: Problem) -> Network:
    """The baseline's network: with credit lines as cash, and the policy's cash minimums."""
    network = problem.network
    return replace(
        network, cash=network.cash + network.line, credit_line=None, min_cash=problem.least_cash
    )


def pro_rata_baseline(
    network: Network, periods: int, cash_fraction: Fraction = Fraction(1)
) -> Ints:
    """Cumulative payments, with a row per period and a column per edge."""
    paid = np.empty((periods, network.edge_count), dtype=np.int64)
    for row, (owed, remaining) in enumerate(_closes(network, periods, cash_fraction)):
        paid[row] = owed - remaining
    return paid


def baseline_liability(
    network: Network, periods: int, cash_fraction: Fraction = Fraction(1)
) -> tuple[int, ...]:
    """Gross liability at the start and at each period's close."""
    start, arrivals = int(network.amount.sum()), network.arrivals
    closes = enumerate(_closes(network, periods, cash_fraction), start=1)
    changes = (
        arrivals.amount[arrivals.period <= period].sum() - owed.sum() + remaining.sum()
        for period, (owed, remaining) in closes
    )
    return (start, *(start + int(change) for change in changes))


def cash_to_keep(network: Network, periods: int) -> Ints:
    """The closing cash, by period, that meets the minimum through every outflow still to come."""
    flows = network.cash_flows
    if not (flows.amount < 0).any():
        return np.broadcast_to(network.min_cash, (periods, network.entity_count))
    so_far = flows.so_far(periods, network.entity_count)
    lowest_ahead = np.minimum.accumulate(so_far[::-1])[::-1]
    return np.asarray(network.min_cash + so_far - lowest_ahead)


def _closes(network: Network, periods: int, fraction: Fraction) -> Iterator[tuple[Ints, Ints]]:
    """What has become payable on each edge, and what of it is open, after each period."""
    if openings := network.openings:
        at_once = openings.select(openings.period == 0)
        amount = sum_by(at_once.index, at_once.amount, network.edge_count)
        network = replace(network, amount=amount, arrivals=openings)
    owed, remaining, cash = network.amount.copy(), network.amount.copy(), network.cash.copy()
    keep = cash_to_keep(network, periods)
    grew = np.zeros(network.entity_count, dtype=bool)
    for row in range(periods):
        new, flows = (
            each.select(each.period == row + 1) for each in (network.arrivals, network.cash_flows)
        )
        np.add.at(owed, new.index, new.amount)
        np.add.at(remaining, new.index, new.amount)
        np.add.at(cash, flows.index, flows.amount)
        grew[network.debtor[new.index]] = True
        offer = scale_down(np.maximum(cash, 0), fraction.numerator, fraction.denominator)
        offer = np.minimum(offer, cash - keep[row])
        live = np.flatnonzero(((offer > 0) & (network.by_debtor(remaining) > 0))[network.debtor])
        debtor = network.debtor[live]
        # Until a debtor's debts grow, the open amounts have the original proportions. Sharing by
        # them keeps rounding from stranding the last units.
        weight = np.where(grew[debtor], owed[live], remaining[live])
        payment = np.minimum(apportion(debtor, weight, offer), remaining[live])
        remaining[live] -= payment
        cash += sum_by(network.creditor[live], payment, len(cash))
        cash -= sum_by(debtor, payment, len(cash))
        yield owed, remaining
