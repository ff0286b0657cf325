import json
import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from graphops.files.policy_file import read_policy
from graphops.files.summary_file import summary_json
from graphops.files.write import write_plan_folder
from graphops.instalments import instalments
from tests.support.builders import ledger_of
from tests.support.plans import AWKWARD_NAMES, awkward_plan, csv_rows, plan_of, trade_plan


def test_the_tables_have_the_contracts_columns_and_plain_amounts(tmp_path, caplog):
    write_plan_folder(trade_plan(), tmp_path)
    assert (tmp_path / "statement.csv").read_text().splitlines() == [
        "id,debtor,creditor,currency,amount,set_off,paid,remaining",
        "A-early,Ann,Bob,EUR,60.00,30.00,30.00,0.00",
        "A-late,Ann,Bob,EUR,40.00,0.00,35.00,5.00",
        "B-1,Bob,Cy,EUR,50.00,30.00,20.00,0.00",
        "C-1,Cy,Ann,EUR,30.00,30.00,0.00,0.00",
        "C-held,Cy,Dee,EUR,9.99,0.00,0.00,9.99",
        "D-1,Dee,Ann,JPY,1200,0,1200,0",
    ]
    assert (tmp_path / "payments.csv").read_text().splitlines() == [
        "period,date,debtor,creditor,currency,amount",
        "1,2030-01-07,Ann,Bob,EUR,50.00",
        "2,2030-01-08,Ann,Bob,EUR,15.00",
        "2,2030-01-08,Bob,Cy,EUR,20.00",
        "1,2030-01-07,Dee,Ann,JPY,1200",
    ]
    assert not caplog.records


def test_the_summary_has_the_contracts_keys(tmp_path):
    write_plan_folder(trade_plan(), tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    euros = summary["currencies"]["EUR"]
    assert summary["format"] == 1
    assert summary["dates"] == ["2030-01-07", "2030-01-08", "2030-01-09"]
    assert [euros[key] for key in ("gross", "set_off", "paid", "remaining", "non_cleared")] == [
        *("189.99", "90.00", "85.00", "14.99", 2)
    ]
    assert euros["status"] == "optimal"
    assert euros["lower_bound"] <= euros["objective"] == pytest.approx(90 + 40 + 5 + 5)
    assert euros["seconds"].keys() == {"compress", "schedule"}


def test_a_missing_bound_is_null_since_json_has_no_infinity():
    plan = trade_plan().plan
    unbounded = {"EUR": replace(plan.currencies["EUR"], lower_bound=-math.inf)}
    euros = json.loads(summary_json(replace(plan, currencies=unbounded)))["currencies"]["EUR"]
    assert (euros["lower_bound"], euros["gap"]) == (None, 1)


def test_the_policy_and_injections_are_there_for_an_auditor(tmp_path):
    verified = plan_of(
        ledger_of([("A", "B", 500)], {"A": 200}),
        bailout={"allowed": True},
        calendar={"time_zone": "Europe/Berlin", "holidays": ["TARGET"]},
        constraints={"min_cash": [{"entity": "A", "amount": "0.10"}], "full_clearance": True},
        time_limit=30,
    )
    write_plan_folder(verified, tmp_path)
    assert read_policy(tmp_path / "policy.toml") == verified.plan.policy
    injections = csv_rows(tmp_path / "injections.csv")
    assert {row["entity"] for row in injections} == {"A"}
    assert sum(int(row["amount"].replace(".", "")) for row in injections) == 310


def test_names_stay_as_typed_and_formulas_are_warned_of(tmp_path, caplog):
    write_plan_folder(awkward_plan(), tmp_path)
    assert {row["debtor"] for row in csv_rows(tmp_path / "statement.csv")} == set(AWKWARD_NAMES)
    assert {row["entity"] for row in csv_rows(tmp_path / "positions.csv")} == set(AWKWARD_NAMES)
    (warning,) = caplog.messages
    assert "'=1+1'" in warning


@pytest.mark.parametrize("seed", range(5))
def test_instalments_add_up_both_ways_and_pay_no_invoice_before_it_arises(seed):
    random = np.random.default_rng(seed)
    debts = []
    for _ in range(40):
        more = {"arrival_period": random.integers(0, 4), "hold": random.random() < 0.1}
        debts.append((*random.permutation(list("ABCD"))[:2], random.integers(1, 500), more))
    verified = plan_of(ledger_of(debts, dict.fromkeys("ABCD", 400)), periods=5)
    plan, arrival = verified.plan, verified.ledger.liabilities.set_index("id")["arrival_period"]
    by_invoice, by_payment = Counter(), Counter()
    for payment_row, invoice_row, amount in instalments(plan).itertuples(index=False):
        payment, invoice = plan.payments.iloc[payment_row], plan.statement.iloc[invoice_row]
        assert (payment.debtor, payment.creditor) == (invoice.debtor, invoice.creditor)
        assert payment.period >= arrival[invoice.id]
        by_invoice[invoice_row] += amount
        by_payment[payment_row] += amount
    assert by_payment == Counter(dict(enumerate(plan.payments["amount_minor"])))
    assert by_invoice == Counter(dict(enumerate(plan.statement["paid_minor"])))
    assert len(by_invoice) > 10
