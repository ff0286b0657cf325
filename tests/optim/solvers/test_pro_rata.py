from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from graphops.network import Events
from graphops.synthetic import paper_ledger, random_ledger
from optim.model.problem import Problem
from optim.solvers.pro_rata import baseline_liability, pro_rata_baseline
from tests.support.builders import ledger_of, network_of


def with_inputs(network, periods, seed):
    random = np.random.default_rng(seed)
    arrivals = random.integers(0, 30_000, (periods, network.edge_count))
    flows = random.integers(0, 80_000, (periods, network.entity_count))
    return replace(
        network, arrivals=Events.from_table(arrivals), cash_flows=Events.from_table(flows)
    )


def formula(network, periods, fraction):
    """The paper's recursion on dense matrices of floats."""
    size = network.entity_count
    arrivals = network.arrivals.table(periods, network.edge_count)
    flows = network.cash_flows.table(periods, size)
    running = np.zeros((size, size))
    running[network.debtor, network.creditor] = network.amount
    owed, cash = running.copy(), network.cash.astype(float)
    for row in range(periods):
        for matrix in (running, owed):
            matrix[network.debtor, network.creditor] += arrivals[row]
        cash += flows[row]
        shares = running / np.maximum(running.sum(1, keepdims=True), 1)
        payment = np.minimum(float(fraction) * cash[:, None] * shares, owed)
        owed -= payment
        cash += payment.sum(0) - payment.sum(1)
        yield (running - owed)[network.debtor, network.creditor]


def test_the_papers_instance():
    liability = baseline_liability(network_of(paper_ledger("clearing")), 9)
    expected = [3127.914, 2275.042, 1458.429, 779.106, 340.824, 127.118, 47.025, 17.242, 6.305]
    assert np.array(liability) / 1e6 == pytest.approx([*expected, 2.296], abs=6e-4)


@pytest.mark.parametrize("fraction", [Fraction(1), Fraction(1, 2)])
@pytest.mark.parametrize("outside_inputs", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_follows_the_formula_within_cash(seed, outside_inputs, fraction):
    network = network_of(random_ledger(12, 50, "starved", seed))
    if outside_inputs:
        network = with_inputs(network, 6, seed)
    paid = pro_rata_baseline(network, 6, fraction)
    # Rounding moves a few units each period, among amounts of about 100,000.
    assert np.abs(paid - np.array(list(formula(network, 6, fraction)))).max() < 20

    problem, before = Problem.plain(network, 6), np.zeros(50, dtype=np.int64)
    for funds, owed, after in zip(problem.funds, problem.owed, paid, strict=True):
        opening = funds - network.by_debtor(before) + network.by_creditor(before)
        assert ((before <= after) & (after <= owed)).all()
        assert (network.by_debtor(after - before) * fraction.denominator <= opening).all()
        before = after
    assert baseline_liability(network, 6, fraction)[1:] == tuple((problem.owed - paid).sum(1))


def test_no_unit_is_stranded():
    debts = [("A", name, 1) for name in "BCD"]
    ledger = ledger_of(debts, {"A": 1}, [("A", 2, 1), ("A", 3, 1)])
    assert baseline_liability(network_of(ledger), 3) == (3, 2, 1, 0)


def test_keeps_the_minimum_and_enough_for_an_outflow():
    network = network_of(ledger_of([("A", "B", 100)], {"A": 50}, [("A", 2, -20), ("A", 3, 5)]))
    network = replace(network, min_cash=np.array([10, 0]))
    assert pro_rata_baseline(network, 3).ravel().tolist() == [20, 20, 25]


def test_amounts_at_the_limit_stay_exact():
    third = 10**18 // 3
    ledger = ledger_of([("A", "B", third), ("A", "C", 2 * third)], {"A": 3 * (third - 1)})
    assert pro_rata_baseline(network_of(ledger), 1).tolist() == [[third - 1, 2 * third - 2]]
