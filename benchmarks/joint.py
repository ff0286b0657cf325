"""Joint set-off beside one that is fixed first, through `clearing solve`: cost, time, memory."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.common import print_table
from benchmarks.scale import WARM_UP_SIZE, solve, write_files
from tests.support.builders import MONDAY, dated_ledger


def measure(size, shape, latenesses):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_files(dated_ledger(size, shape), folder)
        for lateness in latenesses:
            policy = folder / "policy.toml"
            policy.write_text(f"start_date = {MONDAY}\n[costs]\nlateness = {lateness}\n")
            first, joint = (solve(folder, way, "--policy", policy) for way in ("optimal", "joint"))
            case = {"liabilities": size, "lateness": lateness}
            yield case | {"compression": "optimal"} | first
            yield (
                case
                | {"compression": "joint"}
                | joint
                | {
                    "time / optimal's": joint["total, s"] / first["total, s"],
                    "CPU / optimal's": joint["CPU, s"] / first["CPU, s"],
                    "cost saved, %": 100 * (1 - joint["objective"] / first["objective"]),
                }
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[100_000, 1_000_000])
    parser.add_argument("--shape", choices=["uniform", "hubs", "starved"], default="uniform")
    parser.add_argument("--lateness", nargs="+", type=float, default=[0, 10])
    options = parser.parse_args()
    # This fills the cache of compiled code.
    list(measure(WARM_UP_SIZE, options.shape, [10]))
    print_table([row for n in options.sizes for row in measure(n, options.shape, options.lateness)])


if __name__ == "__main__":
    main()
