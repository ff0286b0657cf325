import csv
import json
from pathlib import Path

import pytest

from flows.cli import main
from graphops import cycles
from graphops.errors import InputError
from graphops.store import prune_runs, run_recipe
from tests.support.books import chain, confirm, load_ledger, run_book, tuples, version
from tests.support.builders import ledger_of
from tests.support.plans import csv_rows

HOSTILE = "<script>'A'=1</script>"
FILES = ["owed.csv", "--cash", "cash.csv"]
CYCLES = "MATCH (:Run {id: $id})-[:CANCELS]->(c:Cycle) RETURN c.amount_minor AS a, c.parties AS p"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("owed.csv").write_text(f"debtor,creditor,amount\n{HOSTILE},B,50\nB,C,30\nC,B,10\n")
    Path("cash.csv").write_text(f"entity,cash,equity\n{HOSTILE},50,\nB,0,100\nC,0,60.004\n")


def printed(capsys, *arguments):
    capsys.readouterr()
    assert main(list(arguments)) == 0
    return capsys.readouterr().out


def test_files_are_ranked_into_a_table_and_a_page(capsys):
    assert "70.00     68.42" in printed(capsys, "rank", *FILES, "--out", "out")
    first = csv_rows(Path("out/ranking.csv"))[0]
    assert (first["entity"], first["debtrank"], first["brought_down"]) == (HOSTILE, "68.42", "1")
    page = Path("out/ranking.html").read_text("utf-8")
    assert "<script>" not in page
    assert page.count("<circle") == 3


def test_dask_gives_the_same_ranking(capsys, dask_scheduler, monkeypatch):
    alone = printed(capsys, "rank", *FILES, "--format", "csv")
    monkeypatch.setenv("CLEARING_DASK_SCHEDULER", dask_scheduler)
    assert printed(capsys, "rank", *FILES, "--format", "csv") == alone


def test_a_book_is_ranked_as_its_files_are_and_keeps_its_last_ranking(cli_env, store, book, capsys):
    Path("owed.csv").write_text(
        "debtor,creditor,amount,seniority\nA,B,50,1\nA,C,50,2\nC,A,5,\nC,D,9,"
    )
    Path("cash.csv").write_text("entity,cash,equity\nA,60,\nC,0,70\n")
    printed(capsys, "load", *FILES, "--book", book)
    with pytest.raises(InputError, match="no ranking"):
        run_recipe(store, "ranking", book, {})
    before = version(store, book)
    for flags in (["--format", "json"], ["--format", "json", "--after-set-off"]):
        of_book = printed(capsys, "rank", "--book", book, *flags)
        assert of_book == printed(capsys, "rank", *FILES, *flags)
    stored = run_recipe(store, "ranking", book, {})
    assert stored.to_dict("records") == [
        {name: row[name] for name in stored} for row in json.loads(of_book)
    ]
    rankings = "MATCH (t:Ranking {book: $book}) RETURN t.after_set_off"
    assert (tuples(store, rankings, book=book), version(store, book)) == ({(True,)}, before)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rank", *FILES, "--book", "x"], "not both"),
        (["rank", *FILES, "--cash-recovery", "2"], "from 0 to 1"),
        (["rank", *FILES, "--compression", "greedy"], "needs --after-set-off"),
        (["rank", *FILES, "--after-set-off", "--settlement", "centre"], "Net settlement"),
        (["cycles", "latest", "--plan", "."], "not both"),
        (["cycles", "--plan", "."], "holds no whole plan"),
    ],
)
def test_wrong_arguments(arguments, message, capsys):
    assert main(arguments) == 2
    assert message in capsys.readouterr().err


def test_a_folders_cycles_are_in_its_report_and_in_no_partys_statement(capsys):
    Path("owed.csv").write_text(
        "debtor,creditor,amount\nAsh,Bay,7\nBay,Cob,8\nCob,Dun,9\nDun,Ash,6"
    )
    printed(capsys, "solve", "owed.csv", "--out", "plan", "--statements")
    assert "6.00  Cob -> Dun -> Ash -> Bay -> Cob" in printed(
        capsys, "cycles", "--plan", "plan", "--party", "Cob"
    )
    assert "Set off in 1 cycle" in Path("plan/report.html").read_text("utf-8")
    statements = [path.read_text("utf-8") for path in Path("plan/statements").glob("Ash*")]
    assert [("Bay" in text, "Cob" in text) for text in statements] == [(True, False)] * 2


def test_a_run_stores_its_cycles_and_its_payments_shares(cli_env, store, book, capsys):
    debts = [("A", "B", 30), ("A", "B", 70), ("B", "C", 20), ("C", "A", 20)]
    load_ledger(store, book, ledger_of(debts, {"A": 50}))
    run = run_book(store, book)
    assert store.read(CYCLES, id=run.id) == [{"a": 20, "p": ["A", "B", "C"]}]
    shares = "MATCH ()-[p:PAYS {run_id: $id}]->() RETURN p.shares AS ids, p.shares_minor AS amounts"
    assert store.read(shares, id=run.id) == [{"ids": ["L0", "L1"], "amounts": [10, 40]}]
    rows = run_recipe(store, "cycles", book, {"entity": "B"}).values.tolist()
    assert rows == [[1, "EUR", "0.20", ["A", "B", "C"]]]
    listed = printed(capsys, "cycles", run.id[:10], "--party", "B", "--format", "csv")
    assert list(csv.reader(listed.splitlines()))[1] == ["1", "EUR", "0.20", '["B", "C", "A"]']


def test_the_command_gives_the_cycles_that_are_too_many_to_store(
    cli_env, store, book, capsys, monkeypatch
):
    monkeypatch.setattr(cycles, "MOST_PAIRS", 2)
    load_ledger(store, book, chain())
    assert store.read(CYCLES, id=run_book(store, book).id) == []
    assert main(["query", "cycles", "--book", book]) == 2
    assert "`clearing cycles " in capsys.readouterr().err
    assert "0.20  A -> B -> C -> A" in printed(capsys, "cycles", "--book", book)


def test_pruning_leaves_only_the_cycles_of_a_confirmed_set_off(store, book):
    load_ledger(store, book, chain())
    dropped, confirmed = run_book(store, book), run_book(store, book)
    confirm(store, confirmed, by="test")
    run_book(store, book)
    prune_runs(store, book, keep=0)
    assert [len(store.read(CYCLES, id=run.id)) for run in (dropped, confirmed)] == [0, 1]
    assert store.read("MATCH (c:Cycle) WHERE NOT ()-[:CANCELS]->(c) RETURN c") == []
