"""Reconciling a day's statements, from the camt.053 file to the stored book, at two sizes.

Every entry settles a released payment of its own. A payer has 100 of them, and one statement.

    python -m benchmarks.reconcile [--entries 10000 100000]

It runs on a server of its own in a temporary folder, unless NEO4J_URI is set.
"""

import argparse
import tempfile
import uuid
from collections import defaultdict
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
from schwifty import IBAN

from benchmarks.common import print_table, timed
from benchmarks.neo4j_store import START, benchmark_store
from flows.service.reconcile import ReconcileRequest, reconcile
from flows.service.release import ReleaseRequest, release
from graphops.bank import read_bank_report
from graphops.bank.accounts import Account, Accounts
from graphops.ledger import make_ledger
from graphops.policy import Policy
from graphops.store import publish, pull_ledger
from graphops.verify import verify
from optim.clearing import clear
from tests.support import bank_reports
from tests.support.books import caller_of, load_ledger

PAYEES = 100
WARM_UP = 2000


def released_book(store, entries, folder):
    """A book in which so many payments are in flight. Returns its name, accounts and payments."""
    book, rows = f"benchmark-{uuid.uuid4().hex[:26]}", np.arange(entries)
    owed = pd.DataFrame(
        {
            "id": rows.astype(str),
            "debtor": [f"payer {row // PAYEES}" for row in rows],
            "creditor": [f"payee {row % PAYEES}" for row in rows],
            "currency": "EUR",
            "amount_minor": np.random.default_rng(0).integers(100, 10**6, entries),
        }
    )
    cash = pd.DataFrame({"entity": owed["debtor"].unique(), "currency": "EUR", "cash_minor": 10**9})
    load_ledger(store, book, make_ledger(owed, cash, decimals={"EUR": 2}))
    snapshot, policy = pull_ledger(store, book, START), Policy(start_date=START, periods=1)
    verified = verify(clear(snapshot.ledger, policy), snapshot.ledger, policy)
    run = publish(store, verified, snapshot, run_id=book, business_date=START)
    by_holder = {
        (party, ""): Account(party, str(IBAN.generate("DE", "37040044", str(number))), in_sepa=True)
        for number, party in enumerate({*owed["debtor"], *owed["creditor"]}, 1)
    }
    accounts = Accounts("accounts", by_holder)
    request = ReleaseRequest(book=book, run=run.id, period=1, accounts=accounts, out=folder)
    released = release(caller_of(store, "benchmark"), request)
    return book, accounts, released.release.sent


def statements(accounts, sent):
    entries = defaultdict(list)
    for each in sent:
        entry = bank_reports.Entry(Decimal(-each.amount_minor).scaleb(-2), START, each.id)
        entries[accounts.of(each.debtor, "EUR").iban].append(entry)
    return bank_reports.camt053(
        *(bank_reports.Account(iban, START, rows, "10000000.00") for iban, rows in entries.items())
    )


def measure(store, entries):
    with tempfile.TemporaryDirectory() as folder:
        book, accounts, sent = released_book(store, entries, Path(folder))
        file = Path(folder) / "statements.xml"
        file.write_text(statements(accounts, sent))
        report, reading = timed(lambda: read_bank_report(file))
    request = ReconcileRequest(book=book, reports=[report])
    done, booking = timed(lambda: reconcile(caller_of(store, "benchmark"), request))
    if done.counts["settled"] != entries:
        raise SystemExit(str(done.counts))
    return {
        "entries": entries,
        "read, s": reading,
        "book, s": booking,
        "total, s": reading + booking,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entries", type=int, nargs="+", default=[10_000, 100_000])
    with benchmark_store() as store:
        measure(store, WARM_UP)
        rows = [measure(store, entries) for entries in parser.parse_args().entries]
    print_table(
        [row | {"against the first": row["total, s"] / rows[0]["total, s"]} for row in rows]
    )


if __name__ == "__main__":
    main()
