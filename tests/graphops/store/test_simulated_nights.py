"""The simulator on a real database, with the real readers, planner and bank files."""

import pytest

from tests.support.simulator.on_neo4j import OnNeo4j
from tests.support.simulator.operator import simulate
from tests.support.simulator.style import Style


def run(store, book, folder, seed, nights):
    driver = OnNeo4j(folder, store, book)
    desk = simulate(driver, Style.of(seed), seed, nights)
    assert driver.pruned
    assert all(desk.world.happened[kind] for kind in ("executed", "returned", "set-off"))


def test_thirty_nights_leave_the_book_equal_to_the_model(store, book, tmp_path):
    run(store, book, tmp_path, 0, 30)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 5, 9])
def test_thirty_nights_of_the_other_routines(store, book, tmp_path, seed):
    run(store, book, tmp_path, seed, 30)


@pytest.mark.slow
def test_a_year_of_nights_leaves_the_book_equal_to_the_model(store, book, tmp_path):
    run(store, book, tmp_path, 7, 365)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2])
def test_sixty_nights_under_a_centre_with_failed_pay_ins(store, book, tmp_path, seed):
    desk = simulate(OnNeo4j(tmp_path, store, book), Style.under_centre(seed), seed, 60)
    assert desk.world.happened["discharged"]
    assert "failed-pay-in" in desk.exceptions.values()
