import numpy as np
import pytest

from optim.model.shares import apportion, scale_down


@pytest.mark.parametrize("digits", [3, 9, 12, 16, 17, 18])
def test_scale_down_agrees_with_unbounded_integers(digits):
    random = np.random.default_rng(digits)
    amount, denominator = random.integers(1, 10**digits, (2, 2000))
    numerator = random.integers(0, denominator + 1)
    numerator[:100] = denominator[:100]
    rows = zip(amount.tolist(), numerator.tolist(), denominator.tolist(), strict=True)
    assert scale_down(amount, numerator, denominator).tolist() == [a * n // d for a, n, d in rows]


def test_shares_add_up_and_are_within_a_unit_of_exact():
    random = np.random.default_rng(0)
    group = np.sort(random.integers(0, 30, 200))
    weight, totals = random.integers(0, 10**15, 200), random.integers(0, 10**15, 30)
    shares = apportion(group, weight, totals)
    for number in set(group):
        members = group == number
        assert shares[members].sum() == totals[number]
        whole = int(weight[members].sum())
        for share, part in zip(shares[members].tolist(), weight[members].tolist(), strict=True):
            assert abs(share * whole - int(totals[number]) * part) < whole


def test_a_group_without_weight_gets_nothing():
    shares = apportion(np.array([0, 0, 1]), np.array([0, 0, 3]), np.array([5, 7]))
    assert shares.tolist() == [0, 0, 7]
