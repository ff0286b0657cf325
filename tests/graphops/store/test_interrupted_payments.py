"""A release, reconciliation, reversal or migration that stops anywhere doubles nothing."""

from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

from flows.cli import main
from flows.servers.neo4j import open_store
from flows.service.release import ReleaseRequest, release
from graphops.bank.accounts import read_accounts
from graphops.store import Store
from tests.support.books import caller_of
from tests.support.killed import dies_at, is_killed_at
from tests.support.treasury import debit_statement

ONE_TRANSACTION, JOURNAL = 1000, 1
LOADED = {"R1": 2000, "R2": 500, "R3": 300}, {}, {"A": 3000, "C": 500}
RELEASED = {"R1": 1700, "R2": 500, "R3": 0}, {"R1": 1700, "R2": 500}, LOADED[2]
SETTLED = {"R1": 0, "R2": 500, "R3": 0}, {"R2": 500}, {"A": 1300, "B": 1700, "C": 500}
# The statement's closing balance stands.
REVERSED = *RELEASED[:2], SETTLED[2] | {"B": 0}
TO_SCHEMA_1 = [
    "MATCH (n:BookEvent|BookEntries {book: $book}) DELETE n",
    "MATCH (b:Book {name: $book}) REMOVE b.schema",
    "MATCH (r:Run {book: $book})-[:CONFIRMED]->(c) REMOVE r.schema, r.set_off_by, c.id",
    "MATCH (:Entity {book: $book})-[x:OWES]->() "
    "SET x = x {.id, .currency, .amount_minor, .open_minor, .hold}",
    "MATCH (:Entity {book: $book})-[x:HOLDS]->() "
    "SET x = x {.cash_minor, .stated_minor, .min_cash_minor}",
    "MATCH (:Entity {book: $book})-[x:PAID]->() "
    "SET x = x {.run_id, .book_version, .period, .currency, .amount_minor, .whole_period}",
]


def state(treasury):
    treasury("query", "RETURN 1")
    return treasury.open, treasury.in_flight, treasury.cash


def before_release(treasury):
    treasury.load("R1,A,B,2000", "R2,C,D,500", "R3,B,A,300", cash=["A,3000", "C,500"])
    treasury.plan()
    files = "--accounts", treasury.folder / "accounts.csv", "--out", treasury.folder / treasury.book
    return ("release", "latest", "--period", 1, *files), LOADED, RELEASED


def before_reconcile(treasury):
    treasury(*before_release(treasury)[0])
    statement = treasury.write("camt.xml", debit_statement(treasury.sent(treasury.book)[0], 3000))
    return ("reconcile", treasury.folder / statement), RELEASED, SETTLED


def before_reverse(treasury):
    treasury(*before_reconcile(treasury)[0])
    return ("reverse", "last", "--reason", "another bank's file"), SETTLED, REVERSED


def before_migration(treasury):
    before_release(treasury)
    treasury("confirm", "latest", "--period", 1)
    confirmed = state(treasury)
    with treasury.store.session(write=True) as session:
        for cypher in TO_SCHEMA_1:
            session.run(cypher, book=treasury.book).consume()
    return ("audit",), confirmed, confirmed


def by_an_exception(step, rows, *command):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Store, "transaction_rows", rows)
        return dies_at(step, lambda: main(list(map(str, command))))


@pytest.mark.parametrize(
    "prepare", [before_release, before_reconcile, before_reverse, before_migration]
)
@pytest.mark.parametrize(
    ("stops", "rows"),
    [
        (by_an_exception, ONE_TRANSACTION),
        pytest.param(by_an_exception, JOURNAL, marks=pytest.mark.slow),
        pytest.param(is_killed_at, ONE_TRANSACTION, marks=pytest.mark.slow),
    ],
)
def test_a_command_that_stops_at_any_step_is_undone_or_whole(treasury, book, prepare, stops, rows):
    seen, unfinished = [], None
    for step in count(1):
        if unfinished is None:
            treasury.book = f"{book}-{step}"
            command, before, after = unfinished = prepare(treasury)
        has_stopped = stops(step, rows, *command, "--book", treasury.book)
        seen.append(state(treasury))
        assert seen[-1] in (before, after)
        if seen[-1] == LOADED:
            assert not treasury.sent(treasury.book)
        # A book that the stop has left as it was serves the next step too.
        if seen[-1] == after:
            unfinished = None
            treasury(*command)
            assert state(treasury) == after
            assert len(treasury.sent(treasury.book)) == (0 if prepare is before_migration else 2)
            treasury("audit")
        if not has_stopped:
            break
    assert (seen[0], seen[-2], seen[-1]) == (before, after, after)


def test_a_migrated_book_can_reverse_a_confirmation_from_before(treasury):
    before_migration(treasury)
    treasury("reverse", "last", "--reason", "the wrong day")
    assert state(treasury)[0] == LOADED[0]
    assert treasury.cash == {"A": 3000, "B": 0, "C": 500, "D": 0}


def test_two_releases_at_once_send_each_payment_once(treasury, neo4j_settings):
    before_release(treasury)
    accounts, out = read_accounts(treasury.folder / "accounts.csv"), treasury.folder / "outbox"
    request = ReleaseRequest(book=treasury.book, period=1, accounts=accounts, out=out)

    def release_as(user):
        with open_store(neo4j_settings) as store:
            return len(release(caller_of(store, user), request).release.sent)

    with ThreadPoolExecutor() as pool:
        assert sorted(pool.map(release_as, ["one", "other"])) == [0, 2]
    assert state(treasury) == RELEASED
    assert [each.amount for each in treasury.sent()] == [1700, 500]
