"""A book's first two nights through Neo4j and Prefect, beside the same plan from files to files."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.common import print_table, timed
from benchmarks.scale import LIABILITIES_PER_ENTITY, PERIODS, WARM_UP_SIZE, write_files
from graphops.synthetic import random_ledger

_NEW_SHARE = 0.01


def clearing(folder, *arguments):
    """Run a command on servers of the folder's own, and return its seconds."""
    named = ("NEO4J_", "PREFECT_", "CLEARING_")
    env = {name: value for name, value in os.environ.items() if not name.startswith(named)}
    env["CLEARING_HOME"] = str(folder / "home")
    command = [sys.executable, "-m", "flows.cli", *map(str, arguments)]
    return timed(lambda: subprocess.check_output(command, env=env))[1]


def measure(folder, size):
    write_files(random_ledger(size // LIABILITIES_PER_ENTITY, size), folder)
    owed, new = folder / "liabilities.csv", folder / "new.csv"
    sample = pd.read_csv(owed, dtype="str").sample(frac=_NEW_SHARE, random_state=0)
    sample.assign(id="new-" + sample["id"]).to_csv(new, index=False)
    files, book = [owed, "--cash", folder / "cash.csv"], ["--book", f"book-{size}"]
    night = [*book, "--periods", PERIODS, "--business-date"]
    steps = {
        "files to files": ["solve", *files, "--periods", PERIODS, "--out", folder / "plan"],
        "first night": ["run", *files, *night, "2030-01-04"],
        "confirming period 1": ["confirm", "latest", *book, "--period", 1],
        "next night": ["run", new, *night, "2030-01-07"],
    }
    return {"liabilities": size} | {f"{x}, s": clearing(folder, *steps[x]) for x in steps}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[1_000_000])
    sizes = parser.parse_args().sizes
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        try:
            # This starts the servers, and fills the cache of compiled code.
            measure(folder, WARM_UP_SIZE)
            print_table([measure(folder, size) for size in sizes])
        finally:
            clearing(folder, "down")


if __name__ == "__main__":
    main()
