"""The iteration: primal-dual hybrid gradient, reflected, anchored (Halpern) and restarted."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from graphops.arrays import Floats
from optim.native.simd import LANES, Table, aligned_zeros
from optim.solvers.first_order.kernels import (
    Block,
    Signals,
    squared_distance,
    step_alone,
    step_edges,
    step_entities,
)
from optim.solvers.first_order.scaled_problem import Lanes, ScaledData, ScaledProblem, cast
from optim.solvers.first_order.side_rules import BailoutStep, PairStep
from optim.solvers.first_order.step_sizes import StepSize, step_sizes
from optim.solvers.first_order.thread_pool import KernelPool

# An epoch ends once it is this share of all the iterations so far.
EPOCH_SHARE = 0.2
_LARGEST_REBALANCE = 4.0
_BALANCE_RANGE = 1e6
# An edge that rests takes down to this share of its step, from this many iterations on.
_RESTING_STEP = 0.1
_SETTLING_ITERATIONS = 40


class Point(NamedTuple):
    """Payments and injections, then the prices of the rules. A rule not in force has no rows."""

    paid: Table
    injected: Table
    spending: Table
    closing: Table
    pace: Table
    budget: Table
    pair: Table


_PRIMAL_BLOCKS = 2


class Iteration:
    """The state of the iteration. `balance` trades the primal step length against the dual."""

    def __init__(
        self, model: ScaledProblem, pool: KernelPool, start: Point, dtype: DTypeLike, balance: float
    ) -> None:
        self.model, self.balance, self._pool = model, balance, pool
        self._lanes = Lanes(*(cast(table, dtype) for table in model.lanes))
        self._data = ScaledData(*(cast(table, dtype) for table in model.data))
        self._steps = step_sizes(model)
        self._blocks = [
            _block(table, step, dtype) for table, step in zip(start, self._steps, strict=True)
        ]
        self._paid, injected, self._spending, self._closing, self._pace = self._blocks[:5]
        budget, pair = self._blocks[5:]
        self._bailout = BailoutStep(model, injected, budget) if len(start.injected) else None
        self._pair_rules = PairStep(model, pair) if len(start.pair) else None
        self._signals = Signals(
            mix=np.zeros(2, dtype),
            pay_price=aligned_zeros(start.spending.shape, dtype),
            receive_price=aligned_zeros(start.spending.shape, dtype),
            injected=injected.now,
            funds_price=aligned_zeros((len(start.injected), LANES), dtype),
            pair_reward=aligned_zeros(start.paid.shape if self._pair_rules else (0, 0), dtype),
        )
        self._age = self._count = 0
        self._activity: Floats = np.ones(len(start.paid))
        self._apply_balance()

    @property
    def latest(self) -> Point:
        """A view of the last plain step, which lies within the bounds of every variable."""
        return Point(*(block.latest for block in self._blocks))

    def drift(self) -> Point:
        """The movement since the last restart."""
        return Point(*(block.latest - block.anchor for block in self._blocks))

    def run(self, steps: int) -> None:
        if self._age and self._age >= EPOCH_SHARE * self._count:
            self._restart()
        shared = (self.model.graph, self._lanes, self._data, self._signals)
        if self._pool.size == 1 and not (self._pair_rules or self._bailout):
            blocks = self._paid, self._pace, self._spending, self._closing
            step_alone(self._age, steps, *shared, *blocks)
        else:
            for step in range(1, steps + 1):
                self._step(1 / (self._age + step + 1), (step == steps, *shared))
        self._age += steps
        self._count += steps

    def _step(self, pull: float, shared: tuple[object, ...]) -> None:
        pool, paid = self._pool, self._paid
        self._signals.mix[:] = 1 - pull, pull
        if self._pair_rules:
            self._pair_rules.step(paid.now, 1 - pull, self._signals.pair_reward)
        pool.on_entities(step_entities, *shared, paid.now, self._spending, self._closing)
        if self._bailout:
            self._bailout.step(self._signals, 1 - pull)
        pool.on_edges(step_edges, *shared, paid, self._pace)

    def _restart(self) -> None:
        moved = [_moved(block) for block in self._blocks]
        primal, dual = sum(moved[:_PRIMAL_BLOCKS]), sum(moved[_PRIMAL_BLOCKS:])
        self.balance = rebalanced(self.balance, primal, dual)
        if self.model.problem.network.is_joint and self._count >= _SETTLING_ITERATIONS:
            self._favour_moving_edges()
        self._apply_balance()
        for block in self._blocks:
            block.now[:] = block.anchor[:] = block.latest
        self._age = 0

    def _favour_moving_edges(self) -> None:
        """Shorten the steps of debts that rest, such as those set off whole. Prices move faster."""
        moves = (self._paid.latest != self._paid.anchor).any(axis=1)
        self._activity = np.where(moves, 1, np.sqrt(self._activity * _RESTING_STEP))
        self._steps = step_sizes(self.model, self._activity)
        for block, step in zip(self._blocks, self._steps, strict=True):
            block.step[:] = step.by_row

    def _apply_balance(self) -> None:
        for index, (block, step) in enumerate(zip(self._blocks, self._steps, strict=True)):
            factor = 1 / self.balance if index < _PRIMAL_BLOCKS else self.balance
            block.lane_step[:] = step.by_lane * factor


def rebalanced(balance: float, primal_moved: float, dual_moved: float) -> float:
    """Go halfway, in logarithms, to the balance at which both squared distances are equal."""
    if not primal_moved and not dual_moved:
        return balance
    factor = math.sqrt(math.sqrt(dual_moved / primal_moved)) if primal_moved else math.inf
    balance *= min(max(factor, 1 / _LARGEST_REBALANCE), _LARGEST_REBALANCE)
    return min(max(balance, 1 / _BALANCE_RANGE), _BALANCE_RANGE)


def _block(start: Table, step: StepSize, dtype: DTypeLike) -> Block:
    def copy() -> Table:
        table = aligned_zeros(start.shape, dtype)
        table[:] = start
        return table

    return Block(copy(), copy(), copy(), step.by_row.astype(dtype), step.by_lane.astype(dtype))


def _moved(block: Block) -> float:
    if not len(block.now):
        return 0.0
    if block.now.ndim == 1:
        return float(((block.latest - block.anchor) ** 2 / block.step).sum() / block.lane_step[0])
    return squared_distance(block.latest, block.anchor, block.step, block.lane_step)
