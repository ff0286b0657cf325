"""The simulator on the ledger logic, in memory."""

from collections import Counter

import pytest

from graphops.bookkeeping import postings, release
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.controls import requests
from graphops.bookkeeping.exports import loading
from graphops.bookkeeping.movements import of_kinds, total
from graphops.bookkeeping.netting import deals, funding
from graphops.bookkeeping.release_check import ReleaseCheck
from tests.support.simulator import checks
from tests.support.simulator.in_memory import InMemory
from tests.support.simulator.operator import simulate
from tests.support.simulator.style import POSTED_ROUTINES, ROUTINES, Style

UNDER_CENTRE = 4
POSTED_WITH_DEALS = 2
# Releases and drafts, by pairs and under both kinds of net settlement.
WITH_BANK_FILES = [0, 1, 2, 4, 6]
MISHAPS = [
    *("rejected", "returned", "duplicate file", "booked gross", "rebooked", "executed twice"),
    *("charge", "return fee", "credit less a fee", "another sender", "paid by the accounts"),
    *("overpaid", "credit note", "renamed", "restored", "refused", "unplanned", "told late"),
    *("written off", "void", "planned again", "disputed after the request"),
]
STEPS = [
    *("set-off", "discharged", "release", "write_drafts", "confirm", "cancel", "reverse"),
    *("hold", "hold_party", "unhold", "dispute", "withdraw_dispute", "approve", "decline"),
]


def run(folder, seed, nights, **changes):
    return simulate(InMemory(folder / str(seed)), Style.of(seed, **changes), seed, nights)


def run_posted(folder, seed, nights, **changes):
    return simulate(InMemory(folder / str(seed)), Style.posted(seed, **changes), seed, nights)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100))
def test_a_year_of_nights_leaves_the_book_equal_to_the_model(tmp_path, seed):
    run(tmp_path, seed, 365)


def test_every_routine_survives_every_mishap(tmp_path):
    seen = Counter()
    for seed in range(len(ROUTINES)):
        desk = run(tmp_path, seed, 30, disorder=1.5)
        seen += desk.steps + desk.world.happened
    assert [kind for kind in MISHAPS + STEPS if not seen[kind]] == []


@pytest.mark.parametrize("nights", [20, pytest.param(365, marks=pytest.mark.slow)])
def test_a_bank_and_accounts_that_are_only_late_seldom_need_a_person(tmp_path, nights):
    desks = [run(tmp_path, seed, nights, disorder=0) for seed in range(len(ROUTINES))]
    assert not any("possible-duplicate" in desk.exceptions.values() for desk in desks)
    payments = sum(desk.world.happened["executed"] for desk in desks)
    assert sum(len(record.holds) for desk in desks for record in desk.decided) < payments / 100


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_a_year_of_postings_leaves_the_accounts_equal_to_the_book(tmp_path, seed):
    run_posted(tmp_path, seed, 365)


def test_accounts_that_are_kept_from_postings_survive_mishaps(tmp_path):
    desks = [run_posted(tmp_path, seed, 30, disorder=1.5) for seed in range(3)]
    seen = sum((desk.steps + desk.world.happened for desk in desks), Counter())
    wanted = "set-off", "discharged", "rejected", "returned", "credit note", "written off", "dealt"
    assert [kind for kind in wanted if not seen[kind]] == []
    assert all(desk.world.accounting.repeats for desk in desks)


@pytest.mark.parametrize("seed", range(len(POSTED_ROUTINES)))
def test_postings_that_come_late_and_twice_leave_no_exception(tmp_path, seed):
    desk = run_posted(tmp_path, seed, 20, disorder=0)
    assert desk.world.accounting.repeats
    left = [record for record in desk.book.open_exceptions() if record.id not in desk.world.holds]
    assert (left, desk.decided) == ([], [])


def test_it_fails_if_a_return_is_not_posted(tmp_path, monkeypatch):
    discharging = postings._discharging
    monkeypatch.setattr(
        postings,
        "_discharging",
        lambda book, paid: () if paid.reverses else discharging(book, paid),
    )
    with pytest.raises(AssertionError, match="do not balance"):
        run_posted(tmp_path, 0, 60, disorder=1.5)


