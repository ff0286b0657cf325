"""Short ways to plan a book and to look at what the graph holds."""

import uuid
from dataclasses import replace

import pandas as pd

from flows.service import confirm as confirming
from flows.service import load as loading
from flows.service.caller import Caller
from flows.settings import load_settings
from graphops.accounting import Export
from graphops.bookkeeping.reported import Made
from graphops.files.read import Reading
from graphops.policy import Policy
from graphops.store import kept_payments, publish, pull_ledger
from graphops.verify import verify
from optim.clearing import clear
from tests.support.builders import MONDAY, ledger_of

POLICY = Policy(periods=4, start_date=MONDAY)


def chain():
    """20 is set off around A, B and C. Then A pays B 80, B pays C 30 and C pays D 25, in turn."""
    return ledger_of(
        [("A", "B", 100), ("B", "C", 50), ("C", "A", 20), ("C", "D", 25)], cash={"A": 80}
    )


def caller_of(store, by="", **books):
    """A caller whose configuration has only these books' sections."""
    return Caller(store, replace(load_settings(), books=books), by)


def load_ledger(store, book, source, *, by="", replace=False, **options):
    export = source if isinstance(source, Export) else Export.of(source)
    request = loading.LoadRequest(
        book=book,
        read=lambda decimals, memory: Reading(export.ledger, [], export),
        replace_liabilities=replace,
        **options,
    )
    return loading.load(caller_of(store, by), request)


def confirm(store, run, *, by, periods=(), payments=None, **options):
    request = confirming.ConfirmRequest(
        book=run.book,
        run=run.id,
        periods=periods,
        payments=payments,
        set_off_only=not periods and payments is None,
        **options,
    )
    return confirming.confirm(caller_of(store, by), request)


def plan_book(store, book, policy=POLICY, terms=None):
    snapshot = pull_ledger(store, book, policy.start_date)
    if terms:
        snapshot = replace(snapshot, ledger=replace(snapshot.ledger, netting=terms))
    plan = clear(snapshot.ledger, policy, kept=kept_payments(store, snapshot, policy))
    return verify(plan, snapshot.ledger, policy), snapshot


def run_book(store, book, policy=POLICY, terms=None, **options):
    verified, snapshot = plan_book(store, book, policy, terms)
    options = {"run_id": uuid.uuid4().hex, "business_date": MONDAY} | options
    return publish(store, verified, snapshot, **options)


def made(*payments):
    """Rows of `(period, debtor, creditor, amount_minor)`, optionally with a reference."""
    rows = [(*payment, "")[:5] for payment in payments]
    return [
        Made(row, (debtor, creditor, "EUR"), amount_minor, period, None, reference)
        for row, (period, debtor, creditor, amount_minor, reference) in enumerate(rows, 2)
    ]


def tuples(store, cypher, **parameters):
    return {tuple(row.values()) for row in store.read(cypher, **parameters)}


def open_amounts(store, book):
    cypher = "MATCH (:Entity {book: $book})-[o:OWES]->() RETURN o.id, o.open_minor"
    return dict(tuples(store, cypher, book=book))


def balances(store, book):
    cypher = "MATCH (e:Entity {book: $book})-[h:HOLDS]->() RETURN e.id, h.cash_minor"
    return dict(tuples(store, cypher, book=book))


def version(store, book):
    found = store.read("MATCH (b:Book {name: $book}) RETURN b.version AS version", book=book)
    return found[0]["version"] if found else 0


def assert_same_ledger(found, expected):
    for name in ("liabilities", "cash", "cash_flows"):
        tables = [getattr(ledger, name) for ledger in (found, expected)]
        pd.testing.assert_frame_equal(
            *(table.sort_values(list(table.columns), ignore_index=True) for table in tables)
        )
