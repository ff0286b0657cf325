"""Journals that meet a changed graph, a small server, or a later release than wrote them."""

import re
from pathlib import Path

import pandas as pd
import pytest

import graphops.store
from flows.servers import neo4j
from flows.service.audit import audit
from graphops.errors import VerificationError
from graphops.store import book_lock, pull_ledger, run_query
from graphops.store.columnar import to_bytes
from graphops.store.errors import MissingRowsError, StoreError, TransientStoreError
from graphops.synthetic import random_ledger
from tests.support.books import (
    caller_of,
    chain,
    load_ledger,
    open_amounts,
    run_book,
    tuples,
    version,
)
from tests.support.builders import ledger_of
from tests.support.killed import dies_at
from tests.support.relays import delaying_a_commit
from tests.support.servers import own_server_settings

LOADED = {"L0": 100, "L1": 50, "L2": 20, "L3": 25}
IS_CHANGING = "MATCH (w:BookWriter {book: $book}) WHERE w.changing RETURN w"


def write(store, cypher, **parameters):
    with store.session(write=True) as session:
        session.run(cypher, parameters).consume()


def leave_journal(store, book, *entries):
    """As a writer does that dies once its change has taken effect."""
    for position, (statement, columns) in enumerate(entries):
        values = {
            "position": position,
            "statement": statement,
            "rows": to_bytes(pd.DataFrame(columns)),
        }
        write(
            store,
            "CREATE (j:JournalEntry {book: $book}) SET j += $values",
            book=book,
            values=values,
        )
    write(store, "MATCH (w:BookWriter {book: $book}) SET w.changing = true", book=book)


def edge_numbers(store, book):
    cypher = "MATCH (:Entity {book: $book})-[o:OWES]->() RETURN o.id, id(o)"
    return dict(tuples(store, cypher, book=book))


def test_a_journal_of_schema_1_is_finished_and_touches_no_other_book(store, book):
    other = f"{book}-other"
    for name in (book, other):
        load_ledger(store, name, chain())
    ours, theirs = edge_numbers(store, book), edge_numbers(store, other)
    leave_journal(
        store,
        book,
        ("add_entities", {"name": ["E"]}),
        (
            "add_cash",
            {
                "entity": ["E"],
                "currency": "EUR",
                "cash_minor": 7,
                "stated_minor": 7,
                "min_cash_minor": 0,
            },
        ),
        ("settle_invoices", {"edge": [ours["L0"]], "open_minor": [60]}),
        # The second number was that of an invoice of ours, and has passed to the other book's.
        ("remove", {"edge": [ours["L3"], theirs["L1"]]}),
        ("advance_book", {"version": [2], "period": [0]}),
    )
    cash = pull_ledger(store, book).ledger.cash.set_index("entity")["cash_minor"]
    assert open_amounts(store, book) == {"L0": 60, "L1": 50, "L2": 20}
    assert (cash["E"], version(store, book), open_amounts(store, other)) == (7, 2, LOADED)


def test_rows_that_a_journal_cannot_place_are_an_error_and_an_exception(store, book):
    load_ledger(store, book, chain())
    store.transaction_rows = 1
    amended = ledger_of([("A", "B", 101), ("B", "C", 51)])
    for commit in range(1, 20):
        assert dies_at(commit, lambda: load_ledger(store, book, amended))
        if store.read(IS_CHANGING, book=book):
            break
    write(store, "MATCH (:Entity {book: $book})-[o:OWES {id: 'L1'}]->() DELETE o", book=book)
    with pytest.raises(MissingRowsError, match="Only 1 of 2 rows"):
        pull_ledger(store, book)
    assert [each.kind for each in pull_ledger(store, book).exceptions] == ["lost-rows"]
    assert open_amounts(store, book) == {"L0": 101, "L2": 20, "L3": 25}


