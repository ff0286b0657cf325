"""docs/your-own-graph.md shows real output, and its queries serve other graphs too."""

import datetime as dt
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from flows.api import open_book
from flows.cli import main
from graphops.synthetic import random_ledger
from tests.support.builders import MONDAY, reference_data
from tests.test_manual import assert_shows, output_of, text_of

BLOCK = r"```(cypher|console)\n(.*?)```(?:\n\n```text\n(.*?)```)?"
STEP = r"^\$ (.*?)\n(.*?)(?=^\$ |\Z)"


@pytest.fixture
def page(cli_env, prefect_client, book, tmp_path, monkeypatch):
    """The tutorial with a book and a label of its own, as the tests share one database."""
    text = text_of("docs/your-own-graph.md")
    text = re.sub(r"(?<=books\.)banks|(?<=--book )banks|(?<=book ')banks", book, text)
    text = re.sub(r"(?<=[:\"])Bank\b", label_of(book), text)
    (tmp_path / "config.toml").write_text(re.search(r"```toml\n(.*?)```", text, re.DOTALL)[1])
    monkeypatch.setenv("CLEARING_CONFIG", str(tmp_path / "config.toml"))
    return text


def label_of(book):
    return book.replace("-", "_")


def write(store, cypher, **parameters):
    with store.session(write=True) as session:
        session.run(cypher, **parameters).consume()


def test_the_tutorial_prints_what_it_shows(page, store, book, capsys):
    blocks = re.findall(BLOCK, page, re.DOTALL)
    assert sum(bool(shown) for _, _, shown in blocks) == 10
    for kind, content, shown in blocks:
        if kind == "console":
            for command, printed in re.findall(STEP, content, re.DOTALL | re.MULTILINE):
                assert_shows(printed, output_of(command, capsys))
        elif shown:
            command = shlex.join(["clearing", "query", "--book", book, content])
            assert_shows(shown, output_of(command, capsys))
        else:
            for _ in range(1 + ("x.posted" in content)):
                write(store, content, book=book, day="2030-01-07")


@pytest.mark.slow
def test_each_analysis_says_that_the_graph_has_changed(page, store, book, capsys):
    writes = [content for _, content, shown in re.findall(BLOCK, page, re.DOTALL) if not shown]
    write(store, writes[0])
    assert main(["load", "--book", book]) == 0
    write(store, next(each for each in writes if "balance + 20" in each))
    for command in (["run", "--what-if"], ["stress", "--largest", "1"], ["rank"]):
        capsys.readouterr()
        assert main([*command, "--book", book]) == 0
        assert "The graph has changed since." in capsys.readouterr().err


def generated():
    ledger = random_ledger(40, 160, "starved")
    owed, cash = ledger.liabilities, ledger.cash
    return owed.assign(amount=owed["amount_minor"] / 100), cash.assign(
        cash=cash["cash_minor"] / 100
    )


def interbank():
    folder = reference_data("data", "interbank-2016q1")
    return (pd.read_csv(Path(folder, name)) for name in ("liabilities.csv", "cash.csv"))


@pytest.mark.slow
@pytest.mark.parametrize("tables", [generated, interbank])
def test_five_nights_with_each_day_posted_back_raise_no_exception(page, store, book, tables):
    owed, cash = tables()
    label, post_back = label_of(book), re.search(r"```cypher\n(CALL .*?)```", page, re.DOTALL)[1]
    write(
        store,
        f"""
        UNWIND $banks AS row CREATE (b:{label} {{id: row[0], cash: row[1]}})
        WITH collect(b) AS banks UNWIND range(0, size($loans) - 1) AS i
        WITH i, banks[$loans[i][0]] AS d, banks[$loans[i][1]] AS c
        CREATE (c)-[:LENT {{id: i, balance: $amounts[i]}}]->(d)
        """,
        banks=cash[["entity", "cash"]].to_numpy(object).tolist(),
        loans=owed[["debtor", "creditor"]]
        .apply(pd.Index(cash["entity"]).get_indexer)
        .values.tolist(),
        amounts=owed["amount"].tolist(),
    )
    in_graph = f"MATCH (:{label})-[l:LENT]->() RETURN sum(toInteger(round(l.balance * 100))) AS n"
    first = left = store.read(in_graph)[0]["n"]
    with open_book(book) as banks:
        day = MONDAY - dt.timedelta(days=3)
        for _ in range(5):
            run = banks.run(business_date=day, nightly=True)
            summary = run.plan.currencies["EUR"]
            assert (summary.gross_minor, len(banks.exceptions())) == (left, 0)
            settled, day = (
                summary.set_off_minor + summary.paid_by_period_minor[0],
                run.plan.dates[0],
            )
            banks.confirm(run, period=1)
            write(store, post_back, book=book, day=day.isoformat())
            left -= settled
            assert store.read(in_graph) == [{"n": left}]
        assert left < first
        assert banks.load(as_of=day).change.exceptions == ()
        banks.audit()
