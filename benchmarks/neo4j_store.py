"""Load, pull and write-back, each beside the plain way to do the same with the driver.

The plain write sends a map per row, in the ledger's order and in batches of 10,000. The plain pull
returns a record per edge. Both sides work on the same server, with the same indexes, and the
results are compared. The store's side includes all that it does besides: locking, comparing with
what is stored, and archiving the ledger with the run.

    python -m benchmarks.neo4j_store [--edges 200000] [--rounds 3]

It runs on a server of its own in a temporary folder, unless NEO4J_URI is set.
"""

import argparse
import datetime as dt
import statistics
import tempfile
import uuid
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import print_table, timed
from flows.servers.neo4j import neo4j_server, open_store
from flows.settings import load_settings
from graphops.ledger import make_ledger
from graphops.policy import Policy
from graphops.store import publish, pull_ledger
from graphops.synthetic import random_ledger
from graphops.verify import verify
from optim.clearing import clear
from tests.support.books import load_ledger

START = dt.date(2030, 1, 7)
BATCH = 10_000
TARGETS = {"load": 2.5, "pull": 5, "write-back": 2.5}
PARTIES = """
UNWIND $rows AS row
MATCH (d:Entity {book: $book, id: row.debtor}), (c:Entity {book: $book, id: row.creditor})
USING INDEX SEEK d:Entity(book, id) USING INDEX SEEK c:Entity(book, id)
"""
PLAIN_ENTITIES = """
MERGE (c:Currency {book: $book, code: 'XXX', decimals: 2})
WITH c UNWIND $rows AS row
CREATE (:Entity {book: $book, id: row.entity})
    -[:HOLDS {cash_minor: row.cash_minor, min_cash_minor: row.min_cash_minor}]->(c)
"""
PLAIN_INVOICES = f"""{PARTIES}
CREATE (d)-[:OWES {{id: row.id, currency: row.currency, amount_minor: row.amount_minor,
    open_minor: row.amount_minor, due_date: row.due_date, hold: row.hold}}]->(c)
"""
PLAIN_PAYMENTS = f"""{PARTIES}
CREATE (d)-[:PAYS {{run_id: $book, period: row.period, at: row.at, currency: row.currency,
    amount_minor: row.amount_minor, amount: row.amount_minor / 100.0}}]->(c)
"""
PLAIN_SET_OFFS = f"""{PARTIES}
CREATE (d)-[:SETS_OFF {{run_id: $book, liability_id: row.id, at: row.at, currency: row.currency,
    amount_minor: row.set_off_minor, amount: row.set_off_minor / 100.0}}]->(c)
"""
PLAIN_PULL = """
MATCH (d:Entity {book: $book})-[o:OWES]->(c) WHERE o.open_minor > 0
RETURN o.id AS id, d.id AS debtor, c.id AS creditor, o.currency AS currency,
    o.open_minor AS amount_minor, o.due_date AS due_date, o.hold AS hold
"""
PLAIN_PULL_CASH = """
MATCH (e:Entity {book: $book})-[h:HOLDS]->(c)
RETURN e.id AS entity, c.code AS currency, h.cash_minor AS cash, h.min_cash_minor AS min_cash
"""
WRITTEN = """
MATCH (:Entity {book: $book})-[x]->() RETURN type(x) AS type, count(x), sum(x.amount_minor)
ORDER BY type
"""


def plain_write(store, book, cypher, table):
    rows = table.to_dict("records")
    with store.session(write=True) as session:
        for start in range(0, len(rows), BATCH):
            session.run(cypher, rows=rows[start : start + BATCH], book=book).consume()


def plain_load(store, book, ledger):
    owed = ledger.liabilities[["id", "debtor", "creditor", "currency", "amount_minor", "hold"]]
    plain_write(store, book, PLAIN_ENTITIES, ledger.cash)
    due_date = ledger.liabilities["due_date"].dt.date
    plain_write(store, book, PLAIN_INVOICES, owed.assign(due_date=due_date))


