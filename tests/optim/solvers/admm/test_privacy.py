"""With a worker for every entity, record all that reaches each of them."""

import pickle
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from graphops.synthetic import random_ledger
from optim.model.problem import Problem
from optim.options import SolveOptions
from optim.solvers.admm import solve_admm
from optim.solvers.admm.agents import Agents
from tests.support.builders import ledger_of, network_of


class Wiretap:
    """Workers that wrap each result with the place where it was made."""

    def __init__(self, worker_count):
        self.worker_count = worker_count
        self.inputs, self.numbers, self.mail = {}, defaultdict(list), defaultdict(list)

    def submit(self, worker, function, *arguments):
        values = []
        for argument in arguments:
            source, value = argument if isinstance(argument, tuple) else (None, argument)
            if function is Agents:
                self.inputs[worker] = value
            elif source is None:
                self.numbers[worker].append(value)
            elif source != worker:
                self.mail[source, worker].append(value)
            values.append(value)
        return worker, function(*values)

    def gather(self, handles):
        return [value for _, value in handles]


def overhear(problem):
    tap = Wiretap(problem.network.entity_count)
    solve_admm(problem, SolveOptions(deadline=0, workers=tap))
    return tap


@pytest.fixture(scope="module")
def problem():
    return Problem.plain(network_of(random_ledger(20, 50)), 5)


def test_an_agents_inputs_do_not_depend_on_anyone_elses_data(problem):
    network, random = problem.network, np.random.default_rng(0)
    inputs = overhear(problem).inputs
    for entity in range(0, network.entity_count, 4):
        foreign = (network.debtor != entity) & (network.creditor != entity)
        others = np.arange(network.entity_count) != entity
        changed = replace(
            network,
            amount=network.amount + foreign * random.integers(1, 10**6, network.edge_count),
            cash=network.cash + others * random.integers(1, 10**6, network.entity_count),
            weight=network.weight + (network.creditor != entity),
        )
        now = overhear(Problem.plain(changed, 5)).inputs
        same = [
            worker for worker in inputs if pickle.dumps(inputs[worker]) == pickle.dumps(now[worker])
        ]
        assert same == [entity]


def test_only_counterparties_write_and_only_about_their_shared_liabilities(problem):
    network, tap = problem.network, overhear(problem)
    pairs = list(zip(network.debtor.tolist(), network.creditor.tolist(), strict=True))
    links = pairs + [(creditor, debtor) for debtor, creditor in pairs]
    assert set(tap.mail) == set(links)
    for link, messages in tap.mail.items():
        assert {message.shape for message in messages} == {(links.count(link), problem.periods)}


def test_the_coordinator_sends_only_the_penalty_and_addresses(problem):
    tap = overhear(problem)
    penalties = set()
    for worker, numbers in tap.numbers.items():
        assert {n for n in numbers if isinstance(n, int)} == set(tap.inputs[worker].outgoing)
        penalties.add(tuple(n for n in numbers if not isinstance(n, int)))
    ((penalty,),) = penalties
    assert isinstance(penalty, float)


def test_a_strangers_cash_reaches_an_agent_only_through_its_counterparties_proposals():
    def mail_to_a(cash):
        debts = [("B", "A", 1000), ("C", "B", 1000), ("D", "C", 1000)]
        return overhear(Problem.plain(network_of(ledger_of(debts, {"D": cash})), 5)).mail[1, 0]

    same = [np.array_equal(*both) for both in zip(mail_to_a(10), mail_to_a(900), strict=True)]
    # D is two steps from B, so B's first proposals cannot depend on it. Later ones do.
    assert all(same[:3])
    assert not all(same)
