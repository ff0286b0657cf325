"""Matching the payables and the receivables of a group, at two sizes."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import print_table
from benchmarks.reading import best_times
from graphops.files.read import ReadOptions, read_ledger
from graphops.files.read.combining import combine
from graphops.files.read.exports import read_exports
from graphops.files.read.sources import find_inputs

_ROWS_PER_PARTY = 500


def write_sides(rows, folder):
    """Of the debts, 10% have unrelated numbers, 1% differ, and 1% are on one side only."""
    random = np.random.default_rng(0)
    parties = max(rows // _ROWS_PER_PARTY, 2)
    debtor = random.integers(parties, size=rows)
    creditor = (debtor + random.integers(1, parties, size=rows)) % parties
    debtor, creditor = ("Company " + pd.Series(side).astype("str") for side in (debtor, creditor))
    number, fate = pd.Series(np.arange(rows)).astype("str"), random.random(rows)
    amount = random.integers(100, 10**7, size=rows)
    due = pd.Timestamp("2030-01-01") + pd.to_timedelta(random.integers(90, size=rows), unit="D")
    shared = {"Currency": "EUR", "Due Date": due}
    typed = ("inv " + number).mask(fate < 0.1, "P" + number)
    payables = {"Company": debtor, "Vendor": creditor, "Invoice": typed, "Amount": amount}
    receivables = {"Company": creditor, "Customer": debtor, "Invoice": "INV-00" + number}
    receivables["Amount"] = amount + (fate > 0.99)
    sides = pd.DataFrame(payables | shared), pd.DataFrame(receivables | shared)
    kept = sides[0], sides[1][(fate < 0.5) | (fate > 0.51)].sample(frac=1, random_state=0)
    files = [folder / f"{name}-{rows}.csv" for name in ("payables", "receivables")]
    for table, file in zip(kept, files, strict=True):
        table.to_csv(file, index=False)
    return files


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="on each side")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    sizes, results = (arguments.rows // 10, arguments.rows), []
    with tempfile.TemporaryDirectory() as folder:
        files = [write_sides(rows, Path(folder)) for rows in sizes]
        tables = [read_exports(find_inputs(each, ReadOptions())[0], {}, ()) for each in files]
        for step, calls in (
            ("matching", [partial(combine, each, {"EUR": 2}, "agreed") for each in tables]),
            ("reading and matching", [partial(read_ledger, each) for each in files]),
        ):
            small, large = best_times(*calls, repeats=arguments.repeats)
            results.append(
                {"step": step, f"{sizes[0]:,} s": small[0], f"{sizes[1]:,} s": large[0]}
                | {"ratio": large[0] / small[0], "CPU s": large[1]}
                | {"CPU ratio": large[1] / small[1]}
            )
    print_table(results)


if __name__ == "__main__":
    main()
