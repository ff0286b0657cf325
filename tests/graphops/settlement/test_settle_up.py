from functools import cache
from itertools import combinations

import numpy as np
import pytest

from graphops.settlement.settle_up import settle_up


def count_transfers(net):
    net = np.array(net, dtype=np.int64)
    payer, payee, amount = settle_up(net)
    assert (amount > 0).all() and (net[payer] < 0).all() and (net[payee] > 0).all()
    received = np.zeros_like(net)
    np.add.at(received, payee, amount)
    np.add.at(received, payer, -amount)
    assert received.tolist() == net.tolist()
    return len(amount)


@cache
def fewest(nets):
    """The first party settles within some group that adds up to zero. Try every one."""
    if not nets:
        return 0
    others = range(1, len(nets))
    return min(
        size + fewest(tuple(nets[at] for at in others if at not in group))
        for size in others
        for group in combinations(others, size)
        if nets[0] + sum(nets[at] for at in group) == 0
    )


def random_nets(seed, size, largest):
    nets = np.random.default_rng(seed).integers(-largest, largest + 1, size - 1).tolist()
    return [*nets, -sum(nets)]


def test_it_beats_paying_the_largest_first():
    assert count_transfers([-5, -4, -3, 7, 5]) == 3


@pytest.mark.parametrize("size", range(2, 13))
def test_up_to_twelve_parties_need_the_fewest_possible(size):
    for seed in range(12):
        nets = random_nets(seed, size, 5 + 4 * seed)
        assert count_transfers(nets) == fewest(tuple(sorted(filter(None, nets)))), nets


@pytest.mark.parametrize(("size", "largest"), [(17, 10**6), (40, 9), (5000, 10**11)])
def test_any_group_needs_fewer_transfers_than_it_has_nets(size, largest):
    nets = random_nets(size, size, largest)
    assert count_transfers(nets) < np.count_nonzero(nets)
