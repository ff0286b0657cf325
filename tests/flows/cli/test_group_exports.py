"""A folder with each company's exports, through the commands."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from flows.cli import main
from tests.support.books import open_amounts

EXAMPLE = Path(__file__).parents[3] / "examples" / "group"
MISMATCHES = {"90001207": "amount differs", "90001210": "currency differs"}
MISMATCHES |= {"INV-0315": "one side only"}


@pytest.fixture
def group(tmp_path):
    return shutil.copytree(EXAMPLE, tmp_path / "group", copy_function=shutil.copy)


def mismatches(plan):
    matching = pd.read_csv(plan / "matching.csv", dtype=str)
    differing = matching[~matching["outcome"].isin(["matched", "counted", "settled"])]
    return dict(zip(differing["id"], differing["outcome"], strict=True))


def test_the_example_is_solved_with_its_mismatches_in_the_report_and_the_statements(group):
    plan, inputs = group.parent / "plan", [str(group), "--cash", str(group / "cash.csv")]
    assert main(["solve", *inputs, "--out", str(plan), "--statements"]) == 0
    assert mismatches(plan) == MISMATCHES
    statement = pd.read_csv(plan / "statement.csv", dtype={"id": str}).set_index("id")
    assert statement.groupby("currency")["amount"].sum().to_dict() == {"EUR": 35230, "GBP": 2000}
    assert set(statement.index[statement["remaining"] > 0]) == {"2044", "90001210", "INV-0315"}
    assert all(number in (plan / "report.html").read_text("utf-8") for number in MISMATCHES)
    (birch,) = (page.read_text("utf-8") for page in plan.glob("statements/Birch*.html"))
    assert "4,250.00 EUR" in birch and "INV-0315" not in birch
    assert main(["verify", str(plan), *inputs]) == 0


def test_matching_csv_holds_no_formula(tmp_path):
    (file := tmp_path / "both.csv").write_text("Entity,Partner,Ref,Amount\nB,A,=1,7\nA,B,=1,-7")
    assert main(["solve", str(file), "--out", str(tmp_path / "plan"), "--no-report"]) == 0
    assert pd.read_csv(tmp_path / "plan/matching.csv")["number"].tolist() == ["'=1", "'=1"]


def test_the_printed_configuration_reads_the_file_as_the_flags_did(tmp_path, capsys, monkeypatch):
    (file := tmp_path / "bills [1].csv").write_text("Who,Sum,Status\nB,5,Go\nC,6,Old\nD,7,Paid")
    flags = ["--owner", "A", "--side", "payables", "--column", "counterparty=Who"]
    flags += ["--where", "Status!=Old", "--meaning", "Go=open", "--currency", "SEK"]
    assert main(["check", str(file), *flags]) == 0
    with_flags = capsys.readouterr().out
    assert "1, in all 5.00" in with_flags
    assert main(["check", str(file), *flags, "--book", "a.b", "--print-config"]) == 0
    (tmp_path / "config.toml").write_text(capsys.readouterr().out)
    monkeypatch.setenv("CLEARING_CONFIG", str(tmp_path / "config.toml"))
    assert main(["check", "--book", "a.b"]) == 0
    assert capsys.readouterr().out.split("\n\n")[1:] == with_flags.split("\n\n")[1:]


def test_the_printed_configuration_keeps_what_only_todays_values_show(
    tmp_path, capsys, monkeypatch
):
    header = "Company;Vendor;Amount;Due;X\n"
    file = tmp_path / "bills.csv"
    file.write_text(f"{header}A;B;9,50-;31.01.2030;Open\nA;B;8,00-;;Paid")
    assert main(["check", str(file), "--print-config"]) == 0
    (tmp_path / "config.toml").write_text(capsys.readouterr().out)
    monkeypatch.setenv("CLEARING_CONFIG", str(tmp_path / "config.toml"))
    file.write_text(f"{header}A;B;-1.200;02.03.2030;Open\nA;B;-7;;Draft")
    assert main(["check", "--book", "default"]) == 0
    assert "1200.00 2030-03-02\n\n" in capsys.readouterr().out


def test_a_name_that_the_terminal_cannot_print(tmp_path):
    (file := tmp_path / "debts.csv").write_text("debtor,creditor,amount\nŻuraw,B,4", "utf-8")
    command = [sys.executable, "-m", "flows.cli", "check", str(file)]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONIOENCODING": "ascii"}, capture_output=True
    )
    assert done.returncode == 0
    assert rb"\u017buraw" in done.stdout


def test_a_night_publishes_the_example_and_a_missing_source_withdraws_nothing(
    cli_env, prefect_client, store, book, group, monkeypatch, capsys
):
    sources = (group / "sources.toml").read_text().replace("[[", f"[[books.'{book}'.")
    section = f"[books.'{book}']\nreplace = true\ncash = 'cash.csv'\nout = '../plans'\ninput."
    (group / "config.toml").write_text(sources.replace("parties =", f"{section}parties ="))
    monkeypatch.setenv("CLEARING_CONFIG", str(group / "config.toml"))
    night = ["run", "--nightly", "--book", book, "--business-date"]
    assert main([*night, "2030-01-04"]) == 0
    assert mismatches(group.parent / "plans/2030-01-04") == MISMATCHES
    assert "3 exceptions" in capsys.readouterr().out
    before = open_amounts(store, book)
    assert sum(before.values()) == 37230_00

    (group / "birch-vendor-items.txt").unlink()
    os.utime(group / "cedar-bills.csv", (0, 0))
    assert main([*night, "2030-01-07"]) == 0
    printed = capsys.readouterr().out
    assert "'Birch Metals payables' is missing" in printed
    assert "'Cedar Assembly payables' is old" in printed
    assert open_amounts(store, book) == before


def test_a_currency_that_only_one_side_names_is_one_exception(treasury, prefect_client):
    sides = {
        "payables": ("=A", "Supplier", "B", "EUR"),
        "receivables": ("B", "Customer", "=A", "JPY"),
    }
    sources = []
    for side, (owner, header, partner, currency) in sides.items():
        rows = f"{partner},I-1,5000,{currency}", f"{partner},I-2,10,EUR"
        treasury.write(f"{side}.csv", f"{header},Invoice No,Amount,Currency", *rows)
        sources += ["[[sources]]", f"file = '{side}.csv'", f"owner = '{owner}'", f"side = '{side}'"]
    treasury("run", treasury.write("group.toml", *sources), "--out", "plan", "--statements")
    assert "JPY,5000," in (treasury.folder / "plan/matching.csv").read_text()
    (exception,) = treasury.exceptions
    assert (exception["kind"], exception["debtor"]) == ("export-currency-differs", "'=A")