def test_a_journal_that_cannot_be_applied_blocks_no_other_book(store, book):
    load_ledger(store, book, chain())
    leave_journal(store, book, ("add entities", {"name": ["A"]}))
    try:
        with pytest.raises(StoreError, match="already exists"):
            pull_ledger(store, book)
        assert run_query(store, "RETURN 1 AS one")["one"].tolist() == [1]
        assert load_ledger(store, f"{book}-other", chain()).added == 4
    finally:
        write(store, "MATCH (j:JournalEntry {book: $book}) DELETE j", book=book)
        with book_lock(store, book):
            pass


def test_no_cypher_is_deprecated():
    """A journal of schema 1 names edges by `id()`, so finishing one still needs it."""
    sources = [*Path(graphops.store.__file__).parent.rglob("*.*")]
    deprecated = re.compile(r"(?<![\w.])id\(\w+\)|CALL\s*\{")
    using = {
        path.name
        for path in sources
        if path.suffix in (".py", ".cypher") and deprecated.search(path.read_text())
    }
    assert using == {"released_journal.py"}


@pytest.mark.slow
def test_a_server_with_small_transactions_and_a_users_own_index(tmp_path, monkeypatch):
    monkeypatch.setitem(neo4j._FIXED_CONFIGURATION, "db.memory.transaction.max", "64m")
    settings, ledger = own_server_settings(tmp_path), random_ledger(20_000, 100_000)
    try:
        with neo4j.open_store(settings) as store:
            write(store, "CREATE INDEX shelf FOR (b:Book) ON (b.name)")
            write(store, "CREATE (:Book {name: 'Moby-Dick'})")
            assert load_ledger(store, "large", ledger).added == 100_000
            assert (
                sum(open_amounts(store, "large").values())
                == ledger.liabilities["amount_minor"].sum()
            )
            assert run_book(store, "large").latest
            assert graphops.store.list_books(store) == ["large"]
    finally:
        neo4j.neo4j_server(settings).stop()


def test_a_commit_that_arrives_after_its_connection_was_lost_is_applied_once(
    store, book, neo4j_env
):
    load_ledger(store, book, chain())
    more = ledger_of([("A", "B", 100), ("B", "C", 50), ("C", "A", 20), ("C", "D", 25)] * 2)
    login = neo4j_env["NEO4J_USERNAME"], neo4j_env["NEO4J_PASSWORD"]
    with (
        delaying_a_commit(store.uri, b"CREATE (d)-[:OWES", 2) as (uri, is_answered),
        graphops.store.connect(uri, *login) as relayed,
        # A night holds the lock across the retries of its load.
        book_lock(relayed, book),
    ):
        relayed.transaction_rows = 1
        with pytest.raises(TransientStoreError):
            load_ledger(relayed, book, more)
        load_ledger(relayed, book, more)
        assert is_answered.wait(60)
    edges = store.read("MATCH (:Entity {book: $book})-[o:OWES]->() RETURN o.id AS id", book=book)
    assert sorted(edge["id"] for edge in edges) == [f"L{number}" for number in range(8)]
    audit(caller_of(store), book)


@pytest.mark.parametrize(("edge", "named"), [("OWES", "'L0'"), ("HOLDS", "'A', 'EUR'")])
def test_an_audit_finds_a_record_that_is_stored_twice(store, book, edge, named):
    load_ledger(store, book, chain())
    original = f"MATCH (d:Entity {{book: $book, id: 'A'}})-[x:{edge}]->(c)"
    write(store, f"{original} CREATE (d)-[copy:{edge}]->(c) SET copy = properties(x)", book=book)
    with pytest.raises(VerificationError, match=f"The {edge} record {named} is stored 2 times"):
        audit(caller_of(store), book)


@pytest.mark.parametrize("dropped", ["INDEX clearing_rounds", "CONSTRAINT clearing_currency"])
def test_a_dropped_index_or_constraint_is_made_again(store, book, dropped):
    load_ledger(store, book, chain())
    write(store, f"DROP {dropped}")
    load_ledger(store, book, chain())
    online = store.read("SHOW INDEXES YIELD name, state WHERE state = 'ONLINE' RETURN name")
    assert {"name": dropped.split()[1]} in online
