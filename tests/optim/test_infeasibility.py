import pandas as pd
import pytest

from graphops.policy import parse_policy
from graphops.synthetic import paper_ledger, random_ledger
from optim.infeasibility import explain
from optim.options import SolveOptions
from tests.optim.model.planning import plan_for, refusal, summary_of
from tests.support.builders import ledger_of, network_of

DEBTS = [("Up", "E17", 300_000), ("E17", "Z", 400_000, {"due_date": pd.Timestamp("2030-01-08")})]
CASH = {"Up": 250_000, "E17": 29_590}
DEADLINE = {"deadlines": [{"period": 3, "debtor": "E17"}]}


@pytest.mark.parametrize(
    ("rules", "fault"),
    [
        (DEADLINE, "E17 is 1,204.10 short of its deadline in period 3."),
        ({"due_dates": True}, "E17 is 1,204.10 short of its invoices due in period 2."),
        ({"full_clearance": True}, "Up is 500.00 short of full clearance in period 4."),
        (
            {"milestones": [{"period": 1, "remaining_fraction": 0.75}]},
            "E17 is 704.10 short of the milestone in period 1.",
        ),
        (
            {"min_cash": [{"entity": "Z", "amount": 300}]},
            "Z is 4.10 short of its cash minimum in period 1.",
        ),
        (
            DEADLINE | {"min_cash": [{"entity": "E17", "amount": 100}]},
            "E17 is 1,304.10 short of its deadline in period 3 (it must keep 100.00).",
        ),
        (
            {"deadlines": [{"period": 1, "debtor": "Up"}], "cash_fraction": 0.5},
            "Up is 3,500.00 short of its deadline in period 1 "
            "(it may spend only 50% of its cash in a period).",
        ),
        (
            DEADLINE | {"max_payments": [{"amount": 1000}]},
            "E17 cannot pay Z enough for its deadline in period 3: the payment maximum leaves it "
            "1,000.00 short. A maximum of 1,333.34 would do.",
        ),
    ],
)
def test_the_message_names_the_rule_the_entity_and_the_amount(rules, fault):
    message = refusal(ledger_of(DEBTS, CASH), periods=4, constraints=rules)
    assert f"\n  {fault}" in message


def test_the_amount_named_is_exactly_what_mends_it():
    plan = plan_for(ledger_of(DEBTS, CASH | {"E17": 29_590 + 120_410}), constraints=DEADLINE)
    assert summary_of(plan).remaining_minor == 50_000
    short = ledger_of(DEBTS, CASH | {"E17": 29_590 + 120_409})
    assert "E17 is 0.01 short" in refusal(short, constraints=DEADLINE)


def test_an_outflow_that_cannot_be_met():
    message = refusal(ledger_of(DEBTS, CASH, [("Z", 2, -300_000)]), periods=3)
    assert "Z is 2,704.10 short of its outside payments in period 2." in message


def test_an_entity_that_fails_two_rules_is_told_of_both():
    ledger = ledger_of([("A", "B", 300), ("A", "C", 500)], {"A": 100})
    rules = {"deadlines": [{"period": 1, "creditor": "B"}], "full_clearance": True}
    assert (
        "A is 2.00 short of its deadline in period 1, "
        "and a further 5.00 short of full clearance in period 2."
    ) in refusal(ledger, periods=2, constraints=rules)


def test_rules_that_no_cash_can_reconcile():
    ledger = ledger_of([("A", "B", 1000), ("A", "C", 1000)], {"A": 5000})
    rules = {
        "pro_rata": True,
        "deadlines": [{"period": 2, "creditor": "B"}],
        "max_payments": [{"creditor": "C", "amount": 2}],
        "cash_fraction": 0.9,
    }
    assert refusal(ledger, periods=2, constraints=rules).splitlines()[1:] == [
        "  A cannot pay pro rata: B must get 100.0% of its claim for its deadline in period 2, "
        "but the payment maximum lets C get only 40.0%.",
        "Any one of these would mend it:",
        "  Drop or loosen constraints.deadlines.",
        "  Drop or loosen constraints.max_payments.",
        "  Drop or loosen constraints.pro_rata.",
    ]


def test_a_rule_that_only_fractions_of_a_unit_could_meet():
    rules = {"full_clearance": True, "cash_fraction": 0.49}
    message = refusal(ledger_of([("A", "B", 6)], {"A": 7}), periods=3, constraints=rules)
    assert "A is 0.01 short of full clearance" in message


def test_the_papers_example_needs_a_fourth_period():
    message = refusal(paper_ledger("clearing"), periods=3, constraints={"full_clearance": True})
    assert "short of full clearance in period 3" in message
    assert "Allow 4 periods." in message


def test_a_large_network_is_explained_without_a_solver():
    network = network_of(random_ledger(4000, 20_000, "starved"))
    policy = parse_policy({"periods": 60, "constraints": {"full_clearance": True}})
    lines = str(explain(network, policy, SolveOptions())).splitlines()
    worst = network.net_worth.argmin()
    amount = f"{-network.net_worth[worst] / 100:,.2f}"
    assert lines[1].startswith(f"  {network.entities[worst]} is at least {amount} short of full")
    assert lines[11:] == [f"  ... and {(network.net_worth < 0).sum() - 10:,} more."]


def test_a_name_cannot_forge_a_line():
    ledger = ledger_of([("A\n\x1b[2J", "B", 100)], {"B": 0})
    assert r"'A\n\x1b[2J' is 1.00 short" in refusal(ledger, constraints={"full_clearance": True})
