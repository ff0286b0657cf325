import pytest

from graphops.policy import Policy
from graphops.store import publish
from graphops.synthetic import random_ledger
from tests.support.books import confirm, load_ledger, plan_book, tuples
from tests.support.builders import MONDAY

OPEN = "MATCH (:Entity {book: $book})-[o:OWES]->() RETURN count(o), sum(o.open_minor)"
SUMS = "MATCH (:Entity {book: $book})-[x:PAYS|SETS_OFF]->() RETURN type(x), sum(x.amount_minor)"


@pytest.mark.slow
def test_a_million_liabilities_fit_the_default_heap(store, book):
    assert store.transaction_rows < 1_000_000
    load_ledger(store, book, random_ledger(200_000, 1_000_000))
    verified, snapshot = plan_book(store, book, Policy(periods=19, start_date=MONDAY))
    (summary,) = verified.plan.currencies.values()
    assert tuples(store, OPEN, book=book) == {(1_000_000, summary.gross_minor)}
    run = publish(store, verified, snapshot, run_id=book, business_date=MONDAY)
    sums = {("PAYS", summary.paid_minor), ("SETS_OFF", summary.set_off_minor)}
    assert tuples(store, SUMS, book=book) == sums
    confirm(store, run, by="test", periods=[1])
    assert tuples(store, OPEN, book=book) == {(1_000_000, summary.liability_by_period_minor[1])}
