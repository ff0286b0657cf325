"""Night 365 beside night 5, through `clearing run`, with the same open ledger in both books.

Every night a thirtieth of the open invoices is new. To age a book quickly, the invoices of many
nights are loaded, planned and confirmed at once, so it has fewer runs than a real one.
"""

import argparse
import datetime as dt
import statistics
import uuid
from dataclasses import replace

from benchmarks.common import print_table
from benchmarks.own_servers import clearing, own_home
from benchmarks.scale import LIABILITIES_PER_ENTITY, write_files
from flows.servers.neo4j import open_store
from flows.settings import load_settings
from graphops.policy import Policy
from graphops.store import prune_runs, publish, pull_ledger
from graphops.synthetic import random_ledger
from graphops.verify import verify
from optim.clearing import clear
from tests.support.books import confirm, load_ledger

DAYS_OPEN = 30
START = dt.date(2030, 1, 7)
_CLOSED = "MATCH (:Entity {book: $book})-[x:OWES {open_minor: 0}]->() RETURN count(x) AS closed"


def age(store, book, size, nights):
    """Give the book the settled invoices of so many nights, with their payments."""
    policy = Policy(periods=1, start_date=START, compression="none")
    for first in range(0, nights, DAYS_OPEN):
        count = size * min(nights - first, DAYS_OPEN) // DAYS_OPEN
        ledger = random_ledger(size // LIABILITIES_PER_ENTITY, count, seed=first + 1)
        owed = ledger.liabilities.assign(id=f"{first}-" + ledger.liabilities["id"])
        ample = ledger.cash.assign(cash_minor=owed["amount_minor"].sum())
        load_ledger(store, book, replace(ledger, liabilities=owed, cash=ample), restate_cash=True)
        snapshot = pull_ledger(store, book, START)
        verified = verify(clear(snapshot.ledger, policy), snapshot.ledger, policy)
        run = publish(store, verified, snapshot, run_id=uuid.uuid4().hex, business_date=START)
        confirm(store, run, by="benchmark", periods=[1])
        prune_runs(store, book, keep=1)
    return store.read(_CLOSED, book=book)[0]["closed"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--open", type=int, default=20_000, help="invoices in the open ledger")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    size, nightly = options.open, options.open // DAYS_OPEN
    ledger = random_ledger(size // LIABILITIES_PER_ENTITY, size + nightly * options.repeats)
    ledger = replace(ledger, liabilities=ledger.liabilities.sample(frac=1, random_state=0))
    with own_home() as folder:
        with open_store(load_settings()) as store:
            closed = {night: age(store, f"night-{night}", size, night - 1) for night in (5, 365)}
        seconds = {night: [] for night in closed}
        for turn in range(options.repeats + 1):
            export = ledger.liabilities.iloc[turn * nightly :].iloc[:size]
            write_files(replace(ledger, liabilities=export), folder)
            files = [folder / "liabilities.csv", "--cash", folder / "cash.csv", "--replace"]
            for night, times in seconds.items():
                day = ["--business-date", START + dt.timedelta(days=turn + 1)]
                times.append(clearing("run", *files, "--book", f"night-{night}", *day))
    # The first turn loaded the open ledger.
    medians = {night: statistics.median(times[1:]) for night, times in seconds.items()}
    print_table(
        [
            {"night": night, "open": size, "settled": closed[night], "s": median}
            | {"times night 5": median / medians[5]}
            for night, median in medians.items()
        ]
    )


if __name__ == "__main__":
    main()