def test_it_fails_if_a_deal_counts_beside_its_statement(tmp_path, monkeypatch):
    monkeypatch.setattr(deals, "_unshown", lambda account, legs: legs)
    monkeypatch.setattr(deals, "_is_in_balance", lambda *_: False)
    with pytest.raises(AssertionError, match="cover is wrong"):
        run_posted(tmp_path, POSTED_WITH_DEALS, 20)


@pytest.fixture
def forgetful_book(monkeypatch):
    """Plant a fault: an export reopens whatever the book has settled and it does not show yet."""
    update = loading._update

    def reopen(book, invoice, row, period):
        lost = of_kinds(invoice.unposted, "paid", "reopened", "set_off")
        if total(lost) < 0:
            kept = tuple(move for move in invoice.unposted if move not in lost)
            reopened = invoice._replace(open_minor=invoice.open_minor - total(lost), unposted=kept)
            invoice = book.put_invoice(reopened, "export")
        return update(book, invoice, row, period)

    monkeypatch.setattr(loading, "_update", reopen)
    # Such a book never equals the model. That nothing is paid twice is checked after every step.
    monkeypatch.setattr(checks, "check_equal", lambda *_: None)


@pytest.mark.parametrize("nights", [20, pytest.param(120, marks=pytest.mark.slow)])
@pytest.mark.parametrize("seed", WITH_BANK_FILES)
def test_the_check_at_release_alone_stops_second_payments(tmp_path, forgetful_book, seed, nights):
    assert "possible-duplicate" in run(tmp_path, seed, nights).exceptions.values()


def test_it_fails_if_that_book_has_no_check_at_release(tmp_path, forgetful_book, monkeypatch):
    monkeypatch.setattr(ReleaseCheck, "_hold", lambda *_: None)
    with pytest.raises(AssertionError, match="paid more than it owes"):
        run(tmp_path, 0, 20)


def test_it_fails_if_amounts_in_flight_are_ignored(tmp_path, monkeypatch):
    monkeypatch.setattr(Book, "reserved", lambda book, invoice: 0)
    monkeypatch.setattr(ReleaseCheck, "_hold", lambda *_: None)
    with pytest.raises(AssertionError, match=r"more than (it owes|all that it owed)"):
        run(tmp_path, 0, 30)


def test_it_fails_if_pay_outs_do_not_wait(tmp_path, monkeypatch):
    monkeypatch.setattr(funding._Sender, "_unfunded", lambda *_: "")
    with pytest.raises(AssertionError, match="that it does not have"):
        run(tmp_path, UNDER_CENTRE, 30)


def test_it_fails_if_a_failed_round_forgets_its_pay_ins(tmp_path, monkeypatch):
    monkeypatch.setattr(Book, "add_to_claim", lambda *_: None)
    with pytest.raises(AssertionError, match="the book holds"):
        run(tmp_path, UNDER_CENTRE, 60)


def test_it_fails_if_holds_are_ignored(tmp_path, monkeypatch):
    monkeypatch.setattr(Book, "held_invoices", lambda *_: set())
    with pytest.raises(AssertionError, match="this is on hold"):
        run(tmp_path, 0, 60)


def test_it_fails_if_a_dispute_stops_the_others(tmp_path, monkeypatch):
    monkeypatch.setattr(release, "is_overtaken", lambda *_: "")
    with pytest.raises(AssertionError, match="a dispute has stopped"):
        run(tmp_path, UNDER_CENTRE, 120)


def test_it_fails_if_one_approval_of_two_sends(tmp_path, monkeypatch):
    monkeypatch.setattr(requests, "is_last_approval", lambda *_: True)
    monkeypatch.setattr(requests, "send", lambda *_: None)
    with pytest.raises(AssertionError, match="with no approval"):
        run(tmp_path, 0, 10, approvals=2)
