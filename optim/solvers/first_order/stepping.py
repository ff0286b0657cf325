"""Several iterations in one compiled call, which every thread of a solve makes at once.

An iteration has two phases, one for the parties and one for the edges, and each has a part for
every thread. A thread takes its own part, then any that nobody has begun, and waits only for those
under way. So a thread that starts late, or shares its core, holds nobody up for long.
"""

from typing import NamedTuple

from graphops.arrays import Ints
from optim.native.counters import count_of, count_up
from optim.native.simd import Table, kernel
from optim.solvers.first_order.cost_kernels import (
    CostData,
    fit_norms,
    step_pair_prices,
    step_party_prices,
)
from optim.solvers.first_order.kernels import Block, Signals, step_edges, step_entities
from optim.solvers.first_order.scaled_problem import Graph, Lanes, ScaledData


class Work(NamedTuple):
    """Where each part starts, and by phase a counter for each part and one for those done."""

    entity_cuts: Ints
    edge_cuts: Ints
    counters: Ints


@kernel
def run_steps(
    thread: int,
    work: Work,
    mixes: Table,
    graph: Graph,
    lanes: Lanes,
    data: ScaledData,
    signals: Signals,
    blocks: tuple[Block, Block, Block, Block],
    costs: CostData | None,
    cost_prices: Block,
    has_pair_rules: bool,
) -> None:
    """Make an iteration for each row of `mixes`: the weights of the new point and of the anchor.

    Without `costs`, Numba leaves their kernels out.
    """
    paid, pace, spending, closing = blocks
    parts = len(work.edge_cuts) - 1
    for phase in range(2 * len(mixes)):
        mix, keep = mixes[phase // 2], phase // 2 == len(mixes) - 1
        done = phase * (parts + 1) + parts
        for turn in range(parts):
            part = (thread + turn) % parts
            if count_up(work.counters, done - 1 - part):
                continue
            if phase % 2 == 0:
                start, stop = work.entity_cuts[part], work.entity_cuts[part + 1]
                step_entities(
                    start, stop, keep, mix, graph, lanes, data, signals, paid.now, spending, closing
                )
                if costs is not None:
                    step_party_prices(start, stop, keep, mix, costs, signals, cost_prices)
                    fit_norms(part, parts, costs, paid.now, cost_prices)
            else:
                start, stop = work.edge_cuts[part], work.edge_cuts[part + 1]
                if costs is not None:
                    reward = signals.pair_reward
                    step_pair_prices(
                        start, stop, keep, mix, costs, has_pair_rules, paid.now, cost_prices, reward
                    )
                step_edges(start, stop, keep, mix, graph, lanes, data, signals, paid, pace)
            count_up(work.counters, done)
        while count_of(work.counters, done) < parts:
            pass
