import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from graphops.policy import Policy
from graphops.ranking import RankOptions
from graphops.shocks import Shocks
from graphops.synthetic import random_ledger
from optim.analysis.default_cascade import default_cascade
from optim.analysis.ranking import rank_parties
from optim.analysis.stress import stress_test
from tests.support.builders import ledger_of, only_invoices

CHAIN = [("A", "B", 50_00), ("B", "C", 30_00), ("C", "B", 10_00)]


def with_equity(ledger, **equity):
    stated = pd.array([equity.get(name) for name in ledger.cash["entity"]], dtype="Int64")
    return replace(ledger, cash=ledger.cash.assign(equity_minor=stated))


def ranked(ledger, mapper=map, **options):
    ranking = rank_parties(ledger, Policy(), RankOptions(**options), mapper=mapper)
    return ranking.parties.set_index("entity")


def test_the_worked_example_of_debtrank():
    ledger = with_equity(ledger_of(CHAIN, {"A": 50_00, "B": 0, "C": 0}), B=100_00, C=60_00)
    table = ranked(ledger)
    assert table.loc["A", ["rank", "debtrank_minor", "harm_minor"]].tolist() == [1, 68_42, 70_00]
    assert table["equity_minor"].to_dict() == {"A": 0, "B": 100_00, "C": 60_00}


def test_a_party_without_equity_passes_on_all_distress_and_loses_nothing():
    debts = [("A", "B", 1), ("B", "C", 70)]
    ledger = with_equity(ledger_of(debts, {"B": 0, "C": 0}), B=-5, C=100)
    assert ranked(ledger).loc["A", "debtrank_minor"] == 70


def test_distress_that_grows_round_a_cycle_takes_all_its_equity():
    debts = [("A", "B", 1), ("B", "C", 10**12 + 10**6), ("C", "B", 10**12)]
    ledger = with_equity(ledger_of(debts, {"B": 0, "C": 0}), B=10**12, C=10**12)
    # A loss of 1 would level off below the equity only if it shrank on its way round.
    assert ranked(ledger).loc["A", "debtrank_minor"] == 2 * 10**12


@pytest.mark.parametrize("seed", range(12))
def test_every_party_agrees_with_a_plain_loop(seed):
    random = np.random.default_rng(seed)
    ledger = random_ledger(25, 90, ["starved", "hubs"][seed % 2], seed)
    ledger.liabilities["seniority"] = random.integers(1, 2 + seed % 3, len(ledger.liabilities))
    ledger.cash["cash_minor"] += random.integers(-50_000, 600_000, len(ledger.cash))
    recoveries = {"cash_recovery": 0.7, "receipt_recovery": 0.9} if seed % 4 == 3 else {}
    invoices = only_invoices(ledger)
    network = invoices.by_seniority(np.zeros_like(invoices.amount))
    table = ranked(ledger, **recoveries).loc[network.entities]
    size, equity = network.entity_count, network.net_worth
    claims = np.zeros((size, size))
    np.add.at(claims, (network.creditor, network.debtor), network.amount)
    failed, base = np.eye(size, dtype=bool), default_cascade(network, **recoveries)
    distress = 1.0 * failed
    for _ in range(2000):
        loss = claims @ distress
        share = np.where(equity[:, None] > 0, loss / np.maximum(equity, 1)[:, None], loss > 0)
        distress = np.maximum(np.minimum(share, 1), failed)
    lost = np.maximum(equity, 0) @ (distress * ~failed)
    assert table["debtrank_minor"].to_numpy() == pytest.approx(lost, abs=1)
    for party, row in enumerate(table.itertuples()):
        cascade = default_cascade(network, **recoveries, stopped=failed[party])
        assert row.harm_minor == pytest.approx((cascade.shortfall - base.shortfall).sum(), abs=1)
        assert row.brought_down == ((cascade.wave > 0) & (base.wave == 0) & ~failed[party]).sum()


def test_it_is_before_set_off_unless_asked_and_then_agrees_with_a_stress_test():
    ledger = ledger_of(CHAIN, {"A": 50_00})
    assert ranked(ledger)["owes_minor"].sum() == 90_00
    after = ranked(ledger, after_set_off=True)
    stressed = stress_test(ledger, Shocks(largest=3), Policy()).ranking.set_index("failed")
    assert after["harm_minor"].to_dict() == stressed["harm_minor"].to_dict() | {"C": 0}


def test_pieces_that_travel_give_the_same_ranking():
    def elsewhere(function, pieces):
        return [pickle.loads(pickle.dumps(function))(piece) for piece in pieces]

    ledger = random_ledger(600, 1500, "starved")
    pd.testing.assert_frame_equal(ranked(ledger, elsewhere), ranked(ledger))
