import numpy as np

from graphops.synthetic import paper_ledger
from tests.optim.model.planning import injections, paid, plan_for, refusal, summary_of
from tests.support.builders import ledger_of, network_of

ALLOWED = {"allowed": True}
CHAIN = ledger_of([("A", "B", 500), ("B", "C", 500), ("C", "D", 800)], {"A": 400})


def budget(amount):
    return ALLOWED | {"budgets": [{"amount": amount}]}


def test_nothing_is_injected_when_nothing_is_needed():
    ledger = ledger_of([("A", "B", 500), ("B", "C", 500)], {"A": 500})
    plan = plan_for(ledger, periods=2, bailout=ALLOWED)
    assert (injections(plan), summary_of(plan).remaining_minor) == ([], 0)


def test_with_time_only_negative_net_worth_is_made_up():
    plan = plan_for(CHAIN, periods=3, bailout=ALLOWED)
    assert injections(plan) == [("A", 1, 100), ("C", 1, 300)]
    assert (summary_of(plan).remaining_minor, summary_of(plan).status) == (0, "optimal")


def test_a_short_horizon_costs_more():
    plan = plan_for(CHAIN, periods=1, bailout=ALLOWED)
    assert injections(plan) == [("A", 1, 100), ("B", 1, 500), ("C", 1, 800)]


def test_a_rule_that_demands_less_than_everything_needs_less():
    rules = {"deadlines": [{"period": 2, "debtor": "B"}]}
    plan = plan_for(CHAIN, periods=3, constraints=rules, bailout=ALLOWED)
    assert summary_of(plan).injected_minor == 100
    assert sum(paid(plan, "C", "D")) == 500


def test_cash_comes_no_sooner_than_it_is_needed():
    ledger = ledger_of([("A", "B", 500, {"arrival_period": 3})], {"A": 100}, [("B", 2, -50)])
    plan = plan_for(ledger, periods=4, bailout=ALLOWED)
    assert injections(plan) == [("B", 2, 50), ("A", 3, 400)]


def test_a_small_budget_goes_where_it_clears_most():
    ledger = ledger_of(
        [("A", "B", 500), ("B", "C", 500), ("X", "Y", 500, {"weight": 9.0})], {"A": 0}
    )
    plan = plan_for(ledger, periods=2, bailout=budget(2))
    assert injections(plan) == [("A", 1, 200)]
    assert summary_of(plan).remaining_minor == 1100


def test_cash_that_could_not_be_paid_on_is_not_injected():
    rules = {"max_payments": [{"amount": 1}]}
    ledger = ledger_of([("A", "B", 500)], {"A": 50})
    plan = plan_for(ledger, periods=2, constraints=rules, bailout=ALLOWED)
    assert injections(plan) == [("A", 1, 50), ("A", 2, 100)]


def test_a_budget_too_small_for_a_hard_rule_names_the_one_that_would_do():
    message = refusal(CHAIN, periods=3, constraints={"full_clearance": True}, bailout=budget(3))
    assert "Raise bailout.budgets from 3.00 to 4.00." in message


def test_an_entity_whose_debts_were_all_set_off_can_still_be_short():
    ledger = ledger_of([("A", "B", 500), ("B", "A", 500)], {"A": 20}, [("A", 2, -70)])
    plan = plan_for(ledger, periods=2, compression="optimal", bailout=ALLOWED)
    assert injections(plan) == [("A", 2, 50)]


def test_the_papers_insolvent_entities_need_their_negative_net_worth():
    ledger = paper_ledger("reduction")
    plan = plan_for(ledger, periods=6, bailout=ALLOWED)
    assert plan.injections["entity"].nunique() == 49
    assert summary_of(plan).injected_minor == -np.minimum(network_of(ledger).net_worth, 0).sum()
