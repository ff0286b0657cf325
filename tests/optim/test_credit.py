"""Overdrafts, credit lines and their price."""

from dataclasses import replace

import pytest

from graphops.policy import Policy
from graphops.shocks import Shocks
from optim.analysis.stress import stress_test
from optim.objectives import overdrafts
from tests.optim.model.planning import paid, plan_for, refusal, summary_of
from tests.support.builders import dated_ledger, ledger_of


@pytest.mark.parametrize("solver", ["auto", "cvxpy", "admm", "pro-rata"])
def test_cash_may_fall_to_minus_the_line(solver):
    ledger = ledger_of([("A", "B", 100)], {"A": -10}, lines={"A": 70})
    plan = plan_for(ledger, solver=solver, periods=2)
    assert (paid(plan, "A", "B"), summary_of(plan).drawn_minor) == ([60, 0], 70)


@pytest.mark.parametrize("solver", ["auto", "cvxpy"])
@pytest.mark.parametrize(("price", "payment", "cost"), [(0.5, 100, 1.7), (2, 30, 2.4)])
def test_credit_is_drawn_only_where_it_saves_more_than_its_price(solver, price, payment, cost):
    ledger = ledger_of([("A", "B", 100)], {"A": 30}, lines={"A": 500})
    summary = summary_of(plan_for(ledger, solver=solver, periods=2, costs={"credit": price}))
    assert (summary.paid_minor, summary.objective) == (payment, pytest.approx(cost))
    assert (summary.status, summary.bound_proof) == ("optimal", "prices")


@pytest.mark.parametrize("compression", ["optimal", "joint"])
@pytest.mark.parametrize(("receipt", "payments"), [(30, [0, 0]), (70, [0, 30])])
def test_a_party_below_its_line_pays_nothing_until_it_is_back(compression, receipt, payments):
    debts = [("X", "A", receipt), ("A", "B", 100), ("B", "A", 5), ("Y", "Z", 9)]
    ledger = ledger_of(debts, {"X": 70, "A": -50, "Y": 9}, lines={"A": 10})
    plan = plan_for(ledger, compression=compression, periods=2)
    assert (paid(plan, "A", "B"), paid(plan, "Y", "Z")) == (payments, [9, 0])
    assert (summary_of(plan).set_off_minor, summary_of(plan).status) == (10, "optimal")


def test_the_first_joint_plan_of_the_search_beats_two_steps(monkeypatch):
    # A large ledger gets no branching. Claims that are set off must not count as cash that is back.
    monkeypatch.setattr(overdrafts, "_SEARCH_CELLS", 0)
    ledger = dated_ledger(2000)
    cash = ledger.cash["cash_minor"].mask(ledger.cash.index % 40 == 0, -50_000)
    ledger = replace(ledger, cash=ledger.cash.assign(cash_minor=cash))
    joint, two_steps = (summary_of(plan_for(ledger, compression=c)) for c in ("joint", "optimal"))
    assert joint.objective < two_steps.objective


def test_a_refusal_names_the_overdraft():
    ledger = ledger_of([("A", "B", 100)], {"A": -50}, lines={"A": 10})
    message = refusal(ledger, periods=1, constraints={"full_clearance": True})
    assert "A is 1.40 short of full clearance in period 1 (it opens 0.40 below its" in message


def test_a_stress_test_counts_the_line_and_the_overdraft():
    ledger = ledger_of([("A", "B", 100), ("B", "C", 50)], {"A": 60, "B": -80}, lines={"A": 40})
    cut = {"name": "cut", "cash_cuts": [{"entity": "A", "fraction": "0.5"}]}
    scenarios = stress_test(ledger, Shocks(scenarios=[cut]), Policy()).scenarios
    assert scenarios[["unpaid_minor", "bailout_minor"]].values.tolist() == [[30, 30], [80, 60]]
