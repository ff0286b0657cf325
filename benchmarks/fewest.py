"""The fewest non-cleared liabilities beside the paper's model: `python -m benchmarks.fewest`."""

import math
import time

import numpy as np
import pyscipopt
from pyscipopt import quicksum

from benchmarks.common import print_table, timed
from graphops.synthetic import paper_ledger, random_ledger
from optim.model.problem import Problem
from optim.objectives.fewest import fewest_liabilities, reweighted
from optim.options import SolveOptions
from tests.support.builders import network_of

PERIODS = 9
TIME_LIMIT = 30
PEER_TIME_LIMIT = 20


def networks():
    """Each with the seconds that the paper's model may take on it."""
    yield "paper-non-cleared", paper_ledger("non-cleared"), 3 * PEER_TIME_LIMIT
    yield "non-cleared-200", paper_ledger("non-cleared", 200, 2000), PEER_TIME_LIMIT
    yield "non-cleared-1000", paper_ledger("non-cleared", 1000, 5000), 0
    hubs = random_ledger(100, 500, "hubs")
    hubs.cash["cash_minor"] = hubs.cash["cash_minor"] * 9 // 10
    yield "hubs", hubs, PEER_TIME_LIMIT
    yield "starved", random_ledger(40, 200, "starved"), PEER_TIME_LIMIT


def papers_model(network):
    """§7.5 on the sparse form of appendix A, in units of the mean debt."""
    model, scale = pyscipopt.Model(), network.amount.mean()
    model.hideOutput()
    owed, cash = (network.amount / scale).tolist(), (network.cash / scale).tolist()
    liabilities = owed
    for _ in range(PERIODS):
        payments, left = ([model.addVar() for _ in owed] for _ in range(2))
        for before, payment, after in zip(liabilities, payments, left, strict=True):
            model.addCons(after == before - payment)
        closing = [model.addVar() for _ in cash]
        for entity, opening in enumerate(cash):
            sent, received = (
                quicksum(payments[edge] for edge in np.flatnonzero(party == entity))
                for party in (network.debtor, network.creditor)
            )
            model.addCons(sent <= opening)
            model.addCons(closing[entity] == opening - sent + received)
        liabilities, cash = left, closing
    for remainder, amount in zip(liabilities, owed, strict=True):
        model.addCons(remainder <= amount * model.addVar(vtype="B", obj=1))
    return model


def measure(name, ledger, peer_limit):
    problem, proofs = Problem.plain(network_of(ledger), PERIODS), []

    def listen(stage, gap):
        if stage == "fewest non-cleared" and gap == 0:
            proofs.append(time.perf_counter() - started)

    rough, rough_seconds = timed(lambda: reweighted(problem, SolveOptions(), per_entity=False))
    options, started = (
        SolveOptions(1e-4, time.monotonic() + TIME_LIMIT, listen),
        time.perf_counter(),
    )
    schedule, seconds = timed(lambda: fewest_liabilities(problem, options))
    proven = schedule.objective == schedule.lower_bound
    row = {
        "network": name,
        "liabilities": problem.network.edge_count,
        "count / bound": f"{schedule.objective} / {schedule.lower_bound}",
        "proof (s)": proofs[-1] if proven else "",
        "with tie-break (s)": seconds,
        "heuristic": rough.objective,
        "heuristic (s)": rough_seconds,
    }
    if not peer_limit:
        return row
    peer = papers_model(problem.network)
    peer.setParam("limits/time", peer_limit)
    _, peer_seconds = timed(peer.optimize)
    found = round(peer.getPrimalbound()) if peer.getNSols() else "none"
    at_least = "" if peer.getStatus() == "optimal" else "over "
    return row | {
        "paper's model": f"{found} / {math.ceil(max(peer.getDualbound(), 0) - 1e-6)}",
        "paper's (s)": peer_seconds,
        "times faster": f"{at_least}{peer_seconds / proofs[-1]:.0f}" if proven else "",
    }


def main():
    problem = Problem.plain(network_of(paper_ledger("non-cleared")), PERIODS)
    first, again = (timed(lambda: fewest_liabilities(problem, SolveOptions()))[1] for _ in range(2))
    print_table([measure(*network) for network in networks()])
    print(f"\nCompiling the kernels, or loading them from the cache: {first - again:.1f} s.")


if __name__ == "__main__":
    main()
