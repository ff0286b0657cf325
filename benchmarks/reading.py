"""Reading a clean CSV into a ledger, beside `pandas.read_csv`."""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.common import print_table, timed
from graphops.files.read import read_ledger
from graphops.money import format_column
from graphops.synthetic import random_ledger

_ROWS_PER_ENTITY = 5
_REPEATS = 7


def tables(rows):
    owed = random_ledger(rows // _ROWS_PER_ENTITY, rows).liabilities
    amount = format_column(owed["amount_minor"], pd.Series(2, index=owed.index))
    plain = owed[["debtor", "creditor"]].assign(amount=amount)
    yield "debtor, creditor, amount", plain
    yield "with id", plain.assign(id=owed["id"])
    due = pd.Timestamp("2030-01-01") + pd.to_timedelta(owed["amount_minor"] % 90, unit="D")
    currency = (owed["amount_minor"] % 3).map({0: "EUR", 1: "USD", 2: "GBP"})
    full = plain.assign(id=owed["id"], currency=currency, due_date=due, hold=False)
    yield "with id, currency, due_date, hold", full
    names = {side: "Company " + plain[side] + " Ltd" for side in ("debtor", "creditor")}
    yield "long names in mixed case", plain.assign(**names)


def best_times(*functions, repeats=_REPEATS):
    """The least wall and CPU seconds of each. They take turns, so that noise falls on both."""
    runs = [[] for _ in functions]
    for _ in range(repeats):
        for function, times in zip(functions, runs, strict=True):
            start = time.process_time()
            times.append((timed(function)[1], time.process_time() - start))
    return [tuple(map(min, zip(*times, strict=True))) for times in runs]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows, results = parser.parse_args().rows, []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "liabilities.csv")
        for columns, table in tables(rows):
            table.to_csv(path, index=False)
            (ours, our_cpu), (peer, peer_cpu) = best_times(
                partial(read_ledger, path), partial(pd.read_csv, path)
            )
            results.append(
                {"columns": columns, "rows": rows, "read_ledger s": ours, "read_csv s": peer}
                | {"ratio": ours / peer, "CPU ratio": our_cpu / peer_cpu}
            )
    print_table(results)


if __name__ == "__main__":
    main()
