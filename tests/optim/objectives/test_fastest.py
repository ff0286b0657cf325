import pytest

from graphops.synthetic import paper_ledger
from tests.optim.model.planning import injections, paid, plan_for, refusal, summary_of
from tests.support.builders import ledger_of

CHAIN = ledger_of([(f"E{link}", f"E{link + 1}", 100) for link in range(7)], {"E0": 100})
CYCLE = [("A", "B", 500), ("B", "A", 500)]


def periods_to_clear(ledger, **settings):
    summary = summary_of(plan_for(ledger, objective="fastest", **settings))
    assert (summary.status, summary.remaining_minor) == ("optimal", 0)
    assert summary.lower_bound == summary.objective
    return summary.objective


def test_the_papers_example_clears_in_four_periods():
    assert periods_to_clear(paper_ledger("clearing"), periods=9) == 4


@pytest.mark.parametrize("periods", [1, 3, 7, 20])
def test_the_first_guess_does_not_matter(periods):
    assert periods_to_clear(CHAIN, periods=periods) == 7


def test_it_beats_the_plan_of_least_liability():
    debts = [("A", "B", 100, {"weight": 9.0}), ("A", "C", 100), ("C", "D", 100), ("D", "E", 100)]
    ledger = ledger_of(debts, {"A": 100}, [("A", 2, 100)])
    assert paid(plan_for(ledger, periods=4), "D", "E") == [0, 0, 0, 100]
    assert periods_to_clear(ledger, periods=4) == 3


def test_it_waits_for_future_cash_and_liabilities():
    assert periods_to_clear(ledger_of(CYCLE, {"A": 0}, [("B", 30, 500)]), periods=2) == 31
    late = ledger_of([("A", "B", 5, {"arrival_period": 12})], {"A": 5})
    assert periods_to_clear(late, periods=2) == 12


def test_an_outflow_after_the_plan_ends_does_not_hide_the_answer():
    ledger = ledger_of(CYCLE, {"A": 200}, [("A", 8, -900)])
    assert periods_to_clear(ledger, periods=1) == 6


def test_set_off_alone_takes_no_period():
    assert periods_to_clear(ledger_of(CYCLE), compression="optimal") == 0


def test_a_bailout_buys_time():
    bailout = {"allowed": True, "budgets": [{"amount": 1.5}]}
    plan = plan_for(CHAIN, objective="fastest", bailout=bailout)
    assert summary_of(plan).objective == 4
    assert sum(amount for *_, amount in injections(plan)) == 100


def test_costs_break_ties():
    ledger = ledger_of([("A", "B", 600), ("B", "C", 100), ("X", "Y", 600)], {"A": 600, "X": 600})
    plan = plan_for(ledger, objective="fastest", periods=2, costs={"piecewise_constant": 5})
    assert paid(plan, "X", "Y") == [300, 300]


@pytest.mark.parametrize(
    ("debts", "cash", "rules", "reason"),
    [
        ([("A", "B", 500)], 380, {}, "A is 1.20 short even if it is paid all it is owed."),
        ([("A", "B", 500)], 500, {"cash_fraction": 0.5}, "A is 0.01 short"),
        ([("A", "B", 500)], 500, {"max_payments": [{"amount": 0}]}, "payment maximum is 0"),
        (CYCLE, 0, {}, "A owes 5.00 in a cycle in which nobody has cash to spare"),
        (CYCLE, 100, {"min_cash": [{"entity": "A", "amount": 1}]}, "B owes 5.00 in a cycle"),
    ],
)
def test_never(debts, cash, rules, reason):
    message = refusal(ledger_of(debts, {"A": cash}), objective="fastest", constraints=rules)
    assert message.startswith("The debts in EUR can never all be cleared")
    assert reason in message


def test_not_yet():
    ledger = ledger_of([("A", "B", 900), ("B", "A", 900)], {"A": 1})
    message = refusal(ledger, objective="fastest")
    assert "within 1,000 periods" in message
    assert "at least 1,800 periods" in message
    assert "never" not in message


def test_a_rule_that_fails_anyway_is_explained():
    rules = {"deadlines": [{"period": 3, "debtor": "E5"}]}
    message = refusal(CHAIN, objective="fastest", periods=2, constraints=rules)
    assert "E5 is 1.00 short of its deadline in period 3." in message
