import networkx as nx
import numpy as np

from graphops import greedy
from graphops.arrays import sum_by
from graphops.greedy import cancel_cycles


def random_edges(random, size, count):
    debtor = random.integers(0, size, count)
    creditor = (debtor + random.integers(1, size, count)) % size
    return debtor, creditor, random.integers(0, 9, count)


def check_valid(debtor, creditor, amount, set_off, size):
    assert ((set_off >= 0) & (set_off <= amount)).all()
    assert (sum_by(debtor, set_off, size) == sum_by(creditor, set_off, size)).all()


def test_no_cycle_is_left_and_no_net_position_changes():
    random = np.random.default_rng(0)
    for _ in range(300):
        size = int(random.integers(2, 12))
        debtor, creditor, amount = random_edges(random, size, int(random.integers(0, 40)))
        set_off, finished = cancel_cycles(debtor, creditor, amount)
        check_valid(debtor, creditor, amount, set_off, size)
        left = set_off < amount
        assert finished
        assert nx.is_directed_acyclic_graph(
            nx.DiGraph(zip(debtor[left], creditor[left], strict=True))
        )


def test_a_cycle_through_every_entity_needs_no_recursion():
    debtor = np.arange(200_000)
    set_off, _ = cancel_cycles(debtor, np.roll(debtor, -1), debtor + 7)
    assert (set_off == 7).all()


def test_stopping_early_leaves_a_valid_set_off():
    # Each of the parallel debts closes a cycle through every entity.
    size = 10_000
    closing = 2 * greedy._STEPS_PER_CALL // size
    debtor = np.r_[np.arange(size - 1), np.full(closing, size - 1)]
    creditor, amount = (debtor + 1) % size, np.where(debtor == size - 1, 1, 10**9)
    set_off, finished = cancel_cycles(debtor, creditor, amount, lambda: False)
    check_valid(debtor, creditor, amount, set_off, size)
    assert not finished
    assert 0 < set_off[0] < closing
