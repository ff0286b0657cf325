"""What each of the keys does, on ledgers that can be worked out by hand."""

from dataclasses import replace

import pandas as pd
import pytest

from flows.service.new_book import treasury_policy
from flows.text.summary import summary_text
from graphops.errors import InfeasibleError, InputError, VerificationError
from graphops.instalments import payment_shares, stranded
from graphops.netting_terms import Netting
from graphops.verify import VerifiedPlan
from optim.discrete import search
from tests.support.builders import ledger_of
from tests.support.invoice_program import invoice_ledger
from tests.support.netting import THREE_CURRENCIES, group_of, netted
from tests.support.plans import plan_of

WHOLE = {"whole_invoices": True}
LEAST = {"min_transfer": [{"amount": 5}]}


def due(day, **more):
    return {"due_date": pd.Timestamp(f"2030-{day}"), **more}


def column(verified, name):
    return verified.statement.sort_values("id")[name].tolist()


def large_then_small():
    """A has 5.00, and 8.00 more from period 2. Its oldest invoice is out of its reach."""
    debts = [("A", "B", x, due(f"01-0{day}")) for day, x in enumerate((9000, 800, 300, 200), 1)]
    return ledger_of(debts, {"A": 500}, [("A", 2, 800)])


def test_a_large_invoice_blocks_no_small_ones_and_is_named():
    verified = plan_of(large_then_small(), constraints=WHOLE)
    assert payment_shares(verified.plan) == ([["L2", "L3"], ["L1"]], [[300, 200], [800]])
    assert "Too large to be paid whole in this plan: L0 (A to B) 90.00\n" in summary_text(
        verified.plan
    )


@pytest.mark.parametrize("more", [{}, {"costs": {"per_transfer": 1}}])
def test_a_debt_that_dwarfs_the_gap_leaves_no_small_one_unpaid_for_nothing(more):
    debts = [("A", "B", x, due(f"01-0{day}")) for day, x in enumerate((10**11, 50_00, 30_00), 1)]
    verified = plan_of(ledger_of(debts, {"A": 100_00}), constraints=WHOLE, **more)
    assert column(verified, "period") == [0, 1, 1]


def test_a_large_ledger_leaves_no_invoice_that_the_closing_cash_could_pay(monkeypatch):
    for name in ("_CHAINS", "_SMALL"):
        monkeypatch.setattr(search, name, 1)
    plan = plan_of(invoice_ledger(150, 500, 1500), constraints=WHOLE, periods=1).plan
    spent = plan.payments.groupby("debtor")["amount_minor"].sum()
    idle = plan.positions.set_index("entity")["cash_minor"].sub(spent, fill_value=0)
    left = plan.statement[plan.statement["remaining_minor"] > 0]
    assert len(left) > 100
    assert (left["remaining_minor"] > left["debtor"].map(idle)).all()


def test_a_least_transfer_costs_little_where_transfers_are_large():
    rules = {"min_transfer": [{"amount": 1000}]}
    verified = plan_of(invoice_ledger(10, 40, 4000), constraints=rules, compression="none")
    assert verified.currencies["EUR"].status == "optimal"


def test_the_monthly_policy_pays_the_most_of_what_is_due_later_in_the_month():
    debts = [("A", "B", x, due("01-30")) for x in (500_00, 440_00, 450_00)]
    policy = treasury_policy(monthly=True).model_dump(exclude={"start_date"})
    verified = plan_of(ledger_of(debts, {"A": 1000_00}), **policy)
    assert column(verified, "period") == [0, 1, 1]


def test_of_equal_invoices_the_marked_one_goes_first_and_then_the_one_due_earlier():
    debts = [
        ("A", x, 100, due(day)) for x, day in zip("BCD", ("03-01", "02-01", "01-20"), strict=True)
    ]
    debts.append(("A", "E", 100, due("04-01", pay_first=True)))
    ledger = ledger_of([*debts, ("A", "F", 1000)], {"A": 150}, [("A", 2, 100), ("A", 3, 100)])
    assert column(plan_of(ledger, constraints=WHOLE), "period") == [0, 3, 2, 1, 0]


def test_what_set_off_leaves_is_paid_whole():
    ledger = ledger_of([("A", "B", 1000), ("B", "A", 300)], {"A": 700})
    assert column(plan_of(ledger, constraints=WHOLE), "paid_minor") == [700, 0]


