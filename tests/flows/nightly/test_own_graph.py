import pandas as pd
import pytest

from flows.service import own_graph
from flows.settings import BookSettings
from graphops.errors import InputError
from graphops.store import pull_ledger
from tests.support.books import balances, caller_of, confirm, open_amounts, run_book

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
    with pytest.raises(InputError, match=r"(?s)queries of books.*0\.30000000000000004"):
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
