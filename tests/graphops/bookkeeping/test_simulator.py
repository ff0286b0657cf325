"""The simulator on the ledger logic, in memory."""

from collections import Counter

import pytest

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.netting import funding
from graphops.bookkeeping.paid_before import Settlements
from tests.support.simulator.in_memory import InMemory
from tests.support.simulator.operator import simulate
from tests.support.simulator.style import Style


def run(folder, seed, nights, disorder=1.0):
    return simulate(InMemory(folder / str(seed)), Style.of(seed, disorder), seed, nights)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_a_year_of_nights_leaves_the_book_equal_to_the_model(tmp_path, seed):
    run(tmp_path, seed, 365)


def test_every_routine_survives_every_mishap(tmp_path):
    seen = Counter()
    for seed in range(1, 9):
        desk = run(tmp_path, seed, 30)
        seen += desk.steps + desk.world.happened
    mishaps = ["rejected", "returned", "overpaid", "credit note", "duplicate file", "refused"]
    steps = ["set-off", "release", "write_drafts", "confirm", "cancel", "reverse", "resolve"]
    assert [kind for kind in mishaps + steps if not seen[kind]] == []


def test_an_orderly_group_seldom_needs_a_decision(tmp_path):
    desks = [run(tmp_path, seed, 30, disorder=0) for seed in range(8)]
    invoices = sum(len(desk.world.accounting.invoices) for desk in desks)
    assert sum(desk.steps["resolve"] for desk in desks) <= invoices / 100


def test_it_fails_if_amounts_in_flight_are_ignored(tmp_path, monkeypatch):
    monkeypatch.setattr(Book, "reserved", lambda book, invoice: 0)
    # The check at release would stop these payments before the simulator sees them.
    monkeypatch.setattr(Settlements, "on_number", lambda past, invoice, namesakes: {})
    with pytest.raises(AssertionError, match="paid more than it owes"):
        run(tmp_path, 0, 30)


def run_under_centre(folder, seed, nights):
    return simulate(InMemory(folder / str(seed)), Style.under_centre(seed), seed, nights)


def test_a_centre_survives_failed_pay_ins(tmp_path):
    desks = [run_under_centre(tmp_path, seed, 30) for seed in range(8)]
    assert sum(desk.world.happened["discharged"] for desk in desks) > 100
    assert sum("failed-pay-in" in desk.exceptions.values() for desk in desks) > 4


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_a_year_under_a_centre_leaves_the_book_equal_to_the_model(tmp_path, seed):
    run_under_centre(tmp_path, seed, 365)


def test_it_fails_if_pay_outs_do_not_wait(tmp_path, monkeypatch):
    monkeypatch.setattr(funding._Sender, "_unfunded", lambda *_: "")
    with pytest.raises(AssertionError, match="that it does not have"):
        run_under_centre(tmp_path, 0, 30)


def test_it_fails_if_a_failed_round_forgets_its_pay_ins(tmp_path, monkeypatch):
    monkeypatch.setattr(Book, "add_to_claim", lambda *_: None)
    with pytest.raises(AssertionError, match="the centre holds"):
        run_under_centre(tmp_path, 0, 60)
