"""The simulator on a real database, with the real readers, planner and bank files."""

import pytest

from flows.service.new_book import treasury_policy
from tests.support.simulator.on_neo4j import OnNeo4j
from tests.support.simulator.operator import simulate
from tests.support.simulator.style import ROUTINES, Style


def run(store, book, folder, seed, nights, policy=None):
    driver = OnNeo4j(folder, store, book, policy)
    desk = simulate(driver, Style.of(seed), seed, nights)
    assert driver.pruned
    assert desk.world.happened["executed"]


def test_twelve_nights_leave_the_book_equal_to_the_model(store, book, tmp_path):
    run(store, book, tmp_path, 0, 12)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(ROUTINES)))
def test_thirty_nights_of_each_routine(store, book, tmp_path, seed):
    run(store, book, tmp_path, seed, 30)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_twenty_nights_with_accounts_that_are_kept_from_postings(store, book, tmp_path, seed):
    desk = simulate(OnNeo4j(tmp_path, store, book), Style.posted(seed), seed, 20)
    assert desk.world.accounting.repeats


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(ROUTINES)))
def test_thirty_nights_of_each_routine_with_the_policy_of_init(store, book, tmp_path, seed):
    policy = treasury_policy(monthly=Style.of(seed).settlement != "pairs")
    run(store, book, tmp_path, seed, 30, policy)


@pytest.mark.slow
def test_a_year_of_nights_leaves_the_book_equal_to_the_model(store, book, tmp_path):
    run(store, book, tmp_path, 8, 365)
