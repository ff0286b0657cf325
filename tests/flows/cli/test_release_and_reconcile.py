"""A payment's way to the bank and back, through the commands."""

import datetime as dt

import pytest

from tests.support.bank_reports import Account, Entry, camt053, camt054, mt940, pain002
from tests.support.treasury import IBANS, MON, OPEN_ITEMS, THU, TUE, WED, debit_statement


@pytest.fixture
def sent(treasury):
    """A has 3,000, and has released 2,000 to B and 500 to C in one file."""
    treasury.load("R1,A,B,2000", "R2,A,C,500", header=OPEN_ITEMS, cash=["A,3000"])
    treasury.release(treasury.plan(), 1, "--by", "Ada")
    return treasury.sent()


def statuses(treasury):
    cypher = "MATCH (:Entity {book: $book})-[x:INSTRUCTS]->(c) RETURN c.id AS to, x.status AS is"
    return sorted((row["to"], row["is"]) for row in treasury.store.read(cypher, book=treasury.book))


def test_a_release_reserves_its_invoices_and_a_repeat_writes_the_same_file(treasury, sent):
    assert (treasury.in_flight, treasury.open) == ({"R1": 2000, "R2": 500},) * 2
    (file,) = (treasury.folder / "outbox" / "pain001").iterdir()
    content = file.read_bytes()
    file.unlink()
    assert "No new payment" in treasury.release()
    assert file.read_bytes() == content
    assert [row["id"] for row in treasury.rows("query", "in-flight")] == [each.id for each in sent]
    assert not treasury.rows("query", "pays-tomorrow", "--param", "entity=A")


def test_a_plan_leaves_out_what_is_in_flight_and_counts_on_its_arrival(treasury, sent):
    first = treasury.rows("runs", "list")[0]["id"]
    treasury.load("R3,A,D,900", "R4,B,D,1500", header=OPEN_ITEMS)
    treasury.plan(TUE)
    assert treasury.planned == {"A": 500, "B": 1500}
    assert "the payer's confirmed cash is 1,500.00 EUR short" in treasury.release()
    assert "No new payment" in treasury.release(first)
    treasury.reconcile(debit_statement(sent[0], 3000))
    assert "Released 1,500.00 EUR in 1 payment" in treasury.release()
    assert sorted(each.amount for each in treasury.sent()) == [500, 500, 1500, 2000]


def test_a_dry_run_and_a_refusal_leave_nothing(treasury):
    treasury.load("R1,A,B,2000", "R2,B,A,300", "R3,A,Zed,5")
    run = treasury.plan()
    assert "'Zed'" in treasury.release(run, code=2)
    assert "--out" in treasury("release", run, "--period", 1, "--accounts", "accounts.csv", code=2)
    assert "periods 1 to 1" in treasury.release(run, 2, code=2)
    printed = treasury("release", run, "--period", 1, "--dry-run")
    assert "Would book 2 set-offs" in printed
    assert "Would release 1,705.00 EUR in 2 payments" in printed
    assert (treasury.open["R2"], treasury.in_flight, treasury.sent()) == (300, {}, [])


def test_a_release_is_refused_if_a_bank_would_miss_a_field(treasury):
    treasury("load", treasury.write("usd.csv", "debtor,creditor,amount,currency", "A,B,5,USD"))
    assert "'B' has no bic" in treasury.release(treasury.plan(), code=2)
    assert not treasury.in_flight


def test_a_held_invoice_is_kept_back_and_not_confirmed_with_its_period(treasury):
    treasury.load("R1,A,B,2000", "R2,A,C,500")
    run = treasury.plan()
    treasury.load("R2,A,C,500,yes", header="id,debtor,creditor,amount,hold")
    assert "the invoice 'R2' is on hold" in treasury.release(run)
    assert "Not booked" in treasury("confirm", run, "--period", 1)
    assert treasury.open == {"R1": 0, "R2": 500}


def test_cancelling_takes_a_payment_out_of_its_file_and_frees_its_invoice(treasury, sent):
    treasury("cancel", sent[1].id[:8])
    assert (treasury.sent(), treasury.in_flight) == (sent[:1], {"R1": 2000})
    treasury("cancel", treasury.rows("query", "in-flight")[0]["release"])
    assert (treasury.sent(), treasury.in_flight) == ([], {})
    assert "no release, bank file or payment" in treasury("cancel", "E99", code=2)
    # The bank had the file after all.
    treasury.reconcile(debit_statement(sent[1], 3000))
    treasury.plan(TUE)
    assert treasury.planned == {"A": 2000}


def test_a_payment_is_booked_once_however_often_it_is_reported(treasury, sent):
    to_b = sent[0]
    debit = Account(to_b.payer, TUE, [Entry(-2000, TUE, to_b.id), Entry(-12, TUE)], "3000")
    credit = Account(to_b.payee, WED, [Entry(2000, WED, to_b.id)])
    assert "Nothing was booked" in treasury.reconcile(camt054(debit), flags=["--dry-run"])
    assert treasury.open["R1"] == 2000
    for report in (camt054(debit), camt054(debit), camt053(debit, credit), mt940(credit, debit)):
        treasury.reconcile(report)
        assert (treasury.open["R1"], treasury.cash) == (0, {"A": 988, "B": 2000})
    treasury.confirm_rows("latest", "debtor,creditor,amount,date", f"A,B,2000,{TUE}")
    assert (len(treasury.rows("query", "payments")), treasury.exceptions) == (1, [])


