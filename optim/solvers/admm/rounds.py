"""Carry the agents' proposals between workers, round after round."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from optim.parallel import Workers
from optim.solvers.admm.agents import Agents, Residuals, Values
from optim.solvers.admm.groups import Group


class Rounds:
    """Runs rounds through handles: states stay on their workers, and mail goes directly."""

    def __init__(self, groups: Sequence[Group], workers: Workers) -> None:
        self.count = 0
        self._workers = workers
        self._peers = [list(group.outgoing) for group in groups]
        self._agents = [
            workers.submit(worker, Agents, group) for worker, group in enumerate(groups)
        ]
        self._states = [
            workers.submit(worker, Agents.start, agents)
            for worker, agents in enumerate(self._agents)
        ]

    def restart(self, penalty: float) -> None:
        self._states = self._everywhere(Agents.restart, penalty)

    def run(self, rounds: int) -> Residuals:
        self._states = self._everywhere(Agents.propose)
        for _ in range(rounds - 1):
            self._exchange(Agents.turn)
        self._exchange(Agents.agree)
        self.count += rounds
        return Residuals(*self._stacked(Agents.report))

    def result(self) -> Values:
        return Values(*self._stacked(Agents.result))

    def _exchange(self, step: Callable[..., Any]) -> None:
        submit, agents, states = self._workers.submit, self._agents, self._states
        mail = [
            [submit(peer, Agents.mail, agents[peer], states[peer], worker) for peer in peers]
            for worker, peers in enumerate(self._peers)
        ]
        self._states = [
            submit(worker, step, agents[worker], states[worker], *inbox)
            for worker, inbox in enumerate(mail)
        ]

    def _everywhere(self, step: Callable[..., Any], *arguments: object) -> list[Any]:
        return [
            self._workers.submit(worker, step, self._agents[worker], state, *arguments)
            for worker, state in enumerate(self._states)
        ]

    def _stacked(self, step: Callable[..., Any]) -> list[Any]:
        """Gather a row per agent or edge, so that totals do not depend on the grouping."""
        parts = self._workers.gather(self._everywhere(step))
        return [np.concatenate(tables) for tables in zip(*parts, strict=True)]