def test_a_fee_batches_invoices_and_the_summary_says_what_that_saves():
    debts = [("A", "B", 1000_00, due(day)) for day in ("01-08", "01-09")] + [("A", "C", 5)]
    costs = {"liability": 0.001, "lateness": 1, "per_transfer": 20}
    ledger = ledger_of(debts, {"A": 9000_00})
    verified = plan_of(ledger, costs=costs, constraints={"max_days_early": 1})
    assert verified.payments[["period", "amount_minor"]].to_numpy().tolist() == [[2, 2000_00]]
    text = summary_text(verified.plan)
    assert "which costs 63.00 with its 3 fees: 39.00 less (61.9%)" in text
    assert "Not worth a transfer's fee: L2 (A to C) 0.05" in text


def test_a_buffer_on_assumed_cash_is_named_as_the_cause():
    verified = plan_of(ledger_of([("A", "B", 100)]), constraints=WHOLE | {"cash_fraction": 0.9})
    assert "Give the balances, or drop that key." in summary_text(verified.plan)


def test_a_least_transfer_strands_only_what_is_due():
    debts = [("A", "B", 300, due("01-01")), ("A", "C", 300, due("06-01")), ("A", "D", 500)]
    verified = plan_of(ledger_of(debts, {"A": 9000}), constraints=LEAST)
    assert column(verified, "obstacle") == ["below-min-transfer", "below-min-transfer", ""]
    assert [(x.creditor, x.amount_minor) for x in stranded(verified)] == [("B", 300)]


def test_a_fee_strands_only_what_is_overdue_and_no_later_day_would_send():
    debts = [("A", "B", 900, due("01-01")), ("A", "C", 900, due("01-15")), ("A", "D", 900_00)]
    policy = treasury_policy().model_dump(exclude_defaults=True)
    verified = plan_of(ledger_of(debts, {"A": 9000_00}), periods=10, **policy)
    assert column(verified, "obstacle") == ["not-worth-fee", "not-worth-fee", ""]
    (doubt,) = stranded(verified)
    assert "'B' 9.00 EUR that is due, on 'L0', but is not worth a transfer's fee" in doubt.detail


@pytest.mark.parametrize("mode", ["pairs", "centre"])
@pytest.mark.parametrize("due_by", ["month-end", "2030-01-31"])
def test_what_is_due_after_the_cut_off_is_left_out_of_everything(due_by, mode):
    ledger = ledger_of(
        [("A", "B", 500, due("01-31")), ("B", "A", 200, due("02-01")), ("B", "C", 50)]
    )
    rules = {"due_by": due_by, "full_clearance": True}
    verified = plan_of(ledger, constraints=rules, settlement={"mode": mode})
    assert column(verified, "paid_minor") == [500, 0, 50]


@pytest.mark.parametrize("compression", ["greedy", "optimal", "joint"])
def test_a_gross_party_is_paid_and_never_set_off(compression):
    debts = [("A", "G", 500), ("G", "A", 200), ("A", "B", 70), ("B", "A", 30)]
    ledger = replace(ledger_of(debts, {"A": 1000}), netting=Netting(rules={"G": "gross"}))
    verified = plan_of(ledger, compression=compression)
    assert column(verified, "set_off_minor") == [0, 0, 30, 30]
    assert column(verified, "paid_minor") == [500, 200, 40, 0]


def test_a_gross_party_stays_out_of_the_nets_with_rates_and_a_cut_off():
    debts = [*THREE_CURRENCIES, ("SA", "UK", 100_00, "ZAR"), ("FR", "UK", 7, "EUR", due("02-01"))]
    rules = WHOLE | {"due_by": "month-end"}
    verified = netted(group_of(debts, rules={"SA": "gross"}), constraints=rules)
    transfers = verified.transfers
    assert transfers["direct"].equals(transfers[["payer", "payee"]].eq("SA").any(axis=1))
    assert not verified.statement["set_off_minor"].any()
    assert column(verified, "remaining_minor") == [0] * 6 + [7]


def test_whole_invoices_meet_due_dates_that_their_order_would_miss():
    debts = [("A", "B", 900, due("06-01", pay_first=True)), ("A", "B", 100, due("01-07"))]
    verified = plan_of(ledger_of(debts, {"A": 100}), constraints=WHOLE | {"due_dates": True})
    assert column(verified, "period") == [0, 1]