@pytest.mark.parametrize("form", ["itemised", "one sum", "no ids"])
def test_a_batch_settles_each_of_its_payments(treasury, sent, form):
    parts = tuple(Entry(-each.amount, TUE, each.id) for each in sent)
    entries = {
        "itemised": [Entry(-2500, TUE, details=parts)],
        "one sum": [Entry(-2500, TUE, batch_id=sent[0].batch_id, count=2)],
        "no ids": [Entry(-2000, TUE), Entry(-500, TUE)],
    }
    treasury.reconcile(camt053(Account(IBANS["A"], TUE, entries[form], "3000")))
    assert (treasury.open, treasury.cash["A"]) == ({"R1": 0, "R2": 0}, 500)


def test_an_entry_that_is_pending_or_unclear_settles_nothing(treasury):
    treasury.load("R1,A,B,500", "R2,A,C,500", cash=["A,3000"])
    treasury.release(treasury.plan())
    pending = Entry(-500, TUE, treasury.sent()[0].id, is_pending=True)
    printed = treasury.reconcile(camt054(Account(IBANS["A"], TUE, [pending, Entry(-500, TUE)])))
    assert "1 entry still pending, 1 entry unclear" in printed
    assert treasury.in_flight == {"R1": 500, "R2": 500}
    assert [each["kind"] for each in treasury.exceptions] == ["bank-entry"]


def test_a_return_reopens_the_invoice_and_has_its_history(treasury, sent):
    back = Entry(2000, THU, sent[0].id, is_return=True, reason="AC04")
    treasury.reconcile(debit_statement(sent[0], 3000))
    treasury.reconcile(camt053(Account(sent[0].payer, THU, [back], "1000")))
    assert (treasury.open["R1"], treasury.cash) == (2000, {"A": 3000, "B": 0})
    history = treasury.rows("query", "payment-history", "--param", f"payment={sent[0].id}")
    assert [row["what"] for row in history] == [
        "released",
        "settled",
        f"paid on {TUE}",
        "returned",
        f"came back on {THU}",
    ]
    assert history[0]["by"] == "Ada"
    history = treasury.rows("query", "invoice-history", "--param", "invoice=R1")
    assert [row["change"] for row in history] == ["2000.00", "-2000.00", "2000.00"]


def test_a_rejection_reopens_an_invoice_that_has_left_the_export(treasury, sent):
    treasury.load("R2,A,C,500", header=OPEN_ITEMS, flags=["--replace"])
    batch = sent[0].batch_id, "PART", [(sent[0].id, "RJCT")]
    treasury.reconcile(pain002(sent[0].message_id, TUE, "PART", [batch]))
    assert statuses(treasury) == [("B", "rejected"), ("C", "released")]
    assert (treasury.open["R1"], treasury.in_flight) == (2000, {"R2": 500})


def test_a_rejected_payment_goes_again_only_to_a_corrected_account_under_new_ids(treasury, sent):
    treasury.reconcile(pain002(sent[0].message_id, MON, "RJCT", reason="AC01"))
    assert "it was rejected" in treasury.release(out="second")
    accounts = treasury.folder / "accounts.csv"
    accounts.write_text(accounts.read_text().replace(IBANS["B"], "NL91ABNA0417164300"))
    treasury.release(out="second")
    (again,) = treasury.sent("second")
    assert (again.payee, again.amount) == ("NL91ABNA0417164300", 2000)
    assert not {again.id, again.message_id} & {sent[0].id, sent[0].message_id}


def test_a_file_refused_as_a_duplicate_frees_nothing(treasury, sent):
    treasury.reconcile(pain002(sent[0].message_id, MON, "RJCT", reason="DU01"))
    assert treasury.in_flight == {"R1": 2000, "R2": 500}


def test_a_missing_statement_is_reported_until_it_comes(treasury, sent):
    treasury.reconcile(camt053(Account(IBANS["A"], MON, opening="3000")))
    treasury.reconcile(camt053(Account(IBANS["A"], WED, opening="1000")))
    assert [each["kind"] for each in treasury.exceptions] == ["missing-statement"]
    treasury.reconcile(debit_statement(sent[0], 3000))
    assert (treasury.exceptions, treasury.cash["A"], treasury.open["R1"]) == ([], 1000, 0)


def test_a_bad_file_books_nothing_from_the_good_one_beside_it(treasury, sent):
    good = debit_statement(sent[0], 3000)
    assert "report-1.txt" in treasury.reconcile(good, good[: len(good) // 2], code=2)
    assert treasury.open["R1"] == 2000


def test_a_dated_export_may_show_a_payment_before_the_bank_does(treasury, sent):
    flags = ["--as-of", TUE, "--replace"]
    treasury.load("R1,A,B,0", "R2,A,C,500", header=OPEN_ITEMS, cash=["A,1000"], flags=flags)
    before = treasury.open, treasury.cash["A"]
    treasury.reconcile(debit_statement(sent[0], 3000))
    assert (treasury.open, treasury.cash["A"]) == before == ({"R1": 0, "R2": 500}, 1000)
    assert statuses(treasury) == [("B", "settled"), ("C", "released")]


def test_a_run_with_payments_in_flight_is_not_pruned(treasury, sent):
    treasury.load("R3,A,D,5", header=OPEN_ITEMS)
    treasury.plan(TUE + dt.timedelta(days=7))
    assert "Pruned 0 runs" in treasury("runs", "prune", "--keep", 0)


def test_two_books_share_no_id(treasury, sent):
    treasury.book += "-twin"
    treasury.load("R1,A,B,2000", "R2,A,C,500", header=OPEN_ITEMS, cash=["A,3000"])
    treasury.release(treasury.plan(), out="twin")
    ids = (
        {x for each in files for x in (each.id, *each[5:])}
        for files in (sent, treasury.sent("twin"))
    )
    assert set.isdisjoint(*ids)
