"""A book that is restored from a backup, and the log that its releases left outside of it."""

import shutil

import pytest

from graphops.policy import Settlement
from tests.support.bank_reports import Account, Entry, camt053
from tests.support.book_copies import back_up
from tests.support.treasury import IBANS, OPEN_ITEMS, THU, TUE, WED, debit_statement

RING = "1,A,B,700", "2,B,C,200", "3,C,A,200"


@pytest.fixture
def log(treasury):
    return treasury.folder / "home" / "release-log"


def events(treasury):
    cypher = "MATCH (e:BookEvent {book: $book}) RETURN e.kind AS kind ORDER BY e.number"
    return [row["kind"] for row in treasury.store.read(cypher, book=treasury.book)]


def kinds(treasury):
    return sorted(row["kind"] for row in treasury.exceptions)


def test_a_restored_book_takes_back_its_releases_with_their_set_offs_and_outcomes(treasury, caplog):
    treasury.load(RING[0], cash=["A,900"])
    restore = back_up(treasury.store, treasury.book)
    treasury.load(*RING, "4,D,E,60", "5,D,E,-15", cash=["A,900", "D,100"])
    run = treasury.plan()
    treasury.release()
    by_a, by_d = treasury.sent()
    treasury.reconcile(debit_statement(by_a, 900))
    before = treasury.open, treasury.in_flight, treasury.cash
    restore()
    treasury.load(*RING, "4,D,E,60", "5,D,E,-15")
    # The second load is one, since its credit note has postings.
    assert "has taken back 3 events" in caplog.text
    assert (treasury.open, treasury.in_flight, treasury.cash) == before
    assert events(treasury) == ["load", "load", "release", "reconcile", "recovery"]
    shutil.rmtree("outbox")
    assert "No new payment" in treasury.release()
    assert treasury.sent() == [by_d]
    treasury("confirm", run, "--period", 1)
    assert not any(treasury.open.values())
    restore()
    treasury.load(*RING)
    assert (any(treasury.open.values()), treasury.exceptions) == (False, [])


def test_an_older_plan_cannot_be_released_again_after_a_restore(treasury):
    treasury.load(RING[0], cash=["A,900"])
    old = treasury.plan()
    restore = back_up(treasury.store, treasury.book)
    treasury.plan(TUE)
    treasury.release()
    restore()
    assert "superseded" in treasury.release(old, out="second", code=2)
    assert treasury.in_flight == {"1": 700}


def test_a_round_of_net_settlement_goes_on_after_a_restore(treasury):
    treasury.load("1,A,B,700", "2,B,C,200", cash=["A,900"])
    restore = back_up(treasury.store, treasury.book)
    treasury.plan(settlement=Settlement(mode="centre", centre="E"))
    treasury.release()
    (pay_in,) = treasury.sent()
    restore()
    treasury.reconcile(debit_statement(pay_in, 900))
    treasury.release(out="pay-outs")
    assert sorted(sent.amount for sent in treasury.sent("pay-outs")) == [200, 500]


def test_drafts_come_back_with_the_invoices_that_they_pay(treasury):
    treasury.load("0,B,C,5", cash=["A,900"])
    restore = back_up(treasury.store, treasury.book)
    treasury.load(RING[0])
    treasury("runs", "export", treasury.plan(), "--out", "plan", "--accounts", "accounts.csv")
    (draft,) = treasury.sent("plan")
    restore()
    treasury.reconcile(debit_statement(draft, 900))
    treasury.load(RING[0])
    assert treasury.open == {"0": 5, "1": 0}


def test_a_new_machine_with_only_the_backup_and_the_statement_pays_once(treasury, log):
    treasury.load(RING[0], header=OPEN_ITEMS, cash=["A,2000"])
    restore = back_up(treasury.store, treasury.book)
    treasury.plan()
    treasury.release()
    (sent,) = treasury.sent()
    restore()
    shutil.rmtree(log)
    treasury.reconcile(debit_statement(sent, 2000))
    treasury.load(RING[0], "2,A,C,30", header=OPEN_ITEMS)
    treasury.plan(TUE)
    assert (treasury.planned, kinds(treasury)) == ({"A": 30}, ["other-payment"])
    treasury("resolve", treasury.exceptions[0]["id"], "--as", "paid")
    treasury.load(RING[0], header=OPEN_ITEMS)
    assert (treasury.open, treasury.cash["A"]) == ({"1": 0, "2": 30}, 1300)


