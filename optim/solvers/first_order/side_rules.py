"""Bailouts, and the rules on pairs: the pro-rata remainder, or milestones under joint set-off."""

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


class PairStep:
    """Moves the prices of the rules on pairs. Pro rata and joint set-off never go together."""

    def __init__(self, model: ScaledProblem, prices: Block) -> None:
        self._model, self._prices = model, prices
        self._tolerance = (model.problem.pro_rata_tolerance or 0) / model.money

    def step(self, paid: Table, mix: float, reward: Table) -> None:
        """Move the prices, and write what they add to the rewards."""
        model, block = self._model, self._prices
        if model.problem.milestones:
            missed = milestone_misses(model, paid.T, model.money)
            prices = np.maximum(_moved(block, missed.ravel()), 0)
        else:
            moved = _moved(block, off_share(model, paid[:, model.horizon - 1]))
            slack = block.step * block.lane_step * self._tolerance
            prices = moved - moved.clip(-slack, slack)
        write_pair_rewards(model, _advance(block, prices, mix), reward)


def milestone_misses(model: ScaledProblem, paid: Table, unit: float) -> Floats:
    """By how much each edge misses each milestone. `paid` is by row, in `unit` minor units."""
    owed, fractions = model.problem.owed, model.problem.milestones.items()
    return np.array(
        [float(1 - f) * owed[row] / unit + float(f) * paid[0] - paid[row] for row, f in fractions]
    )


def off_share(model: ScaledProblem, paid: Table) -> Floats:
    """How much more each edge has paid than its share."""
    return paid - model.debt_shares * model.by_debtor(paid)[model.graph.debtor]


def write_pair_rewards(model: ScaledProblem, prices: Table, reward: Table) -> None:
    """Write what the prices of the rules on pairs add to each edge's reward in their lanes."""
    if milestones := model.problem.milestones:
        by_milestone = prices.reshape(len(milestones), -1)
        reward[:, list(milestones)] = by_milestone.T
        reward[:, 0] = -np.array(list(milestones.values()), float) @ by_milestone
    else:
        mean = model.by_debtor(model.debt_shares * prices)[model.graph.debtor]
        reward[:, model.horizon - 1] = mean - prices


def _moved(block: Block, direction: Table | float) -> Table:
    return block.now + block.step * block.lane_step * direction


def _advance(block: Block, new: Table, mix: float) -> Table:
    reflected = 2 * new - block.now
    block.now[:] = block.anchor + mix * (reflected - block.anchor)
    block.latest[:] = new
    return reflected
