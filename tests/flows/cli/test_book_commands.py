import csv
import io
import json

import pytest

from flows.cli import main
from tests.support.books import balances, open_amounts, run_book

DEBTS = "id,debtor,creditor,amount,currency\nL0,A,B,1,EUR\nL1,B,C,.5,EUR\nL2,C,A,0.2,EUR\n"


@pytest.fixture
def clearing(cli_env, book, capsys, tmp_path, monkeypatch):
    """Run a command on the test's book, expect an exit code, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        exit_code = main([*map(str, arguments), "--book", book])
        printed = capsys.readouterr()
        assert exit_code == code, printed.err
        return printed.err if code else printed.out

    return run


@pytest.fixture
def run(clearing, store, book, tmp_path):
    (tmp_path / "debts.csv").write_text(DEBTS)
    (tmp_path / "cash.csv").write_text("entity,cash,currency\nA,0.80,EUR\n")
    assert "3 liabilities added" in clearing("load", "debts.csv", "--cash", "cash.csv")
    return run_book(store, book)


def test_a_file_of_payments_and_then_the_period(clearing, run, store, book, tmp_path):
    (tmp_path / "bank.csv").write_text("debtor,creditor,amount,currency\nA,B,0.25,EUR\n")
    assert "--period N" in clearing("confirm", run.id, code=2)
    assert "bank.csv, row 2" in clearing("confirm", run.id, "--payments", "bank.csv", code=2)
    printed = clearing(
        "confirm", run.id[:8], "--payments", "bank.csv", "--period", 1, "--by", "Ada"
    )
    assert "3 set-offs and 1 payment." in printed
    assert balances(store, book) == {"A": 55, "B": 25}
    clearing("confirm", "latest", "--period", 1)
    assert "--restate-cash" in clearing("load", "debts.csv", "--cash", "cash.csv")
    assert open_amounts(store, book) == {"L0": 0, "L1": 30, "L2": 0}
    assert all(part in clearing("runs", "show") for part in (run.id, "Ada", "bank.csv", "gross"))


def test_an_exported_plan_confirms_itself(clearing, run, store, book, tmp_path):
    clearing("runs", "export", "--out", "plan", "--no-report")
    summary = json.loads((tmp_path / "plan" / "summary.json").read_text())["currencies"]["EUR"]
    assert (summary["set_off"], summary["paid"]) == ("0.60", "1.10")
    for _ in range(2):
        clearing("confirm", run.id, "--payments", "plan/payments.csv")
    assert balances(store, book) == {"A": 0, "B": 50, "C": 30}


def test_runs_are_listed_compared_and_pruned(clearing, run, store, book):
    clearing("confirm", run.id, "--set-off-only")
    newer = run_book(store, book)
    listed = json.loads(clearing("runs", "list", "--format", "json"))
    states = [(row["id"], row["state"], row["confirmed"]) for row in listed]
    assert states == [(newer.id, "latest", ""), (run.id, "superseded", "set-off")]
    compared = clearing("runs", "compare", run.id)
    assert ["EUR", "gross", "1.70", "1.10"] in [line.split() for line in compared.splitlines()]
    assert "--allow-superseded" in clearing("confirm", run.id, "--period", 1, code=2)
    assert "--keep" in clearing("runs", "prune", code=2)
    assert "Would prune 1 run" in clearing("runs", "prune", "--keep", 1, "--dry-run")
    assert "Pruned 1 run" in clearing("runs", "prune", "--keep", 1)
    assert "pruned" in clearing("runs", "show", run.id)
    assert "was pruned" in clearing("runs", "export", run.id, "--out", "plan", code=2)


def test_query_formats_keep_text_and_large_integers(clearing):
    text = 'a,"b"\r\x1b[31m'
    query = [
        "query",
        "RETURN $text AS text, 9007199254740993 AS n, null AS x",
        f"--param=text={text}",
    ]
    as_json = json.loads(clearing(*query, "--format", "json"))
    assert as_json == [{"text": text, "n": 9007199254740993, "x": None}]
    as_csv = list(csv.reader(io.StringIO(clearing(*query, "--format", "csv"), newline="")))
    assert as_csv == [["text", "n", "x"], [text, "9007199254740993", ""]]
    assert "\x1b" not in clearing(*query)
    assert "clearing_pays" in clearing("query", "SHOW INDEXES YIELD name")
    assert "Entity" in clearing("query", "CALL db.labels()")


def test_recipes_are_called_by_name(clearing, run):
    assert "pays-tomorrow" in clearing("query")
    due = clearing("query", "pays-tomorrow", "--param", "entity=A", "--format", "csv")
    assert due.splitlines()[1] == "2030-01-07,2030-01-07T12:00:00+00:00,B,EUR,0.80"
    assert "Did you mean 'short'" in clearing("query", "shrot", code=2)
    assert "read the graph" in clearing("query", "CREATE (:Unwanted)", code=2)


def test_a_bad_file_leaves_no_book(clearing, tmp_path):
    (tmp_path / "bad.csv").write_text(DEBTS + "L3,A,B,lots,EUR\n")
    assert "row 5" in clearing("load", "bad.csv", code=2)
    assert "absent.csv" in clearing("load", "absent.csv", code=2)
    assert "no book" in clearing("runs", "list", code=2)


def test_a_wrong_password_is_exit_2_and_no_server_exit_1(clearing, monkeypatch, closed_port):
    monkeypatch.setenv("NEO4J_USERNAME", "somebody-else")
    assert "NEO4J_PASSWORD" in clearing("query", "RETURN 1", code=2)
    monkeypatch.setenv("NEO4J_URI", f"bolt://127.0.0.1:{closed_port}")
    assert "cannot be reached" in clearing("query", "RETURN 1", code=1)
