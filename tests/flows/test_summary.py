from dataclasses import replace

import pytest

from flows.text.summary import summary_text
from graphops.errors import VerificationError
from graphops.verify import VerifiedPlan
from tests.support.builders import ledger_of
from tests.support.plans import plan_of

TRIANGLE = [("A", "B", 5_00), ("B", "C", 10_00), ("C", "A", 20_00)]


def text_of(debts, cash=None, **settings):
    return summary_text(plan_of(ledger_of(debts, cash), **settings).plan)


def test_the_floor_is_the_sum_of_the_net_debts():
    assert "leaves 20.00. If it could create new debts, its floor would be 15.00" in text_of(
        TRIANGLE
    )
    assert "leaves 2.00, which is its floor" in text_of([("A", "B", 5_00), ("B", "A", 3_00)])


def test_the_verifier_checks_the_floor_and_fills_in_a_missing_one():
    verified = plan_of(ledger_of(TRIANGLE))

    def with_floor(floor):
        summary = replace(verified.currencies["EUR"], floor_minor=floor)
        return VerifiedPlan(replace(verified.plan, currencies={"EUR": summary}), verified.ledger)

    assert with_floor(None).currencies["EUR"].floor_minor == 15_00
    with pytest.raises(VerificationError, match="floor_minor 1499"):
        with_floor(14_99)


@pytest.mark.parametrize("waits", [{"hold": True}, {"arrival_period": 9}])
def test_what_nobody_can_pay_remains_under_the_baseline_too(waits):
    text = text_of([("A", "B", 10_00), ("A", "C", 40_00, waits)], {"A": 100_00})
    assert "pro rata, which leaves 40.00: the same liability" in text


def test_joint_is_named_only_where_it_may_help():
    debts = [("A", "B", 10), ("B", "A", 4), ("B", "C", 6), ("C", "D", 6)]
    assert '"joint" may leave less' in text_of(debts, {"A": 0})
    assert "joint" not in text_of(debts, {"A": 6})
    assert "joint" not in text_of(debts[:2], {"A": 0})
    assert "may leave less" not in text_of(debts, {"A": 0}, compression="joint")
    assert "joint" not in text_of(debts, {"A": 0}, constraints={"pro_rata": True})


def test_it_says_which_priorities_did_not_count():
    debts = [("A", "B", 100, {"weight": 10.0}), ("A", "B", 900)]
    assert "weight" not in text_of(debts)
    assert "In 1 pair, invoices count with their mean weight" in text_of(debts, solver="pro-rata")
    assert "plan goes by weight" in text_of([("A", "B", 1), ("A", "C", 1, {"seniority": 2})])
