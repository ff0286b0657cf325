"""Events whose items all meet in one pair, one number or one event, at two sizes.

It times the use cases in one process, so no start-up hides how they grow.

    python -m benchmarks.one_pair [2000 20000]
"""

import argparse
import datetime as dt
import time
import uuid
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.common import print_table
from benchmarks.own_servers import own_home
from benchmarks.routine import iban_of, write_statements
from flows.servers.neo4j import open_store
from flows.service.reconcile import ReconcileRequest, reconcile
from flows.service.release import ReleaseRequest, release
from flows.service.reverse import ReverseRequest, reverse
from flows.settings import load_settings
from graphops.bank import read_bank_report
from graphops.bank.accounts import Account, Accounts
from graphops.files.read import ReadOptions, read_ledger
from graphops.policy import Policy
from tests.support.books import caller_of, confirm, load_ledger, run_book

FRIDAY, MONDAY = dt.date(2030, 1, 4), dt.date(2030, 1, 7)
PAYEES = 100
WARM_UP_SIZE = 200


class Books:
    def __init__(self, store, size, folder):
        self.store, self.caller, self.folder = store, caller_of(store, "benchmark"), folder
        self.places = pd.Series(np.arange(size))
        self.amounts = np.random.default_rng(0).integers(1000, 10**6, size)

    def new(self, **columns):
        self.name = uuid.uuid4().hex
        self.columns = {"debtor": "E0", "creditor": "E1", "open_amount": self.amounts} | columns

    def load(self, day, **columns):
        table = pd.DataFrame(self.columns | columns)
        options = ReadOptions(currency="EUR", as_of=FRIDAY + dt.timedelta(days=day))
        export = read_ledger(table, options=options).export
        return lambda: load_ledger(self.store, self.name, export, replace=True)

    def plan(self):
        return run_book(self.store, self.name, Policy(periods=1, start_date=MONDAY))


def cases(books):
    """Yields what is to be timed, each with its name."""
    places, amounts, caller = books.places, books.amounts, books.caller
    numbers = "N" + places.astype("str")
    books.new(id=numbers)
    books.load(-1)()
    yield "one pair's invoices all fall", books.load(0, open_amount=amounts - 7)
    run = books.plan()
    yield "confirm their payment", lambda: confirm(books.store, run, by="", periods=[1])
    books.new()
    books.load(-1)()
    yield "they fall, and have no numbers", books.load(0, open_amount=amounts - 7)
    books.new(id=numbers, open_amount=np.where(places % 20, amounts, -amounts // 2))
    yield "load them, with 5% credit notes", books.load(0)
    books.new(id="1001", creditor="E1" + places.astype("str"))
    books.load(-1)()
    others = "E2" + places.astype("str")
    yield (
        "new pairs all have one number",
        books.load(0, creditor=others, open_amount=amounts + 10**6),
    )

    payers, payees = "E1" + (places // PAYEES).astype("str"), "E2" + (places % PAYEES).astype("str")
    books.new(id=numbers, debtor=payers, creditor=payees)
    books.load(0)()
    listed = {(x, ""): Account(x, iban_of(x), in_sepa=True) for x in {*payers, *payees}}
    files = {"accounts": Accounts("accounts", listed), "out": books.folder / books.name}
    request, sent = ReleaseRequest(book=books.name, run=books.plan().id, period=1, **files), []
    yield "release many payments", lambda: sent.extend(release(caller, request).release.sent)
    file = write_statements(books.folder / "statement.xml", [x._asdict() for x in sent])
    statements = ReconcileRequest(book=books.name, reports=[read_bank_report(file)])
    yield "reconcile them", lambda: reconcile(caller, statements)
    undo = ReverseRequest(book=books.name, id="last", reason="A mistake")
    yield "reverse that event", lambda: reverse(caller, undo)


def measure(store, size):
    """The seconds of each case: on the clock, and of Python's CPU."""
    with TemporaryDirectory() as folder:
        for name, work in cases(Books(store, size, Path(folder))):
            start, cpu_start = time.perf_counter(), time.process_time()
            work()
            yield name, time.perf_counter() - start, time.process_time() - cpu_start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[2000, 20_000])
    (small, large), times = parser.parse_args().sizes, defaultdict(list)
    with own_home(), open_store(load_settings()) as store:
        list(measure(store, WARM_UP_SIZE))
        for size in (small, large):
            for name, *seconds in measure(store, size):
                times[name].append(seconds)
    print_table(
        [
            {"work": name, f"{small:,}, s": few[0], f"{large:,}, s": many[0]}
            | {"times as long": many[0] / few[0], "Python's CPU alone": many[1] / few[1]}
            for name, (few, many) in times.items()
        ]
    )


if __name__ == "__main__":
    main()
