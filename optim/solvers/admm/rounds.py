"""Carry the agents' proposals between hosts, round after round."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from optim.parallel import Hosts
from optim.solvers.admm.agents import Agents, Report, Values
from optim.solvers.admm.groups import Group


class Rounds:
    """Holds only handles: the agents' states stay on their hosts, and mail goes directly."""

    def __init__(self, groups: Sequence[Group], hosts: Hosts) -> None:
        self.count = 0
        self._hosts = hosts
        self._peers = [list(group.outgoing) for group in groups]
        self._agents = [hosts.submit(host, Agents, group) for host, group in enumerate(groups)]
        self._states = [
            hosts.submit(host, Agents.start, agents) for host, agents in enumerate(self._agents)
        ]

    def restart(self, penalty: float) -> None:
        self._states = self._everywhere(Agents.restart, penalty)

    def run(self, rounds: int) -> Report:
        self._states = self._everywhere(Agents.propose)
        for _ in range(rounds - 1):
            self._exchange(Agents.turn)
        self._exchange(Agents.agree)
        self.count += rounds
        return Report(*self._stacked(Agents.report))

    def result(self) -> Values:
        return Values(*self._stacked(Agents.result))

    def _exchange(self, step: Callable[..., Any]) -> None:
        submit, agents, states = self._hosts.submit, self._agents, self._states
        mail = [
            [submit(peer, Agents.mail, agents[peer], states[peer], host) for peer in peers]
            for host, peers in enumerate(self._peers)
        ]
        self._states = [
            submit(host, step, agents[host], states[host], *inbox)
            for host, inbox in enumerate(mail)
        ]

    def _everywhere(self, step: Callable[..., Any], *arguments: object) -> list[Any]:
        return [
            self._hosts.submit(host, step, self._agents[host], state, *arguments)
            for host, state in enumerate(self._states)
        ]

    def _stacked(self, step: Callable[..., Any]) -> list[Any]:
        """One row per agent or edge, so that totals do not depend on the grouping."""
        parts = self._hosts.gather(self._everywhere(step))
        return [np.concatenate(tables) for tables in zip(*parts, strict=True)]