def test_a_book_that_went_another_way_holds_the_pairs_of_its_log(treasury, log):
    treasury.load(RING[0], cash=["A,2000"])
    restore = back_up(treasury.store, treasury.book)
    treasury.plan()
    treasury.release()
    restore()
    log.rename(aside := log.with_name("aside"))
    treasury.load("2,A,C,30")
    aside.rename(log)
    treasury.load("3,A,B,40")
    treasury.plan(TUE)
    assert (treasury.planned, kinds(treasury)) == ({"A": 30}, ["lost-release"])
    made = "debtor,creditor,amount,date", f"A,B,700,{TUE}"
    treasury.confirm_rows("latest", *made, flags=["--unplanned"])
    treasury("resolve", treasury.exceptions[0]["id"], "--as", "pay")
    treasury.plan(WED)
    assert (treasury.planned, kinds(treasury)) == ({"A": 70}, [])


def test_an_entry_that_cannot_be_read_holds_everything(treasury, log):
    treasury.load(RING[0], cash=["A,2000"])
    restore = back_up(treasury.store, treasury.book)
    treasury.plan()
    treasury.release()
    restore()
    (entry,) = log.glob("*/E*.json.gz")
    entry.write_bytes(entry.read_bytes()[:40])
    treasury.load("2,A,C,30")
    treasury.plan(TUE)
    assert (treasury.planned, kinds(treasury)) == ({}, ["lost-release"])


def test_a_log_that_lags_is_filled_from_the_book(treasury, log, caplog):
    treasury.load(RING[0], cash=["A,2000"])
    restore = back_up(treasury.store, treasury.book)
    run = treasury.plan()
    treasury.release()
    treasury("confirm", run, "--period", 1)
    treasury.load("2,A,C,30")
    treasury.plan(TUE)
    shutil.rmtree(log)
    treasury.release()
    assert caplog.text.count("was filled from the book") == 1
    restore()
    treasury.load(RING[0])
    assert (treasury.open, treasury.in_flight) == ({"1": 0, "2": 30}, {"2": 30})
    back = Entry("700", THU, treasury.sent()[0].id, is_return=True)
    treasury.reconcile(camt053(Account(IBANS["A"], THU, [back], "1300")))
    assert treasury.open["1"] == 700
    assert run in treasury("runs", "list")


def test_a_new_book_of_the_same_name_inherits_nothing(treasury):
    delete = back_up(treasury.store, treasury.book)
    treasury.load(RING[0], cash=["A,2000"])
    treasury.plan()
    treasury.release()
    delete()
    treasury.load(RING[0], cash=["A,2000"])
    assert (events(treasury), treasury.in_flight) == (["load"], {})


def test_nothing_is_released_while_the_named_log_cannot_be_written(treasury):
    treasury.load(RING[0], cash=["A,2000"])
    treasury.plan()
    treasury.write("home/config.toml", 'release_log = "shared/log"')
    blocker = treasury.folder / treasury.write("home/shared")
    assert "The release log in" in treasury.release(code=1)
    assert (treasury.sent(), treasury.in_flight) == ([], {})
    blocker.unlink()
    treasury.release()
    assert len(list(blocker.glob("log/*/E*.json.gz"))) == 1


def test_pruning_takes_a_plan_out_of_the_log_and_leaves_its_payments(treasury, log):
    treasury.load(RING[0], cash=["A,2000"])
    restore = back_up(treasury.store, treasury.book)
    run = treasury.plan()
    treasury.release()
    treasury("confirm", run, "--period", 1)
    treasury.load("2,A,C,30")
    treasury.plan(TUE)
    treasury("runs", "prune", "--keep", 1)
    assert not list(log.glob("*/runs/*.zip"))
    restore()
    treasury.load("2,A,C,30")
    treasury.plan(TUE)
    assert treasury.planned == {"A": 30}


def test_a_lost_pay_in_holds_the_debts_even_if_the_bank_shows_no_text(treasury, log):
    treasury.load(RING[0], cash=["A,2000"])
    treasury.plan(settlement=Settlement(mode="centre", centre="E"))
    restore = back_up(treasury.store, treasury.book)
    treasury.release()
    restore()
    shutil.rmtree(log)
    treasury.reconcile(debit_statement(*treasury.sent(), 2000))
    assert kinds(treasury) == ["other-payment"]
    assert "No new payment" in treasury.release()
