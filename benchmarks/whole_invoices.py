"""Whole invoices and fees beside HiGHS and CP-SAT: `python -m benchmarks.whole_invoices [PART]`.

The parts are `peers` and `scale`. Times are CPU seconds, and so are the peers' limits.
"""

import os
import resource
import sys
import threading
import time

import numpy as np

from benchmarks.common import print_table
from flows.api import read
from flows.service.new_book import treasury_policy
from graphops.policy import parse_policy
from graphops.verify import verify
from optim.clearing import clear
from optim.native.highs import run_highs
from tests.support.builders import MONDAY, reference_data
from tests.support.invoice_program import FEE, LEAST, WHOLE, InvoiceProgram, invoice_ledger

INIT = treasury_policy().model_dump(exclude_unset=True) | {"compression": "auto"}
RULES = {"whole": WHOLE, "fee": FEE, "least": LEAST, "init": INIT}
SIZES = {"group": (12, 45, 600), "large": (200, 1000, 5000)}
CASES = [("group", 8, "whole"), ("group", 10, "fee"), ("large", 8, "whole"), ("large", 10, "fee")]
PEER_FACTOR = 10
SHAPES = (4_000, 20_000), (40, 400)


def policy_of(periods, rules):
    return parse_policy({"periods": periods, "start_date": MONDAY, "compression": "none"} | rules)


def planned(ledger, policy):
    """The verified plan's summary, and the CPU seconds for planning and verifying."""
    started = time.process_time()
    (summary,) = verify(clear(ledger, policy), ledger, policy).currencies.values()
    return summary, time.process_time() - started


def by_highs(program, seconds):
    end = time.process_time() + seconds
    highs = run_highs(
        np.array(program.cost),
        program.matrix,
        (np.array(program.least), np.array(program.most)),
        (np.zeros(len(program.cost)), np.array(program.upper)),
        lambda: time.process_time() > end,
        np.array(program.is_integer),
        mip_rel_gap=0.0,
        threads=1,
    )
    return highs.getInfo().objective_function_value + program.constant


def by_cp_sat(program, seconds):
    """CP-SAT takes whole numbers, so a divisible invoice is counted in cents."""
    from ortools.sat.python import cp_model

    model, matrix, solver = cp_model.CpModel(), program.matrix, cp_model.CpSolver()
    steps = np.where(program.is_integer, 1, np.rint(100 * abs(matrix).max(axis=0).toarray()))
    variables = [model.new_int_var(0, int(step), "") for step in steps]
    for row, bounds in enumerate(zip(program.least, program.most, strict=True)):
        at = slice(*matrix.indptr[row : row + 2])
        columns, values = matrix.indices[at], matrix.data[at]
        scale = 100 if (abs(values) != 1).any() else steps[columns].max(initial=1)
        weights = np.rint(values * scale / steps[columns]).astype(int).tolist()
        total = cp_model.LinearExpr.weighted_sum([variables[x] for x in columns], weights)
        model.add_linear_constraint(
            total, *(round(np.clip(x * scale, -1e15, 1e15)) for x in bounds)
        )
    model.minimize(cp_model.LinearExpr.weighted_sum(variables, (program.cost / steps).tolist()))
    # Its whole portfolio, with the neighbourhood searches, shares the CPU time.
    solver.parameters.num_workers = 8
    end, done = time.process_time() + seconds, threading.Event()

    def watch():
        while not done.wait(0.1):
            if time.process_time() > end:
                solver.stop_search()

    threading.Thread(target=watch).start()
    status = solver.solve(model)
    done.set()
    is_found = status in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return solver.objective_value + program.constant if is_found else np.inf


def beside_peers(size, periods, rule):
    if os.environ.get("CLEARING_TEST_DATA"):
        folder = reference_data("cases", f"invoices-{size}")
        ledger = read(folder / "liabilities.csv", folder / "cash.csv")
    else:
        ledger = invoice_ledger(*SIZES[size])
    policy = policy_of(periods, RULES[rule])
    summary, seconds = planned(ledger, policy)
    program = InvoiceProgram(ledger, policy)
    row = {"ledger": size, "rule": rule, "CPU s": seconds, "cost": f"{summary.objective:,.2f}"}
    row |= {"gap": f"{summary.gap:.2%}"}
    for name, peer in (("HiGHS", by_highs), ("CP-SAT", by_cp_sat)):
        cost = peer(program, PEER_FACTOR * seconds)
        row[name] = f"{cost / summary.objective - 1:+.2%}" if np.isfinite(cost) else "no plan"
    print(row, file=sys.stderr, flush=True)
    return row


def at_scale(parties, pairs, rule):
    ledger, policy = invoice_ledger(parties, pairs, 100_000), policy_of(8, RULES[rule])
    _, plain_seconds = planned(ledger, policy.divisible)
    summary, seconds = planned(ledger, policy)
    return {
        "parties": parties,
        "rule": rule,
        "divisible (CPU s)": plain_seconds,
        "with the rule": seconds,
        "ratio": seconds / plain_seconds,
        "gap": f"{summary.gap:.2%}",
        "peak MB so far": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    }


def main(parts):
    for rules in ({}, FEE, INIT):
        planned(invoice_ledger(8, 20, 60), policy_of(8, rules))
    if "scale" in parts:
        print_table([at_scale(*shape, rule) for shape in SHAPES for rule in RULES])
    if "peers" in parts:
        print_table([beside_peers(*case) for case in CASES])


if __name__ == "__main__":
    main(sys.argv[1:] or ["scale", "peers"])
