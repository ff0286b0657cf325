"""A book's daily routine as whole commands, at growing sizes. Each row is printed when measured.

Every export is complete, dated and of open amounts. A step that takes one item is the median of
three items, in a book with period 1 confirmed and period 2 in flight. The bare writer makes as many
nodes and edges as the first night did, on the same server. It sends columns in batches of 10,000,
sorted by debtor, and gives each edge the properties of a payment.

    python -m benchmarks.routine [10000 300000 1000000]
"""

import argparse
import datetime as dt
import statistics
import uuid
from collections import defaultdict
from decimal import Decimal

import numpy as np
import pandas as pd

from benchmarks.common import print_table, timed
from benchmarks.own_servers import clearing, own_home
from benchmarks.scale import LIABILITIES_PER_ENTITY, PERIODS
from flows.servers.neo4j import open_store
from flows.settings import load_settings
from graphops.synthetic import random_ledger
from tests.support import bank_reports

WEDNESDAY, THURSDAY, FRIDAY = (dt.date(2030, 1, day) for day in (2, 3, 4))
REPEATS = 3
CHANGED_SHARE = 0.03
ENTRIES = 10
WARM_UP_SIZE = 2000
_BATCH = 10_000
_EDGES = "MATCH (:Entity {book: $book})-[x]->() RETURN count(x) AS edges"
_BARE_NODES = """
UNWIND $names AS name CREATE (e:Entity {book: $book, id: name}) RETURN collect(elementId(e))
"""
_BARE_EDGES = """
UNWIND range(0, size($amount) - 1) AS i
MATCH (d) WHERE elementId(d) = $debtor[i] MATCH (c) WHERE elementId(c) = $creditor[i]
CREATE (d)-[:PAYS {run_id: $book, period: 1, at: $at, currency: 'XXX', amount_minor: $amount[i],
    amount: $amount[i] / 100.0}]->(c)
"""
_IN_FLIGHT = """
MATCH (d:Entity {book: $book})-[x:INSTRUCTS {status: 'released'}]->(c)
RETURN x.id AS id, d.id AS debtor, c.id AS creditor, x.amount_minor AS amount_minor,
    x.shares[0] AS invoice, toString(x.date) AS date ORDER BY id
"""
_EXCEPTIONS = "MATCH (x:BookException {book: $book, status: 'open'}) RETURN x.id AS id"


def query(cypher, book):
    with open_store(load_settings()) as store:
        return store.read(cypher, book=book)


def write_export(path, invoices):
    columns = {"open_amount": invoices["amount_minor"] / 100, "currency": "EUR"}
    rows = invoices[["id", "debtor", "creditor"]].assign(**columns)
    rows.to_csv(path, index=False, float_format="%.2f")
    return path


def iban_of(party):
    account = f"37040044{int(party[1:]) + 1:010}"
    return f"DE{98 - int(account + '131400') % 97:02}{account}"


def write_statements(path, payments):
    """A statement for each payer, in which every entry settles a payment."""
    entries, day = defaultdict(list), payments[0]["date"]
    for sent in payments:
        amount = Decimal(-sent["amount_minor"]).scaleb(-2)
        entries[iban_of(sent["debtor"])].append(bank_reports.Entry(amount, day, sent["id"]))
    accounts = (bank_reports.Account(iban, day, rows, "1000000") for iban, rows in entries.items())
    path.write_text(bank_reports.camt053(*accounts))
    return path


def exports(folder, invoices, book):
    def load(rows, day):
        file = write_export(folder / "export.csv", rows)
        return clearing("load", file, "--as-of", day, "--replace", "--book", book)

    yield "first load", load(invoices, WEDNESDAY)
    yield "the next day's export, unchanged", load(invoices, THURSDAY)
    paid = invoices.sample(frac=CHANGED_SHARE, random_state=0)
    new = invoices.sample(frac=CHANGED_SHARE, random_state=1).assign(id="new-" + pd.col("id"))
    changed = pd.concat([invoices.drop(paid.index), new])
    yield "the same, with 3% new and 3% paid", load(changed, FRIDAY)


def first_night(folder, ledger, book):
    export, cash = write_export(folder / "export.csv", ledger.liabilities), folder / "cash.csv"
    balances = ledger.cash[["entity"]].assign(cash=ledger.cash["cash_minor"] / 100, currency="EUR")
    balances.to_csv(cash, index=False, float_format="%.2f")
    files = export, "--cash", cash, "--as-of", FRIDAY
    night = "--book", book, "--periods", PERIODS, "--business-date", FRIDAY
    return clearing("run", *files, *night)


