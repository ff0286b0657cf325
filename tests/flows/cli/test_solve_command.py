import json
from decimal import Decimal

import pytest

from flows.cli import main
from flows.text.summary import summary_text
from tests.support.builders import ledger_of, reference_data, run_clearing
from tests.support.plans import csv_rows, plan_of, trade_plan

HEADER = "id,debtor,creditor,amount\n"


def solve(tmp_path, rows, *flags):
    (tmp_path / "owed.csv").write_text(rows)
    return main(["solve", str(tmp_path / "owed.csv"), "--out", str(tmp_path / "plan"), *flags])


def test_files_go_to_files_with_no_server_and_no_prefect(tmp_path):
    (tmp_path / "owed.csv").write_text(HEADER + "1,A,B,5\n2,B,C,10\n3,C,A,20\n")
    done = run_clearing(
        *("solve", tmp_path / "owed.csv", "--out", tmp_path / "plan", "--start-date", "2030-01-07"),
        env={"CLEARING_HOME": str(tmp_path / "home"), "PYTHONPROFILEIMPORTTIME": "1"},
    )
    assert done.returncode == 0, done.stderr
    assert [list(row.values()) for row in csv_rows(tmp_path / "plan/payments.csv")] == [
        ["1", "2030-01-07", "B", "C", "XXX", "5.00"],
        ["1", "2030-01-07", "C", "A", "XXX", "10.00"],
        ["2", "2030-01-08", "C", "A", "XXX", "5.00"],
    ]
    assert "each net debtor is taken to bring its net debt" in done.stdout
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numba" in imported
    assert not imported & {"prefect", "cvxpy", "neo4j"}
    assert not (tmp_path / "home").exists()


@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        ("debtor,amount\nA,1\n", [], "creditor"),
        (HEADER + "1,A,B,5\n2,B,C,five\n", [], "row 3"),
        (HEADER + "1,A,B,-5\n", [], "row 2"),
        (HEADER + "1,A,A,5\n", [], "itself"),
        (HEADER + "1,A,B,5\n1,A,B,6\n", [], "row 3"),
        (HEADER + "1,A,B,9000000000000000\n2,A,C,9000000000000000\n", [], "limit"),
        (HEADER, [], "no open liability"),
        (HEADER + "1,A,B,5\n", ["--periods", "0"], "periods"),
        (HEADER + "1,A,B,5\n", ["--compression", "best"], "greedy"),
        (HEADER + "1,A,B,5\n", ["--cash", "nowhere.csv"], "nowhere.csv"),
        (HEADER + "1,A,B,5\n", ["--start-date", "31.03.2027"], "YYYY-MM-DD"),
        (HEADER + "1,A,B,5\n", ["cash.csv"], "Unexpected 'cash.csv'. Give it its flag"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(tmp_path, capsys, rows, flags, message):
    assert solve(tmp_path, rows, *flags) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert not printed.out
    assert not (tmp_path / "plan").exists()


def test_an_infeasible_policy_exits_3_and_writes_nothing(tmp_path, capsys):
    (tmp_path / "cash.csv").write_text("entity,cash\nA,1\n")
    (tmp_path / "policy.toml").write_text("[constraints]\nfull_clearance = true\n")
    flags = ["--cash", str(tmp_path / "cash.csv"), "--policy", str(tmp_path / "policy.toml")]
    assert solve(tmp_path, HEADER + "1,A,B,5\n", *flags) == 3
    assert "A is 4.00 short" in capsys.readouterr().err
    assert not (tmp_path / "plan").exists()


def test_the_summary_gives_each_figure():
    lines = [" ".join(line.split()) for line in summary_text(trade_plan().plan).splitlines()]
    assert lines[:9] == [
        "EUR: 5 liabilities among 4 parties",
        "gross 189.99",
        f"set off 90.00 47.4%, compression: {trade_plan().currencies['EUR'].compression}",
        "paid 85.00 in 3 payments",
        "period 1, 2030-01-07 50.00",
        "period 2, 2030-01-08 35.00",
        "remaining 14.99 on 2 pairs",
        "paid early 65.00 constraints.max_days_early limits it",
        "Short: Ann 5.00",
    ]


def test_a_name_cannot_steer_the_terminal():
    plan = plan_of(ledger_of([("\x1b[2JA", "B", 5)], {"B": 0}))
    assert "Short: '\\x1b[2JA' 0.05" in summary_text(plan.plan)


@pytest.mark.parametrize(
    ("case", "periods", "optimum", "simplex_payments"),
    [
        ("cases/hubs", 19, 60142357.37, 6171),
        ("cases/tight-cash", 19, 83978449.29, None),
        ("data/interbank-2016q1", 9, 11407801696, None),
    ],
)
def test_reference_cases_land_on_their_optima(tmp_path, case, periods, optimum, simplex_payments):
    files = [reference_data(case, "liabilities.csv"), "--cash", reference_data(case, "cash.csv")]
    flags = ["--out", tmp_path, "--periods", periods, "--compression", "none"]
    assert main(["solve", *map(str, files + flags)]) == 0
    (summary,) = json.loads((tmp_path / "summary.json").read_text())["currencies"].values()
    assert summary["lower_bound"] <= optimum * (1 + 1e-7)
    assert optimum * (1 - 1e-9) <= summary["objective"] <= optimum * (1 + 1e-4)
    payments = csv_rows(tmp_path / "payments.csv")
    assert sum(Decimal(row["amount"]) for row in payments) == Decimal(summary["paid"])
    assert simplex_payments is None or len(payments) <= 1.25 * simplex_payments
