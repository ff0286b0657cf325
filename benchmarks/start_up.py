"""Three debts through `solve` and `run`, beside importing the libraries that each cannot avoid.

`--first` also times the very first `run`, with no servers and no compiled kernels.
"""

import argparse
import os
import statistics
import subprocess
import sys

from benchmarks.common import print_table, timed
from benchmarks.own_servers import clearing, own_home

_MATHEMATICS = "pandas, numba, scipy.sparse.csgraph"


def importing(modules):
    return timed(lambda: subprocess.check_call([sys.executable, "-c", f"import {modules}"]))[1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--first", action="store_true")
    options = parser.parse_args()
    with own_home() as folder:
        if options.first:
            os.environ["NUMBA_CACHE_DIR"] = str(folder / "kernels")
        debts = folder / "debts.csv"
        debts.write_text("debtor,creditor,amount\nA,B,100\nB,C,80\nC,A,50\n")
        first = clearing("run", debts)
        work = {
            "import pandas, numba, scipy": lambda turn: importing("pandas, numba, scipy"),
            "with SciPy's sparse graphs": lambda turn: importing(_MATHEMATICS),
            "solve": lambda turn: clearing("solve", debts, "--out", folder / f"plan-{turn}"),
            "with neo4j and prefect": lambda turn: importing(
                f"{_MATHEMATICS}, neo4j, prefect.main"
            ),
            "run": lambda turn: clearing("run", debts, "--book", f"book-{turn}"),
        }
        turns = [[each(turn) for each in work.values()] for turn in range(options.repeats)]
    medians = dict(zip(work, map(statistics.median, zip(*turns, strict=True)), strict=True))
    least = next(iter(medians.values()))
    medians |= {"the first run": first} if options.first else {}
    print_table([{"work": x, "s": s, "times the import": s / least} for x, s in medians.items()])


if __name__ == "__main__":
    main()