def test_the_message_says_whether_no_plan_exists_or_none_was_found(monkeypatch):
    ledger = ledger_of([("A", "B", 1000), ("B", "A", 1000)], {"A": 600, "B": 600})
    settings = {"compression": "none", "constraints": WHOLE | {"full_clearance": True}}
    with pytest.raises(InfeasibleError, match=r"none exists(.|\n)*Drop constraints.whole_invoices"):
        plan_of(ledger, **settings)
    monkeypatch.setattr(search, "_SMALL", 0)
    monkeypatch.setattr(search, "_LAST_RESORT", 0)
    with pytest.raises(InfeasibleError, match="was found, though one may exist"):
        plan_of(ledger, **settings)


def test_only_a_remedy_that_was_tried_with_whole_invoices_is_said_to_mend_them():
    debts = [("A", "B", 100, due("03-29")), ("B", "A", 100, due("01-07"))]
    ledger = ledger_of([*debts, ("A", "C", 100, due("01-08"))], {"B": 100})
    rules = WHOLE | {"due_dates": True}
    with pytest.raises(InfeasibleError) as raised:
        plan_of(ledger, constraints=rules)
    untried, tried = str(raised.value).split("Any one of these would mend it:")
    assert "would mend the divisible plan:\n  Bring in the 1.00 that is lacking.\n" in untried
    assert tried.strip() == 'Set nothing off: compression = "none".'
    assert column(plan_of(ledger, constraints=rules, compression="none"), "period") == [0, 1, 2]


@pytest.mark.parametrize("demand", [{"full_clearance": True}, {"deadlines": [{"period": 2}]}])
def test_a_demanded_payment_is_not_put_off_for_being_too_small(demand):
    with pytest.raises(InfeasibleError, match="none exists"):
        plan_of(ledger_of([("A", "B", 300)], {"A": 900}), constraints=LEAST | demand)


def test_a_time_limit_gives_a_plan_that_holds():
    verified = plan_of(invoice_ledger(10, 30, 300), constraints=WHOLE, time_limit=1e-3)
    assert verified.currencies["EUR"].status == "time_limit"
    assert verified.currencies["EUR"].paid_minor


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"constraints": WHOLE, "compression": "joint"}, "set-off is fixed first"),
        ({"constraints": LEAST, "bailout": {"allowed": True}}, "does not take a bailout"),
        ({"costs": {"per_transfer": 1}, "settlement": {"mode": "centre"}}, "the parties' nets"),
        ({"constraints": {"due_by": "friday"}}, "due_by: give a date"),
        ({"constraints": {"due_by": 0}}, "due_by: give a date"),
        ({"constraints": {"min_transfer": [{"amount": 1, "currency": "EUE"}]}}, "mean 'EUR'"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        plan_of(large_then_small(), **settings)


def with_rules(plan, section="constraints", **values):
    changed = getattr(plan.policy, section).model_validate(values)
    return replace(plan, policy=plan.policy.model_copy(update={section: changed}))


@pytest.mark.parametrize(
    ("forge", "fault"),
    [
        (lambda plan: with_rules(plan, **WHOLE, min_transfer=[{"amount": 6}]), "below the least"),
        (lambda plan: with_rules(plan, **WHOLE, due_by="2030-01-03"), "'L3' is due after"),
        (lambda plan: with_rules(plan, "costs", per_transfer=1), "has the objective"),
        (lambda plan: with_rules(plan), "out of turn"),
        (lambda plan: replace(plan, statement=plan.statement.drop(columns="period")), "not say"),
        (
            lambda plan: replace(plan, statement=plan.statement.assign(period=[0, 1, 2, 2])),
            "period 1 differs from its invoices",
        ),
        (
            lambda plan: replace(
                plan,
                statement=plan.statement.assign(
                    paid_minor=[1, 799, 300, 200], remaining_minor=[8999, 1, 0, 0]
                ),
            ),
            "'L0' is paid in part",
        ),
    ],
)
def test_the_verifier_checks_each_rule_and_cost(forge, fault):
    verified = plan_of(large_then_small(), constraints=WHOLE)
    with pytest.raises(VerificationError, match=fault):
        VerifiedPlan(forge(verified.plan), verified.ledger)


def test_the_verifier_refuses_a_gross_partys_set_off():
    verified = plan_of(ledger_of([("A", "G", 500), ("G", "A", 200)]))
    with pytest.raises(VerificationError, match="'G' is gross"):
        VerifiedPlan(verified.plan, replace(verified.ledger, netting=Netting(rules={"G": "gross"})))
