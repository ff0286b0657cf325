import datetime as dt
import re

import pandas as pd
import pytest

from flows.cli import main
from flows.service import own_graph, planning
from flows.service.job import job_on_demand
from flows.service.own_nodes import link_entities
from flows.settings import BookSettings
from graphops.errors import InputError
from graphops.policy import Policy
from graphops.store import latest_run, prune_runs, pull_ledger, run_recipe
from graphops.store.book.reading import read_book
from tests.support.books import (
    balances,
    caller_of,
    confirm,
    load_ledger,
    open_amounts,
    run_book,
    tuples,
    version,
)
from tests.support.builders import MONDAY, ledger_of

FRIDAY = dt.date(2030, 1, 4)
SECTION = BookSettings(
    liabilities_query="""
    MATCH (b:Company {tenant: $book})<-[i:INVOICED]-(s:Company)
    RETURN i.number AS id, b.name AS debtor, s.name AS creditor, i.total AS amount,
        'EUR' AS currency, i.due AS due_date, i.disputed AS hold
    """,
    cash_query="""
    MATCH (c:Company {tenant: $book}) RETURN c.name AS entity, c.balance AS cash, 'EUR' AS currency
    """,
)
THEIRS = """
MATCH (c:Company {tenant: $book}) OPTIONAL MATCH (c)-[x]-()
RETURN labels(c), properties(c), collect(properties(x)) ORDER BY properties(c).name
"""


def load_own_graph(store, book, section):
    return own_graph.load_own_graph(caller_of(store, **{book: section}), book)


@pytest.fixture
def edit(store, book):
    def write(cypher):
        with store.session(write=True) as session:
            session.run(cypher, book=book).consume()

    write("""
    CREATE (a:Company {tenant: $book, name: 'A', balance: 1000}),
        (b:Company {tenant: $book, name: 'B', balance: 0.1}),
        (c:Company {tenant: $book, name: 'C', balance: '0'}),
        (b)-[:INVOICED {number: 1, total: 100, due: date('2030-01-09')}]->(a),
        (c)-[:INVOICED {number: 2, total: 19.99}]->(b),
        (a)-[:INVOICED {number: 3, total: '1234.50', disputed: true}]->(c)
    """)
    return write


def test_integers_floats_and_strings_are_read_and_the_graph_is_left_alone(store, book, edit):
    before = store.read(THEIRS, book=book)
    load_own_graph(store, book, SECTION)
    owed = pull_ledger(store, book).ledger.liabilities.set_index("id")
    assert owed["amount_minor"].to_dict() == {"1": 10000, "2": 1999, "3": 123450}
    assert (owed["due_date"]["1"], owed["hold"]["3"]) == (pd.Timestamp("2030-01-09"), True)
    confirm(store, run_book(store, book), by="test", periods=[1])
    load_own_graph(store, book, SECTION)
    assert open_amounts(store, book) == {"1": 0, "2": 1989, "3": 123450}
    assert balances(store, book) == {"A": 90000, "B": 10000, "C": 10}
    assert store.read(THEIRS, book=book) == before


def test_the_book_follows_the_graph(store, book, edit):
    load_own_graph(store, book, SECTION)
    edit("MATCH (:Company {tenant: $book})-[i:INVOICED {number: 3}]->() DELETE i")
    edit("MATCH (:Company {tenant: $book})-[i:INVOICED {number: 2}]->() SET i.total = 1e3")
    load_own_graph(store, book, SECTION)
    assert open_amounts(store, book) == {"1": 10000, "2": 100000}
    edit("MATCH (:Company {tenant: $book})-[i:INVOICED]->() DELETE i")
    assert load_own_graph(store, book, SECTION).withdrawn == 2


def test_a_float_that_is_no_amount_of_money_is_rounded_only_when_asked(store, book, edit):
    edit("MATCH (:Company {tenant: $book})-[i:INVOICED {number: 2}]->() SET i.total = 0.1 + 0.2")
    with pytest.raises(
        InputError, match=r"liabilities_query, row \d with id .2.: .*0\.30000000000000004"
    ):
        load_own_graph(store, book, SECTION)
    load_own_graph(store, book, SECTION.model_copy(update={"input": {"round": True}}))
    assert open_amounts(store, book)["2"] == 30


