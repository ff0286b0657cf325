"""Compression beside the minimum-cost flows of LEMON (cost scaling) and OR-Tools."""

import argparse
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.common import print_table, timed
from benchmarks.flow_peer import lemon_flow, ortools_flow
from graphops.policy import parse_policy
from graphops.synthetic import ledger_from_edges, random_ledger
from optim.compression import compress
from optim.options import SolveOptions
from tests.support.builders import only_invoices

OPTIMAL = parse_policy({})
GREEDY = parse_policy({"compression": "greedy"})
SQUARES = parse_policy({"set_off": {"objective": "squares"}})


def long_cycles(edges):
    """Each entity owes three of the next twenty around a ring, so no cycle is short."""
    random, size = np.random.default_rng(0), edges // 3
    debtor = np.repeat(np.arange(size), 3)
    creditor = (debtor + random.integers(1, 21, len(debtor))) % size
    amount = random.integers(1000, 10**6, len(debtor))
    return only_invoices(ledger_from_edges(debtor, creditor, amount, np.zeros(size, int), 2))


def networks(largest):
    """Cash plays no part in set-off, so a cash-starved network is the uniform one here."""
    edges = largest // 10
    uniform = only_invoices(random_ledger(edges // 5, edges))
    yield "uniform", uniform
    yield "uniform", only_invoices(random_ledger(largest // 5, largest))
    yield "hubs", only_invoices(random_ledger(edges // 5, edges, "hubs"))
    yield "long cycles", long_cycles(edges)
    weights = np.random.default_rng(0).integers(1, 100_000, edges).astype(float)
    yield "distinct weights", replace(uniform, weight=weights)


def measure(name, invoices):
    weight = invoices.weight.astype(np.int64)
    runs = [timed(lambda: compress(invoices, OPTIMAL, SolveOptions())) for _ in range(3)]
    optimal, seconds = min(runs, key=lambda run: run[1])
    greedy, greedy_seconds = timed(lambda: compress(invoices, GREEDY, SolveOptions()))
    best, peers = weight @ optimal.amounts, {}
    for peer, flow_of in {"LEMON": lemon_flow, "OR-Tools": ortools_flow}.items():
        left, peers[f"{peer} (s)"] = timed(partial(flow_of, invoices))
        if weight @ (invoices.amount - left) != best or not optimal.proven:
            raise SystemExit(f"{name}: the optimum differs from that of {peer}.")
    return {
        "network": name,
        "liabilities": len(weight),
        "optimal (s, best of 3)": seconds,
        **peers,
        "faster peer / ours": min(peers.values()) / seconds,
        "greedy (s)": greedy_seconds,
        "greedy / optimum": float(weight @ greedy.amounts / best),
    }


def warm_up():
    invoices = only_invoices(random_ledger(50, 250))
    for policy in (OPTIMAL, GREEDY, SQUARES):
        compress(invoices, policy, SolveOptions())


def compilation_seconds():
    """A first run on an empty cache, less a second one."""
    command = [sys.executable, "-c", "import benchmarks.compression as b; b.warm_up()"]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        cold, cached = (
            timed(lambda: subprocess.run(command, env=environment, check=True))[1] for _ in range(2)
        )
    return cold - cached


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of each size")
    largest = 100_000 if parser.parse_args().quick else 1_000_000
    warm_up()
    rows = [measure(*network) for network in networks(largest)]
    print_table(rows)
    small, large = (row["optimal (s, best of 3)"] for row in rows[:2])
    print(f"\nTen times the liabilities take {large / small:.1f} times as long.")
    invoices = only_invoices(random_ledger(largest // 50, largest // 10))
    _, seconds = timed(lambda: compress(invoices, SQUARES, SolveOptions()))
    print(f"Sum of squares on {largest // 10:,} liabilities: {seconds:.2f} s.")
    print(f"One-time compilation: {compilation_seconds():.1f} s.")


if __name__ == "__main__":
    main()
