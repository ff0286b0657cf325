import shutil

import pandas as pd
import pytest

from flows.cli import main
from tests.support.plans import AWKWARD_NAMES, write_accounts

DEBTS = """\
id,debtor,creditor,amount,currency
1,A,B,1100.00,EUR
2,B,C,50.00,EUR
3,C,A,30.00,EUR
4,C,A,500,JPY
"""
CASH = "entity,cash,currency\nA,1060,EUR\nB,0,EUR\nC,500,JPY\n"


def solve(folder, *flags):
    arguments = [folder / "debts.csv", "--out", folder / "plan", "--start-date", "2030-01-07"]
    assert main(["solve", *map(str, [*arguments, *flags])]) == 0


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    (folder / "debts.csv").write_text(DEBTS)
    (folder / "cash.csv").write_text(CASH)
    accounts = write_accounts(folder / "accounts.csv", ["A", "B", "C"])
    solve(folder, "--cash", folder / "cash.csv", "--periods", 3, "--accounts", accounts)
    return folder


@pytest.fixture
def case(solved, tmp_path, monkeypatch):
    shutil.copytree(solved, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def verify(*flags):
    return main(["verify", "plan", "debts.csv", "--cash", "cash.csv", *flags])


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def test_an_exported_plan_holds(case, capsys):
    assert verify() == 0
    printed = capsys.readouterr()
    assert "The plan holds" in printed.out
    assert printed.err == ""


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("debts.csv", "50.00", "50.01", "'2' has another amount"),
        ("cash.csv", "1060", "1059.99", "'A' pays 0.01 EUR more than its opening cash"),
        ("plan/payments.csv", "1060.00", "1059.99", "differ from the statement by 0.01 EUR"),
        ("plan/payments.csv", "2,2030-01-08,B", "1,2030-01-07,B", "'B' pays 20.00 EUR more"),
        ("plan/payments.csv", "2030-01-08", "2030-01-07", "row 3: the date is not 2030-01-08"),
        ("plan/payments.csv", "2030-01-08", "", "row 3: the date is not 2030-01-08"),
        ("plan/statement.csv", "30.00,1060.00,10.00", "30.01,1060.00,9.99", "by set-off"),
        ("plan/positions.csv", "A,EUR,1060.00", "A,EUR,1060.01", "positions are not"),
        ("plan/injections.csv", "\n", "\n1,2030-01-07,A,EUR,1.00\n", "allows no bailout"),
        ("plan/policy.toml", "full_clearance = false", "full_clearance = true", "not cleared"),
        ("plan/policy.toml", "2030-01-07", "2030-01-08", "dates in summary.json"),
        ("plan/summary.json", '"remaining": "10.00"', '"remaining": "9.99"', "remaining"),
        ("plan/summary.json", '"payments": 2', '"payments": 3', "3 payments, not 2"),
        ("plan/summary.json", '"gap": ', '"gap": 0.5, "was": ', "the gap 0.5"),
        ("plan/summary.json", '"objective": ', '"objective": 1', "the objective"),
    ],
)
def test_one_small_change_breaks_it(case, capsys, name, old, new, message):
    edit(case / name, old, new)
    assert verify() == 1
    printed = capsys.readouterr()
    assert message in printed.err
    assert printed.out == ""


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("payments.csv", "20.00", "twenty", "payments.csv, row 3"),
        ("summary.json", '"format": 1', '"format": 2', "reads only format 1"),
        ("summary.json", '"gross"', '"gros"', "currencies.EUR.gross"),
        ("summary.json", '"1180.00"', '"1e999999999"', "currencies.EUR.gross"),
        ("summary.json", '"solver": "', '"solver": "\\u001b[2J', "currencies.EUR.solver"),
        ("summary.json", "{", "", "not valid JSON"),
    ],
)
def test_an_unreadable_file_is_bad_input(case, capsys, name, old, new, message):
    edit(case / "plan" / name, old, new)
    assert verify() == 2
    assert message in capsys.readouterr().err


def test_a_folder_without_a_summary_is_no_plan(case, capsys):
    (case / "plan" / "summary.json").unlink()
    assert verify() == 2
    assert "summary.json is missing" in capsys.readouterr().err


def test_forgotten_cash_is_named(case, capsys):
    assert main(["verify", "plan", "debts.csv"]) == 2
    assert "--cash" in capsys.readouterr().err


def test_a_changed_bank_file_fails_and_one_that_was_sent_away_is_noted(case, capsys):
    first, second, *_ = sorted((case / "plan" / "pain001").iterdir())
    second.unlink()
    assert verify() == 0
    assert f"removed since the export: pain001/{second.name}" in capsys.readouterr().err
    edit(first, "1060.00", "9060.00")
    assert verify() == 1
    assert first.name in capsys.readouterr().err


def test_an_added_bank_file_fails(case, capsys):
    shutil.copy(next((case / "plan" / "pain001").iterdir()), case / "plan" / "pain001" / "2.xml")
    assert verify() == 1
    assert "not as exported: pain001/2.xml" in capsys.readouterr().err


def test_tables_that_a_spreadsheet_sorted_and_saved_again_still_hold(case, capsys):
    for name in ("statement.csv", "payments.csv"):
        table = pd.read_csv(case / "plan" / name)[::-1]
        table.to_csv(case / "plan" / name, sep=";", decimal=",", encoding="utf-16", index=False)
    assert verify() == 0
    assert "changed since the export: payments.csv, statement.csv" in capsys.readouterr().err


def test_awkward_names_and_odd_decimals_make_the_round_trip(tmp_path):
    names = [*AWKWARD_NAMES, "a;b;c;d;e;f;g;h;i;j", "Ünal", "Total"]
    debts = {"debtor": names, "creditor": [*names[1:], "Sum"], "amount": 1.234, "currency": "EUR"}
    pd.DataFrame(debts).to_csv(tmp_path / "debts.csv", index=False)
    solve(tmp_path, "--decimals", 3, "--periods", 20)
    plan_and_debts = [str(tmp_path / "plan"), str(tmp_path / "debts.csv")]
    assert main(["verify", *plan_and_debts, "--decimals", "3"]) == 0
