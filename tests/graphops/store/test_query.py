import re
import uuid
from pathlib import Path

import pytest

from flows.servers.neo4j import open_store
from graphops.errors import InputError
from graphops.policy import Bailout
from graphops.store import run_query, run_recipe, sample_query
from graphops.store.query import plan_operators, recipes
from tests.support.books import POLICY, confirm, load_ledger, made, run_book, version
from tests.support.builders import MONDAY, ledger_of

DOCS = Path(__file__).parents[3] / "docs" / "reference"
PLAN_RECIPES = ["bailouts", "compare", "pays-tomorrow", "short", "statement"]
BOOK_RECIPES = ["balances", "confirmations", "exposures"]


@pytest.fixture(scope="module")
def planned(neo4j_settings):
    """A has 60 for the 80 it owes after set-off, and has paid 10. A what-if bails it out."""
    book = f"recipes-{uuid.uuid4().hex}"
    debts = [("A", "B", 100, {"due_date": MONDAY}), ("B", "C", 50), ("C", "A", 20), ("C", "D", 45)]
    with open_store(neo4j_settings) as store:
        load_ledger(store, book, ledger_of(debts, cash={"A": 60}))
        bailout = POLICY.model_copy(update={"bailout": Bailout(allowed=True)})
        what_if, run = run_book(store, book, bailout, what_if=True), run_book(store, book)
        confirm(store, run, by="Treasury", payments=made((1, "A", "B", 10)), source="bank.csv")
    return run, what_if


def rows(store, name, run, columns, **parameters):
    return run_recipe(store, name, run.book, parameters)[columns.split()].values.tolist()


def test_what_an_entity_pays(store, planned):
    run, _ = planned
    columns = "date creditor amount"
    assert rows(store, "pays-tomorrow", run, columns, entity="B") == [["2030-01-08", "C", "0.30"]]
    assert rows(store, "pays-tomorrow", run, columns, entity="C") == []
    rest = rows(store, "pays-tomorrow", run, columns, entity="A", date="2030-01-07")
    assert rest == [["2030-01-07", "B", "0.50"]]


def test_an_entitys_statement(store, planned):
    assert rows(
        store, "statement", planned[0], "kind counterparty amount confirmed", entity="B"
    ) == [
        ["set-off", "A", "0.20", "0.20"],
        ["set-off", "C", "-0.20", "-0.20"],
        ["payment", "A", "0.60", "0.10"],
        ["payment", "C", "-0.30", "0.00"],
    ]


def test_exposures_shortfalls_and_balances(store, planned):
    run, _ = planned
    exposures = [["A", "B", "0.70", "0.20"], ["C", "D", "0.45", "0.15"]]
    assert rows(store, "exposures", run, "debtor creditor open remaining") == exposures
    assert rows(store, "exposures", run, "debtor", limit="1") == [["A"]]
    assert rows(store, "short", run, "entity unpaid") == [["A", "0.20"], ["C", "0.15"]]
    assert rows(store, "balances", run, "entity cash debts claims net_worth")[:2] == [
        ["A", "0.50", "0.70", "0.00", "-0.20"],
        ["B", "0.10", "0.30", "0.70", "0.50"],
    ]
    assert rows(store, "confirmations", run, "by what payments") == [["Treasury", "bank.csv", 1]]


def test_one_run_against_another(store, planned):
    run, what_if = planned
    differences = rows(store, "compare", run, "date debtor run other", other=what_if.id)
    assert ["2030-01-07", "A", "0.60", "0.80"] in differences
    assert rows(store, "compare", run, "date", other=run.id) == []
    injected = run_recipe(store, "bailouts", "any", {"run": what_if.id})
    assert injected[["entity", "amount"]].values.tolist() == [["A", "0.20"], ["C", "0.15"]]


