"""Faults between the bank, the outbox and the stored book, through the commands."""

import datetime as dt
import errno
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from flows.service.release import ApprovalVoidError, ReleaseRequest, release
from graphops.bank import outbox
from graphops.bank.accounts import read_accounts
from graphops.policy import Settlement
from graphops.store import changing, transactions
from graphops.store.book.reading import read_book
from graphops.store.errors import TransientStoreError
from tests.support import books
from tests.support.bank_reports import Account, Entry, camt053, camt054, mt940, pain002
from tests.support.treasury import IBANS, THU, TUE, WED, debit_statement

CENTRE = Settlement(mode="centre", centre="E")


def stored(treasury):
    store, name = treasury.store, treasury.book
    book = read_book(store, name)
    book.read_whole()
    return book


@pytest.fixture
def planned(treasury):
    treasury.load("1,A,B,450", "2,A,C,80", cash=["A,900"])
    return treasury.plan()


def test_a_return_with_a_short_id_finds_a_payment_that_settled_months_ago(treasury, planned):
    treasury.release()
    treasury("confirm", planned, "--period", 1)
    sent = next(sent for sent in treasury.sent() if sent.amount == 450)
    day = TUE + dt.timedelta(days=90)
    account = Account(IBANS["A"], day, [Entry("450", day, sent.id, is_return=True)], "370")
    treasury.reconcile(mt940(account, short_ids=True))
    assert treasury.open == {"1": 450, "2": 0}


def test_reconcile_names_each_payment_with_its_outcome_and_the_event(treasury, planned):
    treasury.release()
    small, large = sorted(treasury.sent(), key=lambda sent: sent.amount)
    refusal = pain002(small.message_id, TUE, "PART", [(small.batch_id, "", [(small.id, "RJCT")])])
    printed = treasury.reconcile(refusal, debit_statement(large, 900)).splitlines()
    assert printed[1].split()[:7] == [small.id, "A", "->", "C", "80.00", "EUR", "rejected"]
    assert printed[2].split() == [large.id, "A", "->", "B", "450.00", "EUR", "settled"]
    assert printed[-1] == "This is E3."
    assert "This is" not in treasury.reconcile(refusal)


def test_the_check_at_release_reads_what_the_store_has_closed(treasury):
    treasury.load("1,A,B,450", "2,B,A,50", "9,A,D,1", cash=["A,900"])
    treasury("confirm", treasury.plan(), "--period", 1)
    with changing.changing(treasury.store, treasury.book, "load", "", "") as book:
        book.put_invoice(book.invoices["1"]._replace(open_minor=5000), "export")
    treasury.load("3,A,C,70")
    treasury.plan(TUE)
    assert "450.00 EUR has been settled or sent" in treasury.release()
    treasury.plan(WED)
    assert [sent.amount for sent in treasury.sent()] == [70]


def test_an_alias_merges_stored_parties_with_their_closed_invoices(treasury):
    rows = "1,A,B,450", "2,A,C,80"
    treasury.load(*rows, cash=["A,900"])
    treasury("confirm", treasury.plan(), "--period", 1)
    parties = treasury.write("parties.csv", "entity,alias", "B,C")
    assert "'C' is now 'B'" in treasury.load(*rows, flags=["--parties", parties])
    treasury.load(*rows)
    assert (treasury.open, treasury.cash) == ({"1": 0, "2": 0}, {"A": 370, "B": 530})


def test_an_approval_of_a_superseded_run_is_void_once_a_pay_out_would_go(treasury):
    treasury.load("1,A,B,450", cash=["A,900"])
    run = treasury.plan(settlement=CENTRE)
    treasury.release()
    treasury.load("2,C,D,5", cash=["C,5"])
    treasury.plan(TUE, settlement=CENTRE)
    caller = books.caller_of(treasury.store)
    files = {"accounts": read_accounts(Path("accounts.csv")), "out": Path("later")}
    request = {"book": treasury.book, "run": run, "period": 1, **files}
    shown = release(caller, ReleaseRequest(**request, dry_run=True)).release
    treasury.reconcile(debit_statement(*treasury.sent(), 900))
    with pytest.raises(ApprovalVoidError):
        release(caller, ReleaseRequest(**request, approved=shown.fingerprint))
    assert treasury.sent("later") == []


