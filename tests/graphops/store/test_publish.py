import datetime as dt

import pandas as pd
import pytest

from graphops.errors import InputError, VerificationError
from graphops.policy import Bailout, Calendar
from graphops.store import get_run, list_runs, prune_runs, publish, rebuild_plan, run_recipe
from graphops.store.errors import BookChangedError
from graphops.synthetic import random_ledger
from tests.support.books import (
    POLICY,
    chain,
    confirm,
    load_ledger,
    open_amounts,
    plan_book,
    run_book,
    tuples,
    version,
)
from tests.support.builders import MONDAY, dated_ledger, ledger_of

EDGES = """
MATCH (d:Entity)-[x:PAYS|SETS_OFF {run_id: $run}]->(c:Entity)
RETURN coalesce(x.liability_id, x.period), d.id, c.id, x.amount_minor, x.amount, toString(x.at)
"""


def test_a_stored_run_keeps_the_prices_that_prove_its_bound(store, book):
    load_ledger(store, book, dated_ledger(50, "starved"))
    run = run_book(store, book)
    (summary,) = rebuild_plan(store, run).currencies.values()
    assert (summary.bound_covers, summary.bound_proof) == ("plan", "prices")
    claim = "MATCH (:Run {id: $id})-[s:SUMMARY]->() SET s.lower_bound = s.objective"
    with store.session(write=True) as session:
        session.run(claim, id=run.id).consume()
    with pytest.raises(VerificationError, match="prices prove a bound of"):
        rebuild_plan(store, run)


def test_a_plan_becomes_time_stamped_edges_in_utc(store, book):
    load_ledger(store, book, chain())
    before = open_amounts(store, book)
    berlin = POLICY.model_copy(
        update={"calendar": Calendar(time_zone="Europe/Berlin", holidays=())}
    )
    run = run_book(store, book, berlin)
    assert tuples(store, EDGES, run=run.id) == {
        ("L0", "A", "B", 20, 0.2, "2030-01-07T11:00:00Z"),
        ("L1", "B", "C", 20, 0.2, "2030-01-07T11:00:00Z"),
        ("L2", "C", "A", 20, 0.2, "2030-01-07T11:00:00Z"),
        (1, "A", "B", 80, 0.8, "2030-01-07T11:00:00Z"),
        (2, "B", "C", 30, 0.3, "2030-01-08T11:00:00Z"),
        (3, "C", "D", 25, 0.25, "2030-01-09T11:00:00Z"),
    }
    assert (run.status, run.latest, run.policy) == ("published", True, berlin)
    assert (open_amounts(store, book), version(store, book)) == (before, 1)


def test_a_run_id_is_published_once(store, book):
    load_ledger(store, book, chain())
    first = run_book(store, book)
    second = run_book(store, book)
    assert not run_book(store, book, run_id=first.id).latest
    assert [run.id for run in list_runs(store, book)] == [second.id, first.id]
    count = "MATCH ()-[p:PAYS {run_id: $run}]->() RETURN count(p)"
    assert tuples(store, count, run=first.id) == {(3,)}


def test_a_what_if_is_never_the_latest_nor_confirmed(store, book):
    load_ledger(store, book, chain())
    real, what_if = run_book(store, book), run_book(store, book, what_if=True)
    assert get_run(store, "latest", book).id == real.id
    assert get_run(store, what_if.id[:12], book).what_if
    with pytest.raises(InputError, match="what-if"):
        confirm(store, what_if, by="test", periods=[1], allow_superseded=True)


def test_a_plan_of_an_older_version_is_not_published(store, book):
    load_ledger(store, book, chain())
    verified, snapshot = plan_book(store, book)
    load_ledger(store, book, ledger_of([("A", "B", 101)]))
    with pytest.raises(BookChangedError):
        publish(store, verified, snapshot, run_id=book, business_date=MONDAY)
    assert list_runs(store, book) == []


def test_a_plan_is_rebuilt_as_it_was_after_the_book_has_moved_on(store, book):
    load_ledger(store, book, random_ledger(12, 50, "starved"))
    policy = POLICY.model_copy(update={"bailout": Bailout(allowed=True)})
    verified, snapshot = plan_book(store, book, policy)
    run = publish(store, verified, snapshot, run_id=book, business_date=MONDAY)
    confirm(store, run, by="test", periods=[1, 2, 3, 4])
    assert set(open_amounts(store, book).values()) == {0}
    rebuilt = rebuild_plan(store, run).plan
    for table in ("statement", "payments", "injections", "positions"):
        pd.testing.assert_frame_equal(getattr(rebuilt, table), getattr(verified.plan, table))
    assert rebuilt.currencies == verified.plan.currencies
    assert len(run_recipe(store, "bailouts", book, {})) == len(rebuilt.injections) > 0


@pytest.mark.parametrize("kind", ["PAYS", "SETS_OFF"])
def test_an_edge_that_is_one_unit_off_fails_the_rebuild(store, book, kind):
    load_ledger(store, book, chain())
    run = run_book(store, book)
    edit = f"""
    MATCH ()-[x:{kind} {{run_id: $run}}]->() WITH x LIMIT 1 SET x.amount_minor = x.amount_minor - 1
    """
    with store.session(write=True) as session:
        session.run(edit, run=run.id).consume()
    with pytest.raises(VerificationError):
        rebuild_plan(store, run)


def test_pruning_keeps_the_latest_and_what_was_confirmed(store, book):
    load_ledger(store, book, chain())
    unused, confirmed = run_book(store, book), run_book(store, book)
    confirm(store, confirmed, by="Treasury", periods=[1])
    latest = run_book(store, book, business_date=MONDAY + dt.timedelta(days=1))
    before = open_amounts(store, book)
    assert prune_runs(store, book, keep=0, before=MONDAY) == []
    assert [run.id for run in prune_runs(store, book, keep=0)] == [confirmed.id, unused.id]
    states = [(run.id, run.status) for run in list_runs(store, book)]
    assert states == [(latest.id, "published"), (confirmed.id, "pruned")]
    assert tuples(store, EDGES, run=unused.id) == set()
    assert {edge[0] for edge in tuples(store, EDGES, run=confirmed.id)} == {"L0", "L1", "L2", 1}
    assert run_recipe(store, "confirmations", book, {})["by"].tolist() == ["Treasury"]
    assert open_amounts(store, book) == before
    with pytest.raises(InputError, match="was pruned"):
        rebuild_plan(store, get_run(store, confirmed.id, book))
