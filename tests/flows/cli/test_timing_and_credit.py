"""Due dates, credit and proofs, as the commands show them."""

import json

import pandas as pd
import pytest

from flows.cli import main

DEBTS = """\
id,debtor,creditor,amount,currency,due_date,pay_first
1,A,B,100.00,EUR,2030-01-02,
2,A,B,50.00,EUR,2030-03-29,yes
3,Low,B,40.00,EUR,2030-01-08,
4,B,A,10.00,EUR,2030-03-29,
"""
CASH = "entity,cash,currency,credit_line\nA,-20.00,EUR,100.00\nLow,{low},EUR,\n"
FILES = ["debts.csv", "--cash", "cash.csv"]
START = ["--start-date", "2030-01-07", "--periods", "1"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "debts.csv").write_text(DEBTS)
    (tmp_path / "cash.csv").write_text(CASH.format(low="0"))

    def run(*arguments, code=0):
        assert main(list(arguments)) == code
        captured = capsys.readouterr()
        return " ".join((captured.out + captured.err).split())

    return run


def test_the_summary_report_and_statements_show_timing_and_credit(run, tmp_path):
    text = run("solve", *FILES, *START, "--out", "plan", "--statements")
    assert "left overdue 60.00 costs.lateness" in text
    assert "paid early 40.00 constraints.max_days_early" in text
    assert "credit drawn 100.00 costs.credit" in text
    stated = json.loads((tmp_path / "plan/summary.json").read_text())["currencies"]["EUR"]
    assert [stated[key] for key in ("overdue", "early", "drawn")] == ["60.00", "40.00", "100.00"]
    report = (tmp_path / "plan/report.html").read_text()
    assert all(words in report for words in ("Left overdue", "max_days_early", "from prices"))
    (statement,) = (tmp_path / "plan/statements").glob("A-*.html")
    assert "You draw up to <b>100.00</b> on a credit line of 100.00." in statement.read_text()


def test_why_shows_what_is_drawn_and_who_waits(run, tmp_path):
    (tmp_path / "cash.csv").write_text(CASH.format(low="-5.00"))
    assert "draws 105.00 of credit" in run("why", *FILES, *START)
    assert "draws 100.00 on a credit line of 100.00" in run("why", *FILES, *START, "--entity", "A")
    assert "pays nothing until it is back" in run("why", *FILES, *START, "--entity", "Low")


def test_verify_works_the_bound_out_from_the_folders_prices(run, tmp_path):
    run("solve", *FILES, *START, "--out", "plan")
    assert "set-off and payments: verified from prices" in run("verify", "plan", *FILES)
    path = tmp_path / "plan/prices.parquet"
    pd.read_parquet(path).assign(period_1=7.0).to_parquet(path)
    assert "prices prove a bound of" in run("verify", "plan", *FILES, code=1)
    path.write_text("no table")
    assert "prices.parquet: not a table in Parquet" in run("verify", "plan", *FILES, code=2)
    path.unlink()
    assert "set-off and payments: the solver's word" in run("verify", "plan", *FILES)


def test_a_negative_credit_line_is_refused_by_row(run, tmp_path):
    (tmp_path / "cash.csv").write_text("entity,cash,currency,credit_line\nA,5,EUR,-1\n")
    assert "row 2" in run("check", *FILES, code=2)