@pytest.mark.parametrize("fault", ["full disk", "lost answer"])
def test_a_release_that_fails_half_way_says_what_is_in_flight(treasury, planned, fault):
    def fill_disk(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    def lose_answer(*arguments):
        transactions.commit_change(*arguments)
        raise TransientStoreError("Neo4j cannot be reached.")

    with pytest.MonkeyPatch.context() as patch:
        if fault == "full disk":
            patch.setattr(outbox, "put_file", fill_disk)
        else:
            patch.setattr(changing, "commit_change", lose_answer)
        printed = treasury.release(code=1)
    assert f"530.00 EUR {'are' if fault == 'full disk' else 'may be'} in flight" in printed
    assert f"clearing release {planned} --period 1" in printed
    treasury.release(planned)
    assert sorted(sent.amount for sent in treasury.sent()) == [80, 450]


def test_cancel_does_not_rewrite_a_file_that_is_collected_at_that_moment(treasury, planned):
    treasury.release()
    is_free = outbox.is_free

    def collect_after_looking(folder, name, message_id):
        answer = is_free(folder, name, message_id)
        (folder / "pain001" / name).unlink()
        return answer

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outbox, "is_free", collect_after_looking)
        assert "has left its folder" in treasury("cancel", treasury.sent()[0].id)
    assert treasury.sent() == []


def test_junk_in_the_inbox_does_not_make_a_book_one_that_reconciles(treasury, planned):
    treasury.write("in/notes.txt", "Call the bank")
    treasury.write("home/config.toml", f'[books."{treasury.book}"]', 'inbox = "../in"')
    treasury("reconcile")
    assert [row["kind"] for row in treasury.exceptions] == ["bank-file"]
    assert not stored(treasury).modes.is_told


def test_a_plan_from_before_a_party_left_the_netting_is_not_released(treasury):
    treasury.load("1,A,B,450", cash=["A,900"])
    treasury.plan(settlement=CENTRE)
    parties = treasury.write("parties.csv", "entity,netting", "B,none")
    treasury.load("1,A,B,450", flags=["--parties", parties])
    assert [event.kind for event in stored(treasury).events.values()] == ["load", "load"]
    assert "'B' no longer takes part in netting" in treasury.release()
    assert treasury.sent() == []


@pytest.mark.parametrize("zone", ["Pacific/Kiritimati", "Pacific/Pago_Pago"])
def test_a_past_day_is_warned_of_and_transfers_get_the_books_own_date(treasury, zone):
    treasury.write("home/config.toml", f'[books."{treasury.book}"]', f'time_zone = "{zone}"')
    treasury.load("1,A,B,450", cash=["A,900"])
    treasury.plan(dt.date(2025, 3, 3), settlement=CENTRE)
    earliest = dt.datetime.now(ZoneInfo(zone)).date()
    assert " days past" in treasury.release()
    (sent,) = treasury.sent()
    assert sent.day in (str(earliest), str(dt.datetime.now(ZoneInfo(zone)).date()))


def test_the_return_of_a_payment_by_hand_is_asked_about_until_it_is_reversed(treasury):
    treasury.load("R-77,A,B,120", cash=["A,900"])
    theirs = {"end_to_end_id": "ERP-5", "other_account": IBANS["B"]}
    paid = Entry("-120", TUE, text="R-77", **theirs)
    treasury.reconcile(camt053(Account(IBANS["A"], TUE, [paid], "900")))
    treasury("resolve", treasury.exceptions[0]["id"], "--as", "paid")
    back = Entry("120", WED, is_return=True, **theirs)
    treasury.reconcile(camt053(Account(IBANS["A"], WED, [back], "780")))
    assert [row["kind"] for row in treasury.exceptions] == ["bank-entry"]
    treasury("reverse", "ERP-5", "--date", WED, "--reason", "It came back")
    assert (treasury.open, treasury.cash["A"], treasury.exceptions) == ({"R-77": 120}, 900, [])


def test_a_pay_out_that_is_booked_again_after_its_replacement_went_is_an_exception(treasury):
    treasury.load("1,A,B,450", cash=["A,900"])
    run = treasury.plan(settlement=CENTRE)
    treasury.release()
    treasury("confirm", run, "--period", 1)
    treasury.release(out="pay-outs")
    (first,) = treasury.sent("pay-outs")
    entries = [Entry("-450", TUE, first.id), Entry("450", WED, first.id, is_return=True)]
    for entry in entries:
        treasury.reconcile(camt054(Account(IBANS["E"], entry.day, [entry])))
    treasury.load("2,C,D,5", cash=["C,0"])
    treasury.plan(WED, settlement=CENTRE)
    treasury.release(out="again")
    treasury.reconcile(camt054(Account(IBANS["E"], THU, [Entry("-450", THU, first.id)])))
    (record,) = treasury.exceptions
    assert (record["kind"], treasury.sent("again")[0].id in record["detail"]) == (
        "overcommitted",
        True,
    )
