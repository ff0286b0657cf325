"""From files to a verified plan through `clearing solve`, at growing sizes: time and peak memory.

The peer, LEMON's min-cost flow, does only the compression of the same network.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.common import print_table, timed
from benchmarks.flow_peer import lemon_flow
from graphops.synthetic import random_ledger
from tests.support.builders import network_of

PERIODS = 19
LIABILITIES_PER_ENTITY = 5
WARM_UP_SIZE = 5000
# A child's peak memory starts from its parent's, so a small process in between measures it.
MEASURED = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_maxrss * (1 if sys.platform == "darwin" else 1024), used.ru_utime + used.ru_stime)
"""


def write_files(ledger, folder):
    dated = ["due_date"] if ledger.liabilities["due_date"].notna().any() else []
    for name, table, columns, amount in (
        ("liabilities", ledger.liabilities, ["id", "debtor", "creditor", *dated], "amount"),
        ("cash", ledger.cash, ["entity"], "cash"),
    ):
        major = table[columns].assign(**{amount: table[f"{amount}_minor"] / 100})
        major.to_csv(folder / f"{name}.csv", index=False, float_format="%.2f")


def solve(folder, compression, *flags):
    """Run the command as a user would, and return its figures. The gap is the worst one."""
    out = folder / f"plan-{compression}"
    command = [sys.executable, "-c", MEASURED, sys.executable, "-m", "flows.cli", "solve"]
    command += [folder / "liabilities.csv", "--cash", folder / "cash.csv", "--out", out]
    command += ["--periods", str(PERIODS), "--compression", compression, *flags]
    env = os.environ | {"CLEARING_HOME": str(folder), "CLEARING_DASK_SCHEDULER": ""}
    used, seconds = timed(lambda: subprocess.check_output(command, env=env))
    peak_bytes, cpu_seconds = used.split()
    summaries = json.loads((out / "summary.json").read_text())["currencies"].values()
    summary = max(summaries, key=lambda each: each["gap"])
    return {
        "total, s": seconds,
        "CPU, s": float(cpu_seconds),
        "compress, s": sum(each["seconds"]["compress"] for each in summaries),
        "schedule, s": sum(each["seconds"]["schedule"] for each in summaries),
        "peak, GB": int(peak_bytes) / 1e9,
        "status": summary["status"],
        "objective": summary["objective"],
        "proven gap": summary["gap"],
    }


def measure(size, compressions, with_peer):
    ledger = random_ledger(size // LIABILITIES_PER_ENTITY, size)
    with tempfile.TemporaryDirectory() as folder:
        write_files(ledger, Path(folder))
        rows = [
            {"liabilities": size, "compression": compression} | solve(Path(folder), compression)
            for compression in compressions
        ]
    if with_peer:
        rows[0]["LEMON's compression, s"] = timed(partial(lemon_flow, network_of(ledger)))[1]
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[100_000, 1_000_000])
    parser.add_argument("--no-peer", action="store_true", help="leave out LEMON")
    parser.add_argument("--compression", nargs="+", default=["optimal", "none"])
    options = parser.parse_args()
    # This fills the cache of compiled code.
    measure(WARM_UP_SIZE, options.compression, with_peer=False)
    rows, before = [], None
    for size in options.sizes:
        latest = measure(size, options.compression, not options.no_peer)
        for row, smaller in zip(latest, before or (), strict=False):
            row["time / previous size's"] = row["total, s"] / smaller["total, s"]
        rows, before = rows + latest, latest
    print_table(rows)


if __name__ == "__main__":
    main()