def test_recipes_see_only_published_runs(store, planned):
    run, what_if = planned
    given = {"book": run.book, "run": run.id, "other": what_if.id, "entity": "B", "date": None}
    runs = {name: what_if.id if name == "bailouts" else run.id for name in PLAN_RECIPES}
    with store.session(write=True) as session, session.begin_transaction() as tx:
        assert all(tx.run(recipes()[name], given, run=runs[name]).data() for name in runs)
        tx.run("MATCH (r:Run {book: $book}) SET r.status = 'writing'", given)
        assert not any(tx.run(recipes()[name], given, run=runs[name]).data() for name in runs)
        assert not tx.run(recipes()["exposures"], given, limit=5).data()
        tx.rollback()


@pytest.mark.parametrize("name", PLAN_RECIPES + BOOK_RECIPES)
def test_recipes_use_indexes(store, planned, name):
    given = dict.fromkeys(["book", "run", "other", "entity"], "x") | {"date": None, "limit": 1}
    with store.session() as session:
        plan = session.run(f"EXPLAIN {recipes()[name]}", given).consume().plan
    operators = list(plan_operators(plan))
    assert any("IndexSeek" in operator for operator in operators)
    assert not [operator for operator in operators if "Scan" in operator]


def test_the_recipes_page_names_every_recipe():
    page = (DOCS / "recipes.md").read_text()
    assert [name for name in recipes() if f"`{name}`" not in page] == []


@pytest.mark.parametrize("page", ["recipes.md", "graph-model.md"])
def test_the_queries_in_the_docs_find_something(store, planned, page):
    book = planned[0].book
    queries = re.findall(r"```cypher\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    assert min(len(run_query(store, cypher, {"book": book}, book)) for cypher in queries) > 0


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("statement", {}, "needs 'entity'"),
        ("statement", {"entity": "Nobody"}, "no entity 'Nobody'"),
        ("short", {"entity": "A"}, "has no 'entity'"),
        ("short", {"run": "absent"}, "no run 'absent'"),
        ("pays-tomorrow", {"entity": "A", "date": "soon"}, "soon"),
        ("exposures", {"limit": "many"}, "whole number"),
    ],
)
def test_a_recipe_with_wrong_parameters(store, planned, name, parameters, message):
    with pytest.raises(InputError, match=message):
        run_recipe(store, name, planned[0].book, parameters)


@pytest.mark.parametrize(
    "cypher",
    [
        "MATCH (b:Book {name: $book}) SET b.version = 0",
        "PROFILE MATCH (b:Book {name: $book}) DETACH DELETE b",
        "MATCH (b:Book {name: $book}) CALL { WITH b SET b.version = 0 } IN TRANSACTIONS",
        "RETURN 1; MATCH (b:Book {name: $book}) SET b.version = 0",
        "CREATE INDEX unwanted FOR (n:Unwanted) ON (n.x)",
        "CREATE USER unwanted SET PASSWORD 'unwanted-password'",
        "CALL db.createLabel('Unwanted')",
        "CALL db.clearQueryCaches()",
        "TERMINATE TRANSACTIONS 'neo4j-transaction-0'",
        "LOAD CSV FROM 'file:///absent.csv' AS row RETURN row",
        "MATCH (n RETURN n",
        "RETURN $absent",
    ],
)
def test_anything_but_reading_is_refused(store, planned, cypher):
    book = planned[0].book
    with pytest.raises(InputError):
        run_query(store, cypher, {"book": book}, book)
    assert version(store, book) == 2


def test_graph_values_come_as_plain_ones(store, planned):
    run, _ = planned
    cypher = (
        "MATCH p = (:Entity {book: $book, id: 'A'})-[h:HOLDS]->() RETURN p, h, date('2030-01-07')"
    )
    path, holds, day = run_query(store, cypher, {"book": run.book}, run.book).iloc[0]
    assert (path[0], path[1], path[2]["code"]) == ({"book": run.book, "id": "A"}, holds, "EUR")
    assert (holds["cash_minor"], day) == (50, "2030-01-07")
    first = run_query(store, sample_query(run), book=run.book).iloc[0].tolist()
    assert first == ["2030-01-07T12:00:00+00:00", "A", "B", 0.6, "EUR"]
