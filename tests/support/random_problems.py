"""Seeded small problems with a random choice of linear costs and rules."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from graphops.network import Events
from graphops.synthetic import random_ledger
from optim.model.problem import UNLIMITED, Problem
from tests.support.builders import network_of


def _events(random, periods, size, low, high):
    count = random.integers(1, size + 1)
    last = random.integers(1, periods + 1)
    return Events(
        random.integers(1, last + 1, count),
        random.integers(0, size, count),
        random.integers(low, high, count),
    )


def _weights(problem, random):
    return {"liability_weight": random.lognormal(0, 1, problem.network.edge_count)}


def _time_weights(problem, random):
    return {"period_weight": random.choice([0.7, 0.95, 1.3]) ** np.arange(problem.periods + 1)}


def _lateness(problem, random):
    network = problem.network
    period = random.integers(1, 5, network.edge_count)
    due = Events(period, np.arange(network.edge_count), network.amount // 2)
    return {"network": replace(network, due=due), "lateness_weight": random.uniform(0.5, 5)}


def _arrivals(problem, random):
    arrivals = _events(random, problem.periods, problem.network.edge_count, 1, 100_000)
    return {"network": replace(problem.network, arrivals=arrivals)}


def _cash_flows(problem, random):
    flows = _events(random, problem.periods, problem.network.entity_count, -10_000, 100_000)
    return {"network": replace(problem.network, cash_flows=flows)}


def _floor(problem, random):
    floor = np.zeros(problem.owed.shape, dtype=np.int64)
    row = random.integers(problem.periods // 2, problem.periods)
    floor[row] = problem.owed[row] * random.choice([0.05, 0.3, 1])
    return {"floor": floor}


def _ceiling(problem, random):
    opens = random.integers(0, 3, problem.network.edge_count)
    return {"ceiling": problem.owed * (np.arange(problem.periods)[:, None] >= opens)}


def _max_payment(problem, random):
    return {"max_payment": random.choice([20_000, 80_000, UNLIMITED], problem.network.edge_count)}


def _min_cash(problem, random):
    return {"min_cash": (problem.network.cash + 1000 * random.integers(0, 2)) // 4}


def _cash_fraction(problem, random):
    return {"cash_fraction": Fraction(int(random.integers(2, 9)), 10)}


def _pro_rata(problem, random):
    return {"pro_rata_tolerance": int(random.choice([2, 500]))}


def _bailout(problem, random):
    budget = int(random.choice([50_000, 500_000, UNLIMITED]))
    return {"bailout_budget": budget, "bailout_price": random.choice([0.0, 2.0, 50.0])}


FEATURES = {
    change.__name__.removeprefix("_"): change
    for change in (
        _weights,
        _time_weights,
        _lateness,
        _arrivals,
        _cash_flows,
        _floor,
        _ceiling,
        _max_payment,
        _min_cash,
        _cash_fraction,
        _pro_rata,
        _bailout,
    )
}


def random_problem(seed, features=None, entities=12, chance=0.25):
    """Use the named features, or each of them with the given chance."""
    random = np.random.default_rng(seed)
    shape = random.choice(["uniform", "hubs", "starved"])
    network = network_of(random_ledger(entities, 4 * entities, shape, seed))
    problem = Problem.plain(network, int(random.choice([1, 3, 6, 8, 9, 12, 19])))
    for name, change in FEATURES.items():
        if random.random() < chance if features is None else name in features:
            problem = replace(problem, **change(problem, random))
    return problem


def broken_by(problem, relaxed):
    """The most minor units by which a schedule in floats breaks any one rule."""
    network, paid = problem.network, relaxed.paid
    injected = 0 * problem.funds if relaxed.injected is None else relaxed.injected
    payments = np.diff(paid, axis=0, prepend=0)
    sent, received = (
        np.array([np.bincount(side, row, network.entity_count) for row in payments])
        for side in (network.debtor, network.creditor)
    )
    closing = problem.funds + injected + (received - sent).cumsum(0)
    excesses = [
        -payments,
        paid - problem.most_paid,
        sent - float(problem.cash_fraction) * (closing + sent - received),
        -np.diff(injected, axis=0, prepend=0),
        injected[-1].sum() - problem.bailout_budget,
    ]
    if problem.floor is not None:
        excesses.append(problem.floor - paid)
    if problem.max_payment is not None:
        excesses.append(payments - problem.max_payment)
    if problem.min_cash is not None:
        excesses.append(problem.min_cash - closing)
    if problem.pro_rata_tolerance is not None:
        share = problem.owed[-1] / network.by_debtor(problem.owed[-1])[network.debtor]
        fair = share * sent.sum(0)[network.debtor]
        excesses.append(abs(paid[-1] - fair) - problem.pro_rata_tolerance)
    return max(np.max(excess) for excess in excesses)
