"""Bailouts and the pro-rata remainder, which need one variable per party or edge."""

import numpy as np

from graphops.arrays import Floats
from optim.native.simd import Table
from optim.solvers.first_order.kernels import Block, Signals
from optim.solvers.first_order.scaled_problem import ScaledProblem


class BailoutStep:
    """Moves the injections. Cash does no harm early, so each party gets one, at the start."""

    def __init__(self, model: ScaledProblem, injected: Block, budget: Block) -> None:
        self._injected, self._budget_price = injected, budget
        self._price = model.problem.bailout_price / model.reward
        self._budget = model.problem.bailout_budget / model.money
        self._most = model.most_injected / model.money

    def step(self, signals: Signals, mix: float) -> None:
        block = self._budget_price
        excess = self._injected.now.sum(dtype=float) - self._budget
        scarcity = _advance(block, np.maximum(_moved(block, excess), 0), mix)
        gain = np.einsum("ij->i", signals.funds_price) - self._price - scarcity
        _advance(self._injected, _moved(self._injected, gain).clip(0, self._most), mix)


class ProRataStep:
    """Prices each edge's distance from its share of all that its debtor pays."""

    def __init__(self, model: ScaledProblem, prices: Block) -> None:
        self._model, self._prices = model, prices
        self._tolerance = (model.problem.pro_rata_tolerance or 0) / model.money

    def step(self, paid: Table, mix: float) -> Floats:
        """Move the prices, and return what they add to the last lane's reward."""
        model, block = self._model, self._prices
        moved = _moved(block, off_share(model, paid[:, model.horizon - 1]))
        slack = block.step * block.lane_step * self._tolerance
        prices = _advance(block, moved - moved.clip(-slack, slack), mix)
        return final_reward(model, prices)


def off_share(model: ScaledProblem, paid: Table) -> Floats:
    """How much more each edge has paid than its share."""
    return paid - model.debt_shares * model.by_debtor(paid)[model.graph.debtor]


def final_reward(model: ScaledProblem, prices: Table) -> Floats:
    """What the pro-rata prices add to each edge's reward in the last lane."""
    return model.by_debtor(model.debt_shares * prices)[model.graph.debtor] - prices


def _moved(block: Block, direction: Table | float) -> Table:
    return block.now + block.step * block.lane_step * direction


def _advance(block: Block, new: Table, mix: float) -> Table:
    reflected = 2 * new - block.now
    block.now[:] = block.anchor + mix * (reflected - block.anchor)
    block.latest[:] = new
    return reflected
