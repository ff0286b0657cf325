import pytest

from flows.cli import main
from flows.export import ExportOptions, check_destination, export_plan
from graphops.errors import InputError
from tests.support.plans import awkward_plan, trade_plan, write_accounts

PLAIN = {
    *("statement.csv", "payments.csv", "injections.csv", "positions.csv"),
    *("summary.json", "policy.toml", "plan.sha256", "prices.parquet"),
}


def listing(folder):
    return {path.name for path in folder.iterdir()}


def test_flags_choose_the_extras_and_a_rerun_removes_them(tmp_path):
    (tmp_path / "debts.csv").write_text("debtor,creditor,amount,currency\nA,B,5,EUR\n")
    solve = ["solve", str(tmp_path / "debts.csv"), "--out", str(tmp_path / "plan")]
    accounts = ["--accounts", str(write_accounts(tmp_path / "accounts.csv", ["A", "B"]))]
    extras = ["--statements", "--excel", "--parquet", "--graphml", "--pain-version", "03"]
    assert main([*solve, *extras, *accounts]) == 0
    assert listing(tmp_path / "plan") - PLAIN == {
        *("report.html", "statements", "plan.xlsx", "parquet", "graphml", "pain001")
    }
    (bank_file,) = (tmp_path / "plan" / "pain001").iterdir()
    assert "pain.001.001.03" in bank_file.read_text()
    assert main([*solve, "--no-report"]) == 0
    assert listing(tmp_path / "plan") == PLAIN


def test_an_extra_that_fails_leaves_the_earlier_plan(tmp_path):
    export_plan(awkward_plan(), tmp_path / "plan")
    before = {path: path.read_bytes() for path in (tmp_path / "plan").iterdir()}
    options = ExportOptions(accounts=write_accounts(tmp_path / "accounts.csv", ["Ann", "Dee"]))
    with pytest.raises(InputError, match="no account for 'Bob' in EUR, 'Cy' in EUR"):
        export_plan(trade_plan(), tmp_path / "plan", options)
    assert {path: path.read_bytes() for path in (tmp_path / "plan").iterdir()} == before


def test_a_destination_is_refused_only_for_what_would_be_written(tmp_path):
    (tmp_path / "plan.xlsx").write_text("mine")
    check_destination(tmp_path)
    with pytest.raises(InputError, match=r"plan\.xlsx is in the way"):
        check_destination(tmp_path, ExportOptions(excel=True))
    with pytest.raises(InputError, match=r"absent\.csv"):
        check_destination(tmp_path, ExportOptions(accounts=tmp_path / "absent.csv"))


def test_a_run_reads_its_accounts_once(tmp_path):
    accounts = write_accounts(tmp_path / "accounts.csv", ["Ann", "Bob", "Cy", "Dee"])
    options = check_destination(tmp_path / "plan", ExportOptions(accounts=accounts, report=False))
    accounts.unlink()
    export_plan(trade_plan(), tmp_path / "plan", options)
    assert len(list((tmp_path / "plan" / "pain001").iterdir())) == 4