@pytest.mark.parametrize(
    ("cypher", "message"),
    [
        ("MATCH (c:Company {tenant: $book}) SET c.seen = true RETURN c.name", "read the graph"),
        ("MATCH (c:Company {tenant: $book}) RETURN c AS debtor", "Return their properties"),
        ("RETURN 'A' AS debtor, 'B' AS creditor", "amount"),
    ],
)
def test_a_faulty_query_is_named(store, book, edit, cypher, message):
    with pytest.raises(InputError, match=f"(?s)books.{book}.*{message}"):
        load_own_graph(store, book, BookSettings(liabilities_query=cypher))


LOANS = """
MATCH (c:Lender {tenant: $book})-[l:LENT]->(d)
RETURN l.id AS id, d.id AS debtor, c.id AS creditor, l.balance AS %s
"""
LINKS = "MATCH (e:Entity {book: $book})-[:STANDS_FOR]->(n) RETURN e.id, n.id"


def night(caller, book, day):
    """Load and plan as the night of that business date does."""
    job = job_on_demand(caller.settings, book, Policy(), day, by="test")
    loads = planning.load_job(caller, job)
    snapshot, _ = planning.pull(caller, job)
    if len(snapshot.ledger.liabilities):
        run_book(caller.store, book, job.policy, business_date=day)
    return loads[0]


@pytest.fixture
def loan(edit):
    """2 owes 1 a loan of 100, and has 60."""
    edit("""CREATE (:Lender {tenant: $book, id: 1})-[:LENT {id: 7, balance: 100}]->
        (:Lender {tenant: $book, id: 2})""")
    return lambda balance: edit(f"MATCH ({{tenant: $book}})-[l:LENT]->() SET l.balance = {balance}")


def lender(store, book, column="open_amount", **settings):
    queries = {"liabilities_query": LOANS % column, "cash_query": "RETURN 2 AS entity, 60 AS cash"}
    return caller_of(store, **{book: BookSettings(**queries, **settings)})


@pytest.mark.parametrize("balance", [70, 130])
@pytest.mark.parametrize(
    ("column", "as_of", "is_clear"),
    [
        ("amount", None, False),
        ("amount", "business-date", False),
        ("open_amount", None, False),
        ("open_amount", "business-date", True),
    ],
)
def test_a_loan_that_is_repaid_and_drawn_again(store, book, loan, balance, column, as_of, is_clear):
    caller = lender(store, book, column, as_of=as_of)
    night(caller, book, FRIDAY)
    confirm(store, latest_run(store, book), by="test", periods=[1])
    loan(balance)
    exceptions = night(caller, book, MONDAY).change.exceptions
    assert [each.kind for each in exceptions] == ([] if is_clear else ["amount"])
    owed = pull_ledger(store, book).ledger.liabilities
    assert owed["amount_minor"][~owed["hold"]].tolist() == ([balance * 100] if is_clear else [])


def test_what_was_open_on_a_date_outlives_later_changes_and_pruning(store, book, loan):
    caller = lender(store, book, as_of="business-date")
    night(caller, book, FRIDAY)
    confirm(store, latest_run(store, book), by="test", periods=[1])
    for days, balance in enumerate([70, 0]):
        loan(balance)
        night(caller, book, MONDAY + dt.timedelta(days))
    history = run_recipe(store, "exposure-history", book, {"entity": 2})
    assert history[["business_date", "debts", "claims", "net"]].values.tolist() == [
        ["2030-01-04", "100.00", "0.00", "-100.00"],
        ["2030-01-07", "70.00", "0.00", "-70.00"],
    ]
    prune_runs(store, book, keep=0)
    found = [run_recipe(store, "open-on", book, {"date": f"2030-01-0{day}"}) for day in "4678"]
    assert [rows["open"].tolist() for rows in found] == [["100.00"], ["100.00"], ["70.00"], []]
    for date, message in (("2030-01-03", "starts on 2030-01-04"), ("soon", "not YYYY-MM-DD")):
        with pytest.raises(InputError, match=message):
            run_recipe(store, "open-on", book, {"date": date})


