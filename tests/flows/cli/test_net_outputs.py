"""What a plan that nets writes and prints, from files to a folder."""

import html
import re
from collections import Counter
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pytest

from flows.api import ExportOptions, InputError, export_plan, solve
from flows.cli import main
from tests.support.net_oracle import random_group
from tests.support.netting import THREE_CURRENCIES, netted
from tests.support.plans import csv_rows, write_accounts
from tests.support.treasury import sent_in

FILES = {
    "debts.csv": "id,debtor,creditor,amount,currency\n"
    + "".join(
        f"I{n},{a},{b},{x // 100},{code}\n" for n, (a, b, x, code) in enumerate(THREE_CURRENCIES)
    ),
    "rates.csv": "currency,per_base,date\nUSD,1,\nZAR,6.126,2029-12-01\nEUR,0.880,\nGBP,0.680,\n",
    "parties.csv": "entity,home_currency\nUK,GBP\nFR,EUR\nSA,ZAR\n",
}
TERMS = ["--rates", "rates.csv", "--parties", "parties.csv"]
POLICY = ["--settlement", "centre", "--start-date", "2030-01-07", "--periods", "2"]
SOLVE = ["solve", "debts.csv", *TERMS, *POLICY, "--out", "plan"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)

    def run(*arguments, code=0):
        assert main(list(arguments)) == code
        captured = capsys.readouterr()
        return " ".join((captured.out + captured.err).split())

    return run


def words_of(page):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page.read_text())).split())


def test_the_summary_shows_the_transfers_a_sample_conversion_and_old_rates(run):
    printed = run(*SOLVE)
    assert "UK pays Netting centre 430,111.83 GBP" in printed
    assert "1,000.00 ZAR = 163.24 USD, at 6.126 ZAR per USD" in printed
    assert "the rates are 37 days old" in printed


def test_the_deal_sheet_lists_what_the_centre_buys_sells_and_bears(run):
    run(*SOLVE)
    deals = [
        (x["side"], x["currency"], x["amount"], x["base_amount"])
        for x in csv_rows(Path("plan/fx.csv"))
    ]
    assert deals == [
        ("buy", "EUR", "740079.99", "840999.99"),
        ("sell", "GBP", "430111.83", "632517.40"),
        ("sell", "ZAR", "1277164.30", "208482.58"),
        ("rounding", "USD", "-0.01", "-0.01"),
    ]


def test_bank_files_are_made_from_the_transfers(run):
    accounts = write_accounts(Path("accounts.csv"), ["UK", "FR", "SA", "Netting centre"])
    run(*SOLVE, "--accounts", str(accounts))
    assert sorted(str(each.amount) for each in sent_in("plan")) == [
        "1277164.30",
        "430111.83",
        "740079.99",
    ]


def test_a_statement_leads_from_invoices_through_the_rates_to_one_amount(run):
    run(*SOLVE, "--statements")
    (page,) = Path("plan/statements").glob("UK-*.html")
    figures = ["1,200,000.00", "6.126", "195,886.385896", "632,517.401939", "430,111.83"]
    assert re.search(".*".join(map(re.escape, figures)), words_of(page))


def test_the_report_compares_no_netting_bilateral_netting_and_the_plan(run):
    Path("debts.csv").write_text(
        "debtor,creditor,amount,currency\nUK,FR,880,EUR\nFR,UK,440,EUR\nFR,SA,68,GBP\n"
    )
    run(*SOLVE)
    report = words_of(Path("plan/report.html"))
    # In dollars the debts are 1,000, 500 and 100. UK exchanges the first two, and both the last.
    assert "Transfers 3 2 3" in report
    assert "Money moved 1,600.00 600.00 1,000.00" in report
    assert "Currency exchanged 1,700.00 700.00 500.00" in report


def test_waiting_invoices_say_whose_cash_they_wait_for(run):
    Path("debts.csv").write_text(
        "id,debtor,creditor,amount,currency\nA,UK,FR,880,EUR\nB,FR,SA,680,GBP\n"
    )
    Path("cash.csv").write_text("entity,cash,currency\nUK,170,GBP\n")
    run(*SOLVE, "--cash", "cash.csv")
    waiting = {
        x["id"]: (x["remaining"], x["cause"], x["waits_for"])
        for x in csv_rows(Path("plan/waiting.csv"))
    }
    assert waiting == {"A": ("660.00", "own cash", ""), "B": ("510.00", "debtors", "UK")}
    # FR passes on all that it gets, and is not left with a transfer of a cent.
    assert "FR" not in Path("plan/transfers.csv").read_text()