def first_periods(folder, parties, book):
    yield "confirm period 1", clearing("confirm", "latest", "--book", book, "--period", 1)
    accounts = pd.DataFrame({"entity": parties, "iban": parties.map(iban_of)})
    accounts.to_csv(folder / "accounts.csv", index=False)
    files = "--accounts", folder / "accounts.csv", "--out", folder / f"outbox-{book}"
    yield "release period 2", clearing("release", "latest", "--book", book, "--period", 2, *files)


def single_items(folder, book):
    def median(commands):
        return statistics.median(clearing(*command, "--book", book) for command in commands)

    def take(count):
        return [in_flight.pop() for _ in range(count)]

    def export(name, payments, **columns):
        rows = pd.DataFrame(payments).assign(**columns)
        return write_export(folder / f"{name}.csv", rows)

    in_flight = query(_IN_FLIGHT, book)
    print(f"{len(in_flight):,} payments are in flight", flush=True)
    payees = [payment["creditor"] for payment in take(REPEATS)]
    ones = (export("one", take(1), id=f"one-{payee}", creditor=payee) for payee in payees)
    yield "load one invoice", median(("load", file) for file in ones)
    # An undated amount that no payment explains holds its invoice.
    odd = export("odd", take(REPEATS), id=pd.col("invoice"), amount_minor=10**9)
    clearing("load", odd, "--book", book)
    held = query(_EXCEPTIONS, book)
    yield "resolve one exception", median(("resolve", x["id"], "--as", "book") for x in held)
    yield "cancel one payment", median(("cancel", sent["id"]) for sent in take(REPEATS))
    reported = [take(ENTRIES) for _ in range(REPEATS)]
    files = (write_statements(folder / "statement.xml", payments) for payments in reported)
    yield "a statement of 10 entries", median(("reconcile", file) for file in files)
    settled = (payments[0]["id"] for payments in reported)
    yield "reverse one payment", median(("reverse", name, "--reason", "Back") for name in settled)
    file = write_statements(folder / "statement.xml", in_flight)
    yield "reconcile period 2", clearing("reconcile", file, "--book", book)
    if left := len(query(_IN_FLIGHT, book)) - 3 * REPEATS:
        raise SystemExit(f"{left} payments are in flight that should not be.")


def write_bare(entities, edges):
    random, book, nodes = np.random.default_rng(0), str(uuid.uuid4()), []
    debtor, creditor, amount = random.integers(0, entities, (3, edges))
    debtor.sort()
    with open_store(load_settings()) as store, store.session(write=True) as session:
        for start in range(0, entities, _BATCH):
            names = [f"E{n}" for n in range(start, min(start + _BATCH, entities))]
            nodes += session.run(_BARE_NODES, names=names, book=book).single()[0]
        nodes, now = np.array(nodes, object), dt.datetime.now(dt.UTC)
        for start in range(0, edges, _BATCH):
            rows = slice(start, start + _BATCH)
            ends = {"debtor": nodes[debtor[rows]], "creditor": nodes[creditor[rows]]}
            columns = {name: x.tolist() for name, x in (ends | {"amount": amount[rows]}).items()}
            session.run(_BARE_EDGES, columns, book=book, at=now).consume()


def routine(folder, size):
    """Yields each step's name and seconds."""
    ledger = random_ledger(size // LIABILITIES_PER_ENTITY, size)
    yield from exports(folder, ledger.liabilities, f"exports-{size}")
    yield "first night", first_night(folder, ledger, book := f"payments-{size}")
    edges = query(_EDGES, book)[0]["edges"]
    yield from first_periods(folder, ledger.cash["entity"], book)
    yield from single_items(folder, book)
    yield "bare writer", timed(lambda: write_bare(len(ledger.cash), edges))[1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[10_000, 300_000, 1_000_000])
    sizes, rows = parser.parse_args().sizes, defaultdict(dict)
    with own_home() as folder:
        # This starts the servers, and has them and Numba compile what the routine runs.
        list(routine(folder, WARM_UP_SIZE))
        for size in sizes:
            for work, seconds in routine(folder, size):
                print(f"{size:,} invoices, {work}: {seconds:.2f} s", flush=True)
                rows[work][f"{size:,}"] = seconds
    print_table([{"work, s": work} | seconds for work, seconds in rows.items()])


if __name__ == "__main__":
    main()