def test_flags_apply_to_the_queries_of_check_and_load(
    cli_env, store, book, loan, tmp_path, monkeypatch, capsys
):
    config = tmp_path / "config.toml"
    config.write_text(f'[books.{book}]\nliabilities_query = """{LOANS % "open_amount"}"""')
    monkeypatch.setenv("CLEARING_CONFIG", str(config))
    loan(99.999)
    assert main(["check", "--book", book, "--currency", "EUR"]) == 2
    assert "liabilities_query, row 1 with id '7'" in capsys.readouterr().err
    flags = ["--book", book, "--currency", "EUR", "--round", "--as-of", "2030-01-04"]
    assert (main(["check", *flags]), version(store, book)) == (0, 0)
    assert main(["load", *flags]) == 0
    (loaded,) = read_book(store, book).invoices.all()
    assert (loaded.open_minor, str(loaded.as_of)) == (100_00, "2030-01-04")


def test_an_analysis_is_told_once_the_graph_has_moved_on(store, book, loan):
    caller = lender(store, book)
    own_graph.load_own_graph(caller, book)
    assert own_graph.stale_copy(caller, book) == ()
    loan(90)
    (note,) = own_graph.stale_copy(caller, book)
    assert re.search(r"read on \d{4}-.* UTC. The graph has changed since", note.text)
    assert open_amounts(store, book) == {"7": 100_00}


def test_a_load_by_hand_closes_no_day_and_an_old_one_renews_no_copy(store, book, loan):
    caller = lender(store, book, as_of="business-date")
    night(caller, book, FRIDAY)
    loan(90)
    assert own_graph.load_own_graph(caller, book, today=FRIDAY - dt.timedelta(1)).skipped == 1
    assert len(own_graph.stale_copy(caller, book)) == 1
    own_graph.load_own_graph(caller, book)
    assert (open_amounts(store, book), own_graph.stale_copy(caller, book)) == ({"7": 90_00}, ())


def test_links_follow_the_nodes_and_the_configuration(store, book, edit):
    label, key = f"{book}`) DETACH DELETE n //", "k`]"
    create = f"CREATE (:`{label.replace('`', '``')}` {{tenant: $book, `k``]`: %s, id: '%s'}})"
    names = ["1", "2", "x y", "2030-01-04", "gone"]
    for value, name in zip(["1", "2.0", "' x y'", "date('2030-01-04')"], names, strict=False):
        edit(create % (value, name))
    load_ledger(store, book, ledger_of([("1", name, 5) for name in names[1:]]))
    assert tuples(store, LINKS, book=book) == set()
    theirs = "MATCH (n {tenant: $book}) RETURN labels(n), properties(n) ORDER BY elementId(n)"
    before = store.read(theirs, book=book)

    caller = caller_of(store, **{book: BookSettings(entity_nodes={"label": label, "key": key})})
    for _ in range(2):
        (note,) = link_entities(caller, book)
    assert sorted(map(tuple, map(dict.values, store.read(LINKS, book=book)))) == sorted(
        (name, name) for name in names[:-1]
    )
    assert note.text.endswith(": 'gone'.")
    assert store.read(theirs, book=book) == before

    edit("MATCH (n {tenant: $book, id: '1'}) DETACH DELETE n")
    edit("MATCH (n {tenant: $book, id: '2'}) SET n.`k``]` = 'gone'")
    edit(create % ("'x y'", "twin"))
    assert "several nodes" in link_entities(caller, book)[1].text
    assert tuples(store, LINKS, book=book) == {("gone", "2"), ("2030-01-04", "2030-01-04")}
    link_entities(caller_of(store), book)
    assert tuples(store, LINKS, book=book) == set()


def test_the_business_date_is_never_the_date_of_a_file():
    with pytest.raises(ValueError, match="A file may be old"):
        BookSettings(liabilities="owed.csv", as_of="business-date")
