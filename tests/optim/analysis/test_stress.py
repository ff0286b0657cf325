from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from graphops.errors import InputError, VerificationError
from graphops.policy import Policy, parse_policy
from graphops.shocks import Shocks
from graphops.synthetic import random_ledger
from optim.analysis.stress import outcome, stress_test
from optim.clearing import clear
from tests.support.builders import ledger_of

# X is the largest debtor, but A's failure runs down a chain.
CHAIN = ledger_of(
    [("A", "B", 100), ("B", "C", 90), ("C", "D", 80), ("X", "D", 150)], {"A": 100, "X": 150}
)
FIGURES = ["defaults", "harm_minor", "unpaid_minor", "bailout_minor"]


def figures(ledger, scenario, policy=None, **shocks):
    shocks = Shocks(scenarios=[{"name": "mine"} | scenario], **shocks)
    return (
        stress_test(ledger, shocks, parse_policy(policy or {})).scenarios[FIGURES].values.tolist()
    )


def test_a_cash_cut():
    cut = {"cash_cuts": [{"entity": "A", "fraction": "0.15"}]}
    assert figures(CHAIN, cut) == [[0, 0, 0, 0], [2, 20, 20, 15]]


def test_a_wrong_cascade_is_rejected(monkeypatch):
    honest = outcome.default_cascade

    def forgiving(*arguments):
        cascade = honest(*arguments)
        return replace(cascade, shortfall=cascade.shortfall // 2)

    monkeypatch.setattr(outcome, "default_cascade", forgiving)
    with pytest.raises(VerificationError, match="shortfalls do not add up"):
        figures(CHAIN, {"failures": ["A"]})


def test_a_scenario_that_pays_with_cash_it_lacks_is_rejected(monkeypatch):
    honest = outcome.solve_schedule

    def generous(problem, *arguments):
        return replace(honest(problem, *arguments), paid=problem.owed)

    monkeypatch.setattr(outcome, "solve_schedule", generous)
    with pytest.raises(VerificationError, match="cash that is not there"):
        figures(CHAIN, {"failures": ["A"]})


def test_a_party_that_stops_paying_is_not_bailed_out():
    assert figures(CHAIN, {"failures": ["A"]})[1] == [3, 270, 270, 90]


def test_shocks_strike_together():
    both = {"failures": ["C"], "cash_cuts": [{"fraction": "0.1"}, {"entity": "X", "fraction": 1}]}
    assert figures(CHAIN, both)[1] == [3, 240, 240, 160]


def test_default_costs_deepen_the_cascade_but_not_the_plan():
    cut = {"cash_cuts": [{"entity": "A", "fraction": "0.1"}]}
    assert figures(CHAIN, cut, cash_recovery=0.5)[1] == [3, 55 + 45 + 35, 10, 10]


def test_parties_are_ranked_by_harm_and_not_by_size():
    test = stress_test(CHAIN, Shocks(largest=9), Policy())
    assert test.scenarios["scenario"].tolist()[1:] == ["X fails", "A fails", "B fails", "C fails"]
    ranking = test.ranking[["rank", "failed", "harm_minor"]].values.tolist()
    assert ranking == [[1, "A", 270], [2, "B", 170], [3, "X", 150], [4, "C", 80]]
    defaults = test.defaults[test.defaults["scenario"] == "A fails"]
    assert defaults[["entity", "wave"]].values.tolist() == [["A", 1], ["B", 2], ["C", 3]]


def test_a_short_horizon_leaves_debts_unpaid_without_a_default():
    assert figures(CHAIN, {}, {"periods": 2})[0] == [0, 0, 80, 80]


def test_the_policys_limits_hold_and_its_demands_do_not():
    rules = {"full_clearance": True, "min_cash": [{"entity": "X", "amount": 1}]}
    cut = {"cash_cuts": [{"entity": "X", "fraction": "0.5"}]}
    assert figures(CHAIN, cut, {"constraints": rules}) == [[0, 0, 100, 100], [1, 75, 150, 150]]


def test_figures_are_missing_where_no_plan_exists():
    ledger = ledger_of([("A", "B", 10)], {"A": 100}, [("A", 2, -80)])
    assert figures(ledger, {"cash_cuts": [{"fraction": "0.5"}]})[1] == [1, 10, pd.NA, 40]
    slow = {"periods": 1, "constraints": {"max_payments": [{"amount": "0.04"}]}}
    assert figures(ledger, {}, slow)[0] == [0, 0, 6, pd.NA]


def test_a_party_fails_in_every_currency_and_is_ranked_in_those_it_owes():
    debts = [("A", "B", 10), ("A", "B", 20, {"currency": "USD"}), ("C", "A", 30)]
    test = stress_test(ledger_of(debts), Shocks(largest=2), Policy())
    ranking = test.ranking[["currency", "failed", "harm_minor"]].values.tolist()
    assert ranking == [["EUR", "C", 40], ["EUR", "A", 10], ["USD", "A", 20]]


def test_random_shortfalls_depend_on_the_seed_alone():
    ledger = random_ledger(30, 120)
    shuffled = replace(ledger, liabilities=ledger.liabilities.sample(frac=1, random_state=0))

    def harms(ledger, **random):
        return stress_test(ledger, Shocks(random=random), Policy()).scenarios["harm_minor"].tolist()

    first = harms(ledger, count=3)
    assert len(set(first)) == 4
    assert harms(shuffled, count=4)[:4] == first
    assert harms(ledger, count=3, seed=1) != first
    assert harms(ledger, count=2, probability=0) == [0, 0, 0]


@pytest.mark.parametrize("seed", range(3))
def test_agrees_with_verified_plans_of_the_shocked_ledger(seed):
    ledger = random_ledger(15, 50, seed=seed)
    _, (_, _, unpaid, bailout) = figures(ledger, {"cash_cuts": [{"fraction": "0.5"}]})
    cash = ledger.cash.assign(cash_minor=np.ceil(ledger.cash["cash_minor"] / 2).astype(int))
    halved = replace(ledger, cash=cash)
    assert unpaid == clear(halved, Policy()).currencies["XXX"].remaining_minor > 0
    rescue = clear(halved, parse_policy({"bailout": {"allowed": True}})).currencies["XXX"]
    assert (bailout, 0) == (rescue.injected_minor, rescue.remaining_minor)


def test_amounts_beyond_a_floats_precision_stay_exact():
    huge = 10**17 + 1
    ledger = ledger_of([("A", "B", huge)], {"A": huge})
    assert figures(ledger, {"failures": ["A"]})[1] == [1, huge, huge, 0]


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"failures": ["AA"]}, "no open liability names 'AA'. Did you mean 'A'"),
        ({"cash_cuts": [{"entity": "Z", "fraction": 1}]}, "names 'Z'"),
        ({"name": "no shock", "failures": ["A"]}, "Two scenarios are named"),
    ],
)
def test_refusals(scenario, message):
    with pytest.raises(InputError, match=message):
        figures(CHAIN, scenario)
