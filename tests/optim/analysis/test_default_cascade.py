import numpy as np
import pytest
from scipy.optimize import linprog

from graphops.errors import InputError, VerificationError
from graphops.synthetic import ledger_from_edges, random_ledger
from graphops.verify.stress import Debts, check_cascade
from optim.analysis.default_cascade import at_horizon, default_cascade
from tests.support.builders import ledger_of, network_of, only_invoices

THREE_BANKS = ledger_of(
    [("A", "B", 3000), ("B", "A", 500), ("B", "C", 2000), ("C", "A", 1000)],
    {"A": 1000, "B": 500, "C": 500},
)


def shares_received(network):
    owes = network.by_debtor(network.amount)
    shares = np.zeros((network.entity_count,) * 2)
    shares[network.creditor, network.debtor] = network.amount / owes[network.debtor]
    return owes, shares


def test_eisenberg_noe_examples():
    assert default_cascade(network_of(THREE_BANKS)).pays.tolist() == [2500, 2500, 1000]
    debts = [("A", "B", 100), ("A", "C", 700), ("B", "A", 2000), ("B", "C", 10500)]
    ledger = ledger_of([*debts, ("C", "B", 8400)], {"C": 100}, decimals=3)
    assert default_cascade(network_of(ledger)).pays.tolist() == [800, 5625, 5525]


def test_rogers_veraart_example():
    cascade = default_cascade(network_of(THREE_BANKS), cash_recovery=0.4)
    assert cascade.pays.tolist() == [1800, 2000, 1000]
    assert cascade.wave.tolist() == [1, 2, 0]
    assert cascade.loss.tolist() == [100, 1200, 400]
    assert cascade.worst_debtor.tolist() == [1, 0, 1]


@pytest.mark.parametrize("seed", range(20))
def test_agrees_with_the_linear_programme(seed):
    network = network_of(random_ledger(30, 40 + 15 * seed, "starved", seed))
    owes, shares = shares_received(network)
    bounds = np.c_[np.zeros_like(owes), owes]
    best = linprog(-np.ones(len(owes)), np.eye(len(owes)) - shares, network.cash, bounds=bounds)
    assert default_cascade(network).pays == pytest.approx(best.x, abs=1)


@pytest.mark.parametrize("seed", range(20))
def test_default_costs_and_stopped_parties_agree_with_plain_iteration(seed):
    random = np.random.default_rng(seed)
    network = network_of(random_ledger(30, 120, "hubs", seed))
    network.cash[:] += random.integers(0, 500_000, network.entity_count)
    alpha, beta = random.uniform(0, 1, 2)
    stopped = random.random(network.entity_count) < 0.1
    owes, shares = shares_received(network)
    pays = owes
    for _ in range(2000):
        receipts = shares @ pays
        solvent = network.cash + receipts >= owes - 0.5
        pays = np.where(solvent, owes, alpha * network.cash + beta * receipts) * ~stopped
    cascade = default_cascade(network, alpha, beta, stopped)
    assert cascade.pays == pytest.approx(pays, abs=1)
    assert ((cascade.wave > 0) == (pays < owes)).all()


def test_a_cycle_without_cash_clears_itself():
    ledger = ledger_of([("A", "B", 7), ("B", "C", 9), ("C", "A", 8)], {"A": 0})
    assert default_cascade(network_of(ledger)).pays.tolist() == [7, 7, 7]


def test_a_tiny_leak_drains_a_large_cycle():
    ledger = ledger_of([("A", "B", 10**6), ("B", "A", 10**6), ("B", "C", 1)], {"A": 0})
    assert default_cascade(network_of(ledger)).pays == pytest.approx([0, 0, 0], abs=1)


@pytest.mark.parametrize("growth", [0, 1])
def test_a_long_chain(growth):
    links = np.arange(3000)
    cash = np.r_[40, np.zeros_like(links)]
    network = network_of(ledger_from_edges(links, links + 1, 100 + growth * links, cash, 2))
    cascade = default_cascade(network)
    assert (cascade.pays[cascade.owes > 0] == 40).all()
    assert cascade.wave.max() == (1 if growth else 3000)


def test_a_large_network_reaches_a_fixed_point():
    network = network_of(random_ledger(10_000, 50_000, "starved"))
    cascade = default_cascade(network)
    paid = network.amount * cascade.pays[network.debtor] / cascade.owes[network.debtor]
    assets = network.cash + np.bincount(network.creditor, paid)
    assert np.abs(np.minimum(assets, cascade.owes) - cascade.pays).max() < 5


def test_counts_what_arrives_within_the_horizon():
    debts = [("A", "B", 10), ("A", "B", 20, {"arrival_period": 2})]
    network = network_of(ledger_of(debts, {"A": 10}, [("A", 3, 15)]))
    shortfalls = [default_cascade(at_horizon(network, t)).shortfall[0] for t in (1, 2, 3)]
    assert shortfalls == [0, 20, 5]


@pytest.mark.parametrize("recovery", [-0.1, 1.5, float("nan")])
def test_refuses_a_recovery_that_is_no_fraction(recovery):
    with pytest.raises(InputError, match="from 0 to 1"):
        default_cascade(network_of(THREE_BANKS), recovery)


def in_classes(ledger):
    invoices = only_invoices(ledger)
    return invoices.by_seniority(np.zeros_like(invoices.amount))


def test_each_class_is_paid_in_full_before_the_next():
    junior = {"seniority": 2}
    ledger = ledger_of([("A", "B", 50), ("A", "C", 50, junior), ("A", "D", 50, junior)], {"A": 60})
    assert default_cascade(in_classes(ledger)).loss.tolist() == [0, 0, 45, 45]


def test_a_loss_goes_round_a_junior_cycle_until_that_is_wiped_out():
    junior = {"seniority": 2}
    debts = [("A", "B", 10**12, junior), ("B", "A", 10**12, junior), ("A", "C", 5)]
    cascade = default_cascade(in_classes(ledger_of(debts, {"A": 2})))
    assert cascade.pays.tolist() == [2, 0, 0]


@pytest.mark.parametrize("seed", range(20))
def test_classes_agree_with_plain_iteration_and_pass_the_verifier(seed):
    random = np.random.default_rng(seed)
    ledger = random_ledger(12, 70, "starved", seed)
    ledger.liabilities["seniority"] = random.integers(1, 4, len(ledger.liabilities))
    network, beta = in_classes(ledger), [1, 0.8][seed % 2]
    network.cash[:] += random.integers(-50_000, 100_000, network.entity_count)
    same_debtor = network.debtor[:, None] == network.debtor
    before, beside = (
        (same_debtor & compare(network.seniority, network.seniority[:, None])) @ network.amount
        for compare in (np.less, np.equal)
    )
    pays = owes = network.by_debtor(network.amount)
    for _ in range(3000):
        paid = np.clip(pays[network.debtor] - before, 0, beside) * network.amount / beside
        receipts = np.bincount(network.creditor, paid, len(owes))
        solvent = network.cash + receipts >= owes - 0.5
        pays = np.where(solvent, owes, np.clip(network.cash + beta * receipts, 0, owes))
    cascade = default_cascade(network, 1, beta)
    assert cascade.pays == pytest.approx(pays, abs=1)
    debts = Debts(network.debtor, network.creditor, network.amount, network.cash, network.seniority)
    claims = np.zeros(len(owes), bool), cascade.shortfall, cascade.wave > 0, 1, beta
    check_cascade(debts, *claims)
    with pytest.raises(VerificationError):
        check_cascade(debts._replace(seniority=None), *claims)
