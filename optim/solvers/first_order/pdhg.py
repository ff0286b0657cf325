"""The iteration: primal-dual hybrid gradient, reflected, anchored (Halpern) and restarted."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from graphops.arrays import Floats
from optim.native.simd import LANES, Table, aligned_zeros
from optim.solvers.first_order.convex_costs import cost_data
from optim.solvers.first_order.kernels import Block, Signals, squared_distances
from optim.solvers.first_order.scaled_problem import Lanes, ScaledData, ScaledProblem, cast
from optim.solvers.first_order.side_rules import BailoutStep, PairStep
from optim.solvers.first_order.step_sizes import (
    PRIMAL_BLOCKS,
    StepSize,
    Tuning,
    adapted,
    balanced,
    step_sizes,
)
from optim.solvers.first_order.stepping import Work, run_steps
from optim.solvers.first_order.thread_pool import KernelPool

# An epoch ends once it is this share of all the iterations so far.
EPOCH_SHARE = 0.2
# An epoch is a multiple of this many iterations.
STRIDE = 10
# Before this many iterations, how far a variable moves says little about how far it has to go.
_SETTLING_ITERATIONS = 40
# A plain problem tends to end within this many, before adapting every step pays for itself.
_PLAIN_ITERATIONS = 300


class Point(NamedTuple):
    """Payments and injections, then the prices. A rule or cost not in force has no rows."""

    paid: Table
    injected: Table
    spending: Table
    closing: Table
    pace: Table
    budget: Table
    pair: Table
    costs: Table


class Iteration:
    """The state of the iteration. `count` is the number of iterations that led up to `start`."""

    def __init__(
        self,
        model: ScaledProblem,
        pool: KernelPool,
        start: Point,
        dtype: DTypeLike,
        tuning: Tuning,
        count: int = 0,
    ) -> None:
        self.model, self.tuning, self.count, self._pool = model, tuning, count, pool
        self._steps = step_sizes(model, tuning)
        self._blocks = [
            _block(table, step, dtype) for table, step in zip(start, self._steps, strict=True)
        ]
        paid, injected, spending, closing, pace, budget, pair, costs = self._blocks
        self._bailout = BailoutStep(model, injected, budget) if len(start.injected) else None
        self._pair_rules = PairStep(model, pair) if len(start.pair) else None
        has_rewards = self._pair_rules or model.has_pair_costs
        self._signals = Signals(
            pay_price=aligned_zeros(start.spending.shape, dtype),
            receive_price=aligned_zeros(start.spending.shape, dtype),
            injected=injected.now,
            funds_price=aligned_zeros((len(start.injected), LANES), dtype),
            pair_reward=aligned_zeros(start.paid.shape if has_rewards else (0, 0), dtype),
            net_paid=aligned_zeros(model.net_debt.shape, dtype),
        )
        self._arguments = (
            model.graph,
            Lanes(*(cast(table, dtype) for table in model.lanes)),
            ScaledData(*(cast(table, dtype) for table in model.data)),
            self._signals,
            (paid, pace, spending, closing),
            cost_data(model, dtype) if model.costs else None,
            costs,
            bool(self._pair_rules),
        )
        self._age = 0
        self._apply_balance()

    @property
    def latest(self) -> Point:
        """A view of the last plain step, which lies within the bounds of every variable."""
        return Point(*(block.latest for block in self._blocks))

    def drift(self) -> Point:
        """The movement since the last restart."""
        return Point(*(block.latest - block.anchor for block in self._blocks))

    def run(self, most: int) -> int:
        """Make up to `most` iterations, as far as the next restart. Returns how many."""
        if self._age and self._age >= EPOCH_SHARE * self.count:
            self._restart()
        left = (EPOCH_SHARE * self.count - self._age) / (1 - EPOCH_SHARE)
        steps = min(most, STRIDE * max(math.ceil(left / STRIDE), 1))
        pulls = 1 / (self._age + 2 + np.arange(steps))
        if self._pair_rules or self._bailout:
            for pull in pulls:
                self._step_with_side_rules(pull)
        else:
            self._step(pulls)
        self._age += steps
        self.count += steps
        return steps

    def _step(self, pulls: Floats) -> None:
        pool = self._pool
        counters = np.zeros(2 * len(pulls) * (pool.size + 1), np.int64)
        work = Work(np.array(pool.entity_cuts), np.array(pool.edge_cuts), counters)
        mixes = np.column_stack([1 - pulls, pulls]).astype(self._signals.pay_price.dtype)
        pool.together(run_steps, work, mixes, *self._arguments)

    def _step_with_side_rules(self, pull: float) -> None:
        if self._pair_rules:
            if self.model.has_pair_costs:
                self._signals.pair_reward.fill(0)
            self._pair_rules.step(self._blocks[0].now, 1 - pull, self._signals.pair_reward)
        self._step(np.array([pull]))
        if self._bailout:
            self._bailout.step(self._signals, 1 - pull)

    def _restart(self) -> None:
        model, moved = self.model, [_moved(block) for block in self._blocks]
        is_plain = not (model.costs or model.problem.network.is_joint)
        if self.count < (_PLAIN_ITERATIONS if is_plain else _SETTLING_ITERATIONS):
            self.tuning = balanced(self.tuning, moved)
        else:
            self.tuning = adapted(model, self.tuning, self._steps[0].by_row, moved)
            self._steps = step_sizes(model, self.tuning)
            for block, step in zip(self._blocks, self._steps, strict=True):
                block.step[:] = step.by_row
        self._apply_balance()
        for block in self._blocks:
            block.now[:] = block.anchor[:] = block.latest
        self._age = 0

    def _apply_balance(self) -> None:
        balance = self.tuning.balance
        for index, (block, step) in enumerate(zip(self._blocks, self._steps, strict=True)):
            block.lane_step[:] = step.by_lane * (1 / balance if index < PRIMAL_BLOCKS else balance)


def _block(start: Table, step: StepSize, dtype: DTypeLike) -> Block:
    def copy() -> Table:
        table = aligned_zeros(start.shape, dtype)
        table[:] = start
        return table

    return Block(copy(), copy(), copy(), step.by_row.astype(dtype), step.by_lane.astype(dtype))


def _moved(block: Block) -> Floats:
    """Each row's squared distance from the last restart, in the norm that its steps define."""
    if not len(block.now):
        return np.zeros(0)
    if block.now.ndim == 1:
        change = (block.latest - block.anchor).astype(float)
        return np.asarray(change**2 / block.step / block.lane_step[0])
    return squared_distances(block.latest, block.anchor, block.step, block.lane_step)
