"""How much disk a book takes, night after night, with and without pruning.

Each night loads new invoices, plans them, and confirms every payment. Neo4j is stopped before its
store is measured, so that all of it is on disk. Its transaction log is left out.

    python -m benchmarks.growth [--invoices 10000] [--nights 5]

It runs on servers of its own in a temporary folder.
"""

import argparse
import datetime as dt
import io
import os
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd

from flows.cli import main
from flows.servers.neo4j import neo4j_server
from flows.settings import load_settings

FIRST_NIGHT = dt.date(2030, 1, 7)
PERIODS = 5


def clearing(*arguments):
    with redirect_stdout(io.StringIO()):
        if main([str(argument) for argument in arguments]):
            raise SystemExit(f"clearing {arguments[0]} failed")


def write_invoices(path, night, count):
    """Five invoices a party, between random parties."""
    chance, parties = np.random.default_rng(night), count // 5
    debtor = chance.integers(parties, size=count)
    creditor = (debtor + chance.integers(1, parties, size=count)) % parties
    table = {
        "id": [f"INV-{night:04}-{number:06}" for number in range(count)],
        "debtor": [f"Company {party}" for party in debtor],
        "creditor": [f"Company {party}" for party in creditor],
        "amount": chance.integers(100, 10_000, size=count),
    }
    pd.DataFrame(table).to_csv(path, index=False)


def play_night(home, night, count):
    write_invoices(home / "invoices.csv", night, count)
    day = FIRST_NIGHT + dt.timedelta(weeks=night)
    options = ("--currency", "EUR", "--periods", PERIODS, "--business-date", day)
    clearing("run", home / "invoices.csv", *options)
    clearing("confirm", "latest", *(f"--period={n}" for n in range(1, PERIODS + 1)))


def store_megabytes():
    server = neo4j_server(load_settings())
    server.stop()
    files = (server.folder / "data" / "databases" / "neo4j").rglob("*")
    # Neo4j reserves space in large steps, as zeros at the end of its files.
    return sum(len(file.read_bytes().rstrip(b"\0")) for file in files if file.is_file()) / 1e6


def measure(home, count, nights):
    play_night(home, 0, count)
    size = store_megabytes()
    print(f"after the first night: {size:.1f} MB")
    for first, prunes in ((1, False), (1 + nights, True)):
        for night in range(first, first + nights):
            play_night(home, night, count)
            if prunes:
                clearing("runs", "prune", "--keep", nights)
        before, size = size, store_megabytes()
        kept = f"the last {nights} plans" if prunes else "every plan"
        print(f"keeping {kept}: {(size - before) / nights:.1f} MB a night, {size:.1f} MB in all")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--invoices", type=int, default=10_000)
    parser.add_argument("--nights", type=int, default=5)
    given = parser.parse_args()
    for variable in ("NEO4J_URI", "PREFECT_API_URL", "CLEARING_CONFIG"):
        os.environ.pop(variable, None)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["CLEARING_HOME"] = folder
        try:
            measure(Path(folder), given.invoices, given.nights)
        finally:
            clearing("down")