def test_verify_uses_the_folders_rates_and_finds_an_edited_transfer(run):
    run(*SOLVE)
    assert "The plan holds" in run("verify", "plan", "debts.csv")
    path = Path("plan/transfers.csv")
    path.write_text(path.read_text().replace("740079.99", "740080.00"))
    assert "but its net is 740,079.99 EUR" in run("verify", "plan", "debts.csv", code=1)


def test_a_missing_rate_leaves_no_plan(run):
    Path("rates.csv").write_text("currency,per_base\nUSD,1\nEUR,0.880\nGBP,0.680\n")
    assert "rates.csv: there is no rate for ZAR" in run(*SOLVE, code=2)
    assert not Path("plan").exists()


def test_rates_without_net_settlement_are_refused(run):
    assert "--settlement" in run("solve", "debts.csv", *TERMS, "--out", "plan", code=2)
    with pytest.raises(InputError, match=r"settlement\.mode"):
        solve("debts.csv", rates="rates.csv")


def test_python_takes_rates_as_a_mapping_and_parties_as_a_table(run):
    rates = {"USD": 1, "ZAR": "6.126", "EUR": 0.88, "GBP": Decimal("0.68")}
    policy = {"settlement": {"mode": "centre"}}
    plan = solve("debts.csv", policy=policy, rates=rates, parties=pd.read_csv("parties.csv"))
    assert sorted(plan.transfers["amount_minor"]) == [430_111_83, 740_079_99, 1_277_164_30]


@pytest.mark.parametrize(("seed", "mode"), [(0, "centre"), (2, "centre"), (3, "settle-up")])
def test_each_journal_entry_balances_and_its_bank_lines_are_the_transfers(tmp_path, seed, mode):
    ledger, settings = random_group(seed, mode)
    export_plan(netted(ledger, mode, **settings), tmp_path, ExportOptions(report=False))
    entries, bank = Counter(), Counter()
    for line in csv_rows(tmp_path / "journal.csv"):
        debit = Decimal(line["debit"] or 0) - Decimal(line["credit"] or 0)
        entries[line["entity"], line["entry"], line["currency"]] += debit
        bank[line["entity"], line["date"], line["currency"]] += debit * (line["account"] == "bank")
        assert line["account"] != "rounding" or abs(debit) <= 8
    for row in csv_rows(tmp_path / "transfers.csv"):
        bank[row["payer"], row["date"], row["currency"]] += Decimal(row["amount"])
        bank[row["payee"], row["date"], row["currency"]] -= Decimal(row["amount"])
    assert entries and not any(entries.values())
    assert {party for (party, *_), rest in bank.items() if rest} <= {"Netting centre"}


def test_no_file_for_a_spreadsheet_has_a_formula(run):
    Path("debts.csv").write_text(
        "id,debtor,creditor,amount,currency\n@1,=1+1,+B,50,USD\n-2,+B,C,50,EUR\n"
    )
    Path("cash.csv").write_text("entity,cash,currency\n=1+1,10,USD\n")
    run(*SOLVE, "--cash", "cash.csv", "--statements")
    for_programs = {"statement", "payments", "injections", "positions", "transfers"}
    sheets = [path for path in Path("plan").rglob("*.csv") if path.stem not in for_programs]
    cells = {cell for path in sheets for row in csv_rows(path) for cell in row.values()}
    assert {"journal", "waiting", "fx"} <= {path.stem for path in sheets}
    assert {"'=1+1", "'+B", "'@1", "'-2"} <= cells
    assert not cells & {"=1+1", "+B", "@1", "-2"}
    assert "=1+1" in {row["payer"] for row in csv_rows(Path("plan/transfers.csv"))}


@pytest.mark.parametrize("day", ["9999-12-30", "0001-01-01"])
def test_a_day_at_an_end_of_the_calendar_is_refused(run, day):
    assert f"start date {day} is not within the years" in run(
        "solve", "debts.csv", "--out", "plan", "--start-date", day, code=2
    )
    assert f"business date {day} is not" in run("run", "--business-date", day, code=2)
    assert not Path("plan").exists()
