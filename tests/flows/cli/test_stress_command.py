import datetime as dt
import json
import tomllib
from pathlib import Path

import pytest

import graphops.store.stress
from flows.cli import main
from graphops.errors import InputError
from graphops.policy import Policy
from graphops.shocks import Shocks
from graphops.store import get_run, publish, pull_ledger, run_recipe
from graphops.verify import verify
from optim.analysis.stress import stress_test
from optim.clearing import clear
from tests.support.books import load_ledger
from tests.support.builders import ledger_of

HOSTILE = "<script>'A'=1</script>"
CHAIN = ledger_of(
    [(HOSTILE, "B", 10000), ("B", "C", 9000), ("C", "D", 8000), ("X", "D", 15000)],
    {HOSTILE: 10000, "X": 15000},
)
TESTS = "MATCH (t:StressTest {book: $book}) RETURN t.id AS id, t.status AS status ORDER BY id"
DEFAULTS = "MATCH (:Entity {book: $book})-[d:DEFAULTS_IN]->() RETURN count(d) AS edges"


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    owed = f"debtor,creditor,amount\n{HOSTILE},B,100\nB,C,90\nC,D,80\nX,D,150\n"
    (tmp_path / "owed.csv").write_text(owed)
    (tmp_path / "cash.csv").write_text(f"entity,cash\n{HOSTILE},100\nX,150\n")
    return ["stress", "owed.csv", "--cash", "cash.csv"]


def rows(store, book, recipe, **parameters):
    return run_recipe(store, recipe, book, parameters).values.tolist()


def test_every_kind_of_shock_from_flags_and_a_file(files, tmp_path, capsys):
    (tmp_path / "shocks.toml").write_text(
        '[[scenarios]]\nname = "run"\nfailures = ["C"]\ncash_cuts = [{ fraction = 0.1 }]\n'
    )
    flags = ["--cut", f"{HOSTILE}=0.15", "--fail", "B", "--largest", "2", "--random", "2"]
    assert main([*files, *flags, "--shocks", "shocks.toml", "--out", "out"]) == 0
    printed = capsys.readouterr().out
    assert "XXX: 7 scenarios" in printed
    assert f"in order: {HOSTILE}, B, X" in printed
    scenarios = (tmp_path / "out" / "stress-scenarios.csv").read_text().splitlines()
    assert scenarios[2] == "1,run,XXX,,3,105.00,105.00,105.00,25.00,false"
    assert scenarios[3].endswith("of its cash,XXX,,2,20.00,20.00,20.00,15.00,false")
    page = (tmp_path / "out" / "stress.html").read_text()
    assert "<script>" not in page
    assert ">1</span><bdi>&lt;script&gt;" in page
    assert "270.00" in page


def test_a_missing_figure_is_no_zero(files, tmp_path, capsys):
    (tmp_path / "slow.toml").write_text("[constraints]\nmax_payments = [{ amount = 1 }]\n")
    assert main([*files, "--policy", "slow.toml", "--largest", "0", "--out", "out"]) == 0
    assert "no plan" in capsys.readouterr().out
    assert (tmp_path / "out" / "stress-scenarios.csv").read_text().endswith(",,false\n")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--cut", "B"], "ENTITY=FRACTION"),
        (["--cut", "B=50"], "less than or equal to 1"),
        (["--fail", "BB"], "Did you mean 'B'"),
        (["--random", "-1"], "random.count"),
        (["--shocks", "typo.toml"], "typo.toml: unknown key 'larges'. Did you mean 'largest'"),
        (["--book", "one"], "not both"),
    ],
)
def test_bad_shocks_write_nothing(files, tmp_path, capsys, flags, message):
    (tmp_path / "typo.toml").write_text("larges = 3")
    assert main([*files, *flags, "--out", "out"]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_book_is_tested_in_a_flow_and_keeps_its_plan(
    store, book, cli_env, prefect_client, capsys
):
    load_ledger(store, book, CHAIN)
    before = pull_ledger(store, book)
    verified = verify(clear(before.ledger, Policy()), before.ledger, Policy())
    run = publish(store, verified, before, run_id=book, business_date=dt.date.today())

    with pytest.raises(InputError, match="has no stress test"):
        rows(store, book, "stress-ranking")
    assert main(["stress", "--book", book, "--cut", "X=1"]) == 0
    assert f"clearing query stress-ranking --book {book}" in capsys.readouterr().out
    assert rows(store, book, "stress-scenarios") == [
        ["X loses 1 of its cash", "EUR", 1, "150.00", "150.00", "150.00"],
        ["no shock", "EUR", 0, "0.00", "0.00", "0.00"],
    ]
    assert main(["stress", "--book", book]) == 0
    assert rows(store, book, "stress-ranking")[:2] == [
        ["EUR", 1, HOSTILE, "270.00", 3, "90.00"],
        ["EUR", 2, "B", "170.00", 2, "80.00"],
    ]
    assert rows(store, book, "stress-defaults", scenario="B fails") == [
        ["B", "EUR", 1, "90.00"],
        ["C", "EUR", 2, "80.00"],
    ]
    with pytest.raises(InputError, match="Did you mean 'B fails'"):
        rows(store, book, "stress-defaults", scenario="B fail")
    (test,) = store.read(TESTS, book=book)
    assert prefect_client.read_flow_run(test["id"]).state.is_completed()
    assert get_run(store, "latest", book) == run
    assert pull_ledger(store, book).version == before.version

    capsys.readouterr()
    assert main(["why", "--book", book, "--entity", "X", "--format", "json"]) == 0
    (row,) = json.loads(capsys.readouterr().out)
    assert (row["pays"], row["cash_value"]) == ("150.00", pytest.approx(0, abs=0.01))


def test_an_interrupted_test_stays_hidden_and_is_cleared_away(store, book, monkeypatch):
    load_ledger(store, book, CHAIN)
    snapshot = pull_ledger(store, book)
    small, large = (stress_test(CHAIN, Shocks(largest=count), Policy()) for count in (1, 4))
    graphops.store.stress.publish_stress_test(store, small, snapshot, "first")
    with monkeypatch.context() as patch, pytest.raises(Exception, match="by zero"):
        patch.setattr(graphops.store.stress, "_ADD_DEFAULTS", "RETURN 1 / 0")
        graphops.store.stress.publish_stress_test(store, large, snapshot, "second")
    assert len(store.read(TESTS, book=book)) == 2
    assert len(rows(store, book, "stress-ranking")) == 1

    for _ in range(2):
        graphops.store.stress.publish_stress_test(store, large, snapshot, "second")
    assert store.read(TESTS, book=book) == [{"id": "second", "status": "published"}]
    assert store.read(DEFAULTS, book=book) == [{"edges": len(large.defaults)}]


def test_the_manuals_file_of_shocks():
    manual = (Path(__file__).parents[3] / "docs/reference/stress.md").read_text("utf-8")
    shocks = Shocks(**tomllib.loads(manual.split("```toml")[1].split("```")[0]))
    debts = [("Mill", "Cafe", 100), ("Cafe", "Dairy", 80), ("Shop", "Dairy", 150)]
    scenarios = stress_test(ledger_of(debts), shocks, Policy()).scenarios
    assert len(scenarios) == 1 + 1 + 2 + 8
    assert scenarios.loc[1, ["scenario", "unpaid_minor"]].tolist() == ["Run on Shop", 80 + 120 + 10]