def plain_pull(store, book):
    with store.session() as session:
        return [session.run(cypher, book=book).to_df() for cypher in (PLAIN_PULL, PLAIN_PULL_CASH)]


def plain_write_back(store, book, plan):
    times = np.array(plan.settlement_times, dtype=object)
    set_offs = plan.statement[plan.statement["set_off_minor"] > 0]
    set_offs = set_offs[["id", "debtor", "creditor", "currency", "set_off_minor"]]
    for cypher, table, period in (
        (PLAIN_SET_OFFS, set_offs, np.ones(len(set_offs), dtype=int)),
        (PLAIN_PAYMENTS, plan.payments, plan.payments["period"].to_numpy()),
    ):
        at = pd.Series(times[period - 1], index=table.index, dtype=object)
        plain_write(store, book, cypher, table.assign(at=at))


def planned(edges):
    """Invoices in no particular order and with due dates, as files have them, and their plan."""
    drawn = random_ledger(edges // 5, edges)
    days = np.random.default_rng(0).integers(0, 90, edges)
    owed = drawn.liabilities.assign(due_date=np.datetime64(START) + days)
    ledger = make_ledger(owed.sample(frac=1, random_state=0), drawn.cash, decimals=drawn.decimals)
    policy = Policy(start_date=START)
    return verify(clear(ledger, policy), ledger, policy)


def one_round(store, verified):
    """The seconds of each work, plain and in the store."""
    plain, book = (f"benchmark-{uuid.uuid4().hex[:26]}" for _ in range(2))
    ledger = verified.ledger
    _, load = timed(lambda: load_ledger(store, book, ledger))
    _, load_plainly = timed(lambda: plain_load(store, plain, ledger))
    snapshot, pull = timed(lambda: pull_ledger(store, book))
    (pulled, _), pull_plainly = timed(lambda: plain_pull(store, plain))
    _, write = timed(lambda: publish(store, verified, snapshot, run_id=book, business_date=START))
    _, write_plainly = timed(lambda: plain_write_back(store, plain, verified.plan))
    if pulled["amount_minor"].sum() != snapshot.ledger.liabilities["amount_minor"].sum():
        raise SystemExit("The two pulls differ.")
    if store.read(WRITTEN, book=plain) != store.read(WRITTEN, book=book):
        raise SystemExit("The two graphs differ.")
    return {
        "load": (load_plainly, load),
        "pull": (pull_plainly, pull),
        "write-back": (write_plainly, write),
    }


@contextmanager
def benchmark_store():
    with tempfile.TemporaryDirectory() as home:
        settings = replace(load_settings(), home=Path(home).resolve())
        try:
            with open_store(settings) as store:
                yield store
        finally:
            neo4j_server(settings).stop()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--edges", type=int, default=200_000)
    parser.add_argument("--rounds", type=int, default=3, help="the median is reported")
    arguments = parser.parse_args()
    verified = planned(arguments.edges)
    written = len(verified.plan.payments) + int(
        (verified.plan.statement["set_off_minor"] > 0).sum()
    )
    seconds = defaultdict(list)
    with benchmark_store() as store:
        # Java compiles as it runs, which would count against whichever side went first.
        one_round(store, planned(arguments.edges // 4))
        for _ in range(arguments.rounds):
            for work, both in one_round(store, verified).items():
                seconds[work].append(both)
    rows = []
    for work, rounds in seconds.items():
        plain, ours = map(statistics.median, zip(*rounds, strict=True))
        edges = written if work == "write-back" else arguments.edges
        rows.append(
            {"work": work, "edges": edges, "plain s": plain, "store s": ours}
            | {"store edges/s": edges / ours, "ratio": plain / ours, "target": TARGETS[work]}
        )
    print_table(rows)


if __name__ == "__main__":
    main()
