"""Threads that share the rows of a kernel."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from optim.parallel import thread_count
from optim.solvers.first_order.scaled_problem import Graph

# With less work than this, waking a thread costs more than it saves.
_EDGES_PER_THREAD = 5000
# An iteration with convex costs is about this many times the work.
_CONVEX_WORK = 4


@dataclass(frozen=True)
class KernelPool:
    """The threads of one solve, and their rows. Numba's own pool is unsafe for two at once."""

    executor: ThreadPoolExecutor
    edge_cuts: list[int]
    entity_cuts: list[int]

    @property
    def size(self) -> int:
        return len(self.edge_cuts) - 1

    def on_edges(self, kernel: Callable[..., None], *arguments: object) -> None:
        self._run(kernel, self.edge_cuts, arguments)

    def on_entities(self, kernel: Callable[..., None], *arguments: object) -> None:
        self._run(kernel, self.entity_cuts, arguments)

    def together(self, kernel: Callable[..., None], *arguments: object) -> None:
        """Call a kernel with each thread's number. It must return only when all work is done."""
        for thread in range(1, self.size):
            self.executor.submit(kernel, thread, *arguments)
        kernel(0, *arguments)

    def _run(
        self, kernel: Callable[..., None], cuts: list[int], arguments: tuple[object, ...]
    ) -> None:
        others = [self.executor.submit(kernel, *rows, *arguments) for rows in pairwise(cuts[1:])]
        kernel(cuts[0], cuts[1], *arguments)
        for other in others:
            other.result()


@contextmanager
def pool_for(graph: Graph, is_convex: bool = False) -> Iterator[KernelPool]:
    edges, entities = len(graph.debtor), len(graph.first_out) - 1
    load = edges * _CONVEX_WORK if is_convex else edges
    size = max(min(thread_count(), load // _EDGES_PER_THREAD), 1)
    edge_cuts = [edges * part // size for part in range(size + 1)]
    work = graph.first_out.astype(np.int64) + graph.first_in
    entity_cuts = [*np.searchsorted(work, 2 * np.array(edge_cuts[:-1])).tolist(), entities]
    with ThreadPoolExecutor(size, "schedule") as executor:
        yield KernelPool(executor, edge_cuts, entity_cuts)
