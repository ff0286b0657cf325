"""Writers that die or collide. Readers see the old state or the new, and a rerun succeeds."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pandas as pd
import pytest

from flows.servers.neo4j import open_store
from graphops.errors import InputError
from graphops.store import (
    book_lock,
    connect,
    get_run,
    lease,
    list_books,
    list_runs,
    publish,
    pull_ledger,
    run_query,
    run_recipe,
    transactions,
)
from graphops.store.errors import BookBusyError, StoreError, TransientStoreError
from graphops.store.plans import pull
from graphops.store.schema import SCHEMA_VERSION
from tests.support.books import (
    balances,
    chain,
    confirm,
    load_ledger,
    open_amounts,
    plan_book,
    run_book,
    tuples,
    version,
)
from tests.support.builders import MONDAY, ledger_of
from tests.support.killed import dies_at, is_killed_at

LOADED = ({"L0": 100, "L1": 50, "L2": 20, "L3": 25}, {"A": 80})
CONFIRMED = ({"L0": 0, "L1": 30, "L2": 0, "L3": 25}, {"A": 0, "B": 80})
ONE_TRANSACTION, JOURNAL = 1000, 4
LEFTOVERS = """
MATCH (n:JournalEntry|Unlisted|Run) WHERE n.book = $book AND coalesce(n.status, '') <> 'published'
RETURN n
"""


def state(store, book):
    return open_amounts(store, book), balances(store, book)


def state_for_a_reader(store, book):
    run_query(store, "RETURN 1", book=book)
    return state(store, book)


@pytest.fixture
def other_store(neo4j_settings):
    with open_store(neo4j_settings) as store:
        yield store


@pytest.mark.parametrize("rows", [ONE_TRANSACTION, pytest.param(JOURNAL, marks=pytest.mark.slow)])
def test_a_first_load_that_stops_at_any_commit_is_absent_or_whole(store, book, rows):
    store.transaction_rows, seen = rows, []
    for commit in count(1):
        name = f"{book}-{commit}"
        if not dies_at(commit, lambda name=name: load_ledger(store, name, chain())):
            break
        # This holds even for plain Cypher, before anything has been put right.
        assert state(store, name) in [({}, {}), LOADED]
        seen.append(state_for_a_reader(store, name))
        assert (name in list_books(store)) == (seen[-1] == LOADED)
        load_ledger(store, name, chain())
        assert state(store, name) == LOADED
        assert not store.read(LEFTOVERS, book=name)
    assert (seen[0], seen[-1]) == (({}, {}), LOADED)


@pytest.mark.parametrize("step", [7, pytest.param(1, marks=pytest.mark.slow)])
def test_two_writers_that_stop_at_any_commit_write_each_row_once(store, book, monkeypatch, step):
    monkeypatch.setattr(transactions, "BATCH_ROWS", 1)
    store.transaction_rows, seen = JOURNAL, []
    edges = "MATCH (:Entity {book: $book})-[x:OWES]->() RETURN count(x)"
    for commit in count(1, step):
        name = f"{book}-{commit}"
        died = dies_at(commit, lambda name=name: load_ledger(store, name, chain()))
        seen.append(state_for_a_reader(store, name))
        assert seen[-1] in [({}, {}), LOADED]
        assert tuples(store, edges, book=name) == {(len(seen[-1][0]),)}
        if not died:
            break
    assert seen[0] == ({}, {}) and seen[-2] == LOADED


def test_a_batch_that_loses_a_deadlock_is_written_again(store, book):
    """Another client holds a lock that the batch needs, and then wants one that the batch holds."""
    load_ledger(store, book, chain())
    lock = "MATCH (e:Entity {book: $book, id: $id}) SET e.touched = $by"
    attempts = []
    with (
        book_lock(store, book) as held,
        store.session(write=True) as session,
        session.begin_transaction() as rival,
        ThreadPoolExecutor(1) as thread,
    ):
        # Neo4j ends the transaction that holds fewer locks.
        for name in "BCD":
            rival.run(lock, book=book, id=name, by="rival").consume()

        def finish_rival():
            rival.run(lock, book=book, id="A", by="rival").consume()
            rival.commit()

        def write(tx, rows, left):
            attempts.append(left)
            tx.run(lock, book=book, id="A", by="batch").consume()
            if len(attempts) == 1:
                thread.submit(finish_rival)
                time.sleep(0.5)
            tx.run(lock, book=book, id="B", by="batch").consume()

        transactions._in_parts(held, pd.DataFrame({"row": [1]}), write)
    touched = "MATCH (e:Entity {book: $book}) WHERE e.touched = 'batch' RETURN e.id"
    assert len(attempts) > 1 and tuples(store, touched, book=book) == {("A",), ("B",)}


@pytest.mark.parametrize("rows", [ONE_TRANSACTION, pytest.param(JOURNAL, marks=pytest.mark.slow)])
def test_a_confirmation_that_stops_at_any_commit_is_booked_once(store, book, rows):
    seen = []
    for commit in count(1):
        name = f"{book}-{commit}"
        store.transaction_rows = ONE_TRANSACTION
        load_ledger(store, name, chain())
        run = run_book(store, name)
        store.transaction_rows = rows
        if not dies_at(commit, lambda run=run: confirm(store, run, by="test", periods=[1])):
            break
        seen.append(state_for_a_reader(store, name))
        assert seen[-1] in [LOADED, CONFIRMED]
        confirm(store, run, by="test", periods=[1])
        assert state(store, name) == CONFIRMED
        assert len(run_recipe(store, "confirmations", name, {})) == 1
    assert (seen[0], seen[-1]) == (LOADED, CONFIRMED)


def test_a_write_back_that_stops_at_any_commit_stays_out_of_sight(store, book):
    load_ledger(store, book, chain())
    old = run_book(store, book)
    verified, snapshot = plan_book(store, book)

    def write_back():
        return publish(store, verified, snapshot, run_id=book, business_date=MONDAY)

    for commit in count(1, 2):
        if not dies_at(commit, write_back):
            break
        assert [run.id for run in list_runs(store, book) if run.latest] == [old.id]
        assert len(list_runs(store, book)) == 1
    assert commit > 5
    assert get_run(store, "latest", book).id == book
    edges = "MATCH (:Entity {book: $book})-[x:PAYS|SETS_OFF]->() RETURN x.run_id, count(x)"
    assert tuples(store, edges, book=book) == {(old.id, 6), (book, 6)}


@pytest.mark.parametrize(
    ("commit", "rows"), [pytest.param(2, ONE_TRANSACTION, marks=pytest.mark.slow), (10, JOURNAL)]
)
def test_a_process_killed_during_a_load(store, book, cli_env, tmp_path, commit, rows):
    load_ledger(store, book, chain())
    file = tmp_path / "more.csv"
    file.write_text(
        "id,debtor,creditor,amount,currency\nL0,A,B,2,EUR\nN1,D,E,3,EUR\nN2,E,F,4,EUR\n"
    )
    assert is_killed_at(commit, rows, "load", file, "--book", book)
    pulled = pull_ledger(store, book).ledger.liabilities
    whole = LOADED[0] | ({"L0": 200, "N1": 300, "N2": 400} if rows == JOURNAL else {})
    assert dict(zip(pulled["id"], pulled["amount_minor"], strict=True)) == whole
    with book_lock(store, book, wait=0):
        assert not store.read(LEFTOVERS, book=book)


@pytest.mark.slow
def test_a_process_killed_during_write_back(store, book, cli_env):
    load_ledger(store, book, chain())
    old = run_book(store, book)
    assert is_killed_at(4, ONE_TRANSACTION, "publish", book, book)
    dead_edges = "MATCH ()-[x:PAYS|SETS_OFF {run_id: $book}]->() RETURN count(x)"
    assert tuples(store, dead_edges, book=book) == {(6,)}
    assert get_run(store, "latest", book).id == old.id
    assert len(run_recipe(store, "statement", book, {"entity": "D"})) == 1
    assert run_book(store, book).latest
    assert tuples(store, dead_edges, book=book) == {(0,)}
    assert not store.read(LEFTOVERS, book=book)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("commit", "rows", "expected"), [(2, ONE_TRANSACTION, LOADED), (17, JOURNAL, CONFIRMED)]
)
def test_a_process_killed_during_a_confirmation(store, book, cli_env, commit, rows, expected):
    load_ledger(store, book, chain())
    run = run_book(store, book)
    assert is_killed_at(commit, rows, "confirm", run.id, "--period", 1)
    assert state_for_a_reader(store, book) == expected
    confirm(store, run, by="test", periods=[1])
    assert state(store, book) == CONFIRMED


def test_two_writers_take_turns(store, other_store, book):
    load_ledger(store, book, chain())
    with book_lock(store, book), pytest.raises(BookBusyError, match="being written by process"):
        book_lock(other_store, book, wait=0).__enter__()
    run = run_book(store, book)
    with ThreadPoolExecutor() as pool:
        both = pool.map(lambda s: confirm(s, run, by="test", periods=[1]), [store, other_store])
        assert sorted(len(confirmed.payments) for confirmed in both) == [0, 1]
    assert state(store, book) == CONFIRMED


def test_a_holder_elsewhere_gives_way_when_its_lease_ends_and_can_write_no_more(
    store, other_store, book
):
    with book_lock(store, book) as ours:
        ours.write("MATCH (w:BookWriter {book: $book}) SET w.host = 'elsewhere', w.pid = 99999999")
        with pytest.raises(BookBusyError, match="elsewhere"):
            book_lock(other_store, book, wait=0).__enter__()
        with store.session(write=True) as session:
            session.run("MATCH (w:BookWriter {book: $b}) SET w.expires = 0", b=book).consume()
        with book_lock(other_store, book, wait=0), pytest.raises(BookBusyError, match="taken over"):
            load_ledger(store, book, chain())
    assert version(store, book) == 0


def test_a_live_holder_keeps_renewing_its_lease(store, book, monkeypatch):
    monkeypatch.setattr(lease, "LEASE_SECONDS", 1)
    expiry = "MATCH (w:BookWriter {book: $book}) RETURN w.expires"
    with book_lock(store, book):
        first, deadline = store.read(expiry, book=book), time.monotonic() + 60
        while store.read(expiry, book=book) == first:
            assert time.monotonic() < deadline
            time.sleep(0.1)


def test_a_book_that_changes_during_a_pull_is_pulled_again(store, other_store, book, monkeypatch):
    load_ledger(store, book, chain())
    real, changed = pull.read_book, threading.Event()

    def read_then_change(*arguments, **options):
        tables = real(*arguments, **options)
        if not changed.is_set():
            changed.set()
            load_ledger(other_store, book, ledger_of([("A", "B", 101)], cash={"A": 81}))
        return tables

    monkeypatch.setattr(pull, "read_book", read_then_change)
    snapshot = pull_ledger(store, book)
    assert (snapshot.version, snapshot.ledger.cash["cash_minor"].tolist()) == (2, [81])


def test_a_newer_schema_is_refused(store, book, neo4j_settings, monkeypatch):
    load_ledger(store, book, chain())
    # The shared server stays as it is: this process plays the release before.
    monkeypatch.setattr("graphops.store.schema.SCHEMA_VERSION", SCHEMA_VERSION - 1)
    message = f"schema version {SCHEMA_VERSION}.*Upgrade"
    with pytest.raises(StoreError, match=message), open_store(neo4j_settings):
        pass
    with pytest.raises(StoreError, match=message):
        load_ledger(store, book, ledger_of([("A", "B", 1)]))


def test_a_wrong_setting_is_bad_input_and_a_server_that_is_down_is_transient(
    neo4j_env, closed_port
):
    uri, user, password, database = neo4j_env.values()
    for arguments, error, message in [
        ((uri, "nobody", "wrong", database), InputError, "refused the login"),
        ((uri, user, None, database), InputError, "refused the login"),
        ((uri, user, password, "absent"), InputError, "NEO4J_DATABASE"),
        ((uri.replace("bolt", "ftp"), user, password), InputError, "not an address"),
        ((uri.replace("//", f"//{user}:{password}@"), user, None), InputError, "hold no login"),
        ((f"bolt://127.0.0.1:{closed_port}", user, password), TransientStoreError, "reached"),
    ]:
        with pytest.raises(error, match=message) as caught, connect(*arguments):
            pass
        assert password not in str(caught.value)
