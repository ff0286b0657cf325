"""What banks really report, and the status, cash and exceptions that must follow from it."""

import datetime as dt
from decimal import Decimal

import pytest

from graphops.bookkeeping.cash import cash_to_spend
from graphops.errors import InputError
from tests.support.bank_reports import Entry, camt053, mt940, pain002
from tests.support.office import (
    FRI,
    MON,
    THU,
    TUE,
    WED,
    Office,
    back,
    credit,
    debit,
    iban,
    rejection,
)


@pytest.fixture
def office(tmp_path):
    office = Office(tmp_path)
    office.balances(MON, Ash=5000, Birch=0)
    return office


@pytest.fixture
def sent(office):
    """Ash pays Birch its invoice 1, of 240."""
    office.export("1 Ash Birch 240")
    return office.pay()[0]


def batch_of(office, *amounts):
    payees = zip(("Birch", "Cedar", "Dale"), amounts, strict=False)
    office.export(*(f"{payee[0]} Ash {payee} {amount}" for payee, amount in payees))
    return office.pay()


def test_the_return_of_another_senders_payment_leaves_ours_settled(office, sent):
    theirs = {"end_to_end_id": "SAP-0815", "other_account": office.ibans["Birch"]}
    office.reconcile(office.statement("Ash", TUE, 5000, debit(sent)))
    office.reconcile(office.statement("Ash", WED, 4760, debit(sent, WED, **theirs)))
    office.reconcile(office.statement("Ash", THU, 4520, back(sent, THU, **theirs)))
    assert (office.status(sent), office.open, office.exceptions) == ("settled", {}, [])
    assert (office.cash["Ash"], office.pay(FRI)) == (4760, [])


@pytest.mark.parametrize("days", [(TUE, TUE, TUE), (TUE, WED, THU)], ids=["one day", "three days"])
@pytest.mark.parametrize("order", ["debit back debit", "debit debit back"])
def test_two_debits_and_a_reversal_are_one_payment(office, sent, order, days):
    kinds = {"debit": debit, "back": back}
    for place, (kind, day) in enumerate(zip(order.split(), days, strict=True)):
        entry = kinds[kind](sent, day, bank_reference=f"R{place}")
        office.reconcile(office.notice("Ash", day, entry))
    assert (office.status(sent), office.open, office.exceptions) == ("settled", {}, [])
    assert office.cash == {"Ash": 4760, "Birch": 240}


def test_two_debits_alone_are_in_doubt(office, sent):
    office.reconcile(office.statement("Ash", WED, 5000, debit(sent), debit(sent, WED)))
    assert (office.status(sent), office.exceptions) == ("settled", ["bank-entry"])
    assert office.cash["Ash"] == 4520


def test_a_file_that_the_bank_has_executed_is_not_written_again(office):
    office.balances(MON, Cedar=900)
    office.export("1 Ash Birch 240", "2 Cedar Dale 70")
    first, second = office.release(plan := office.plan()).sent
    office.reconcile(pain002(first.message_id, TUE, "ACSC"), rejection(second))
    office.ibans["Dale"] = iban(50)
    done = office.release(plan)
    assert [file.message_id for file in done.files] == [done.sent[0].message_id]
    assert first.message_id not in [file.message_id for file in office.release(plan).files]


@pytest.mark.parametrize(
    ("code", "text"), [("NARR", "Schon vorhanden"), ("AC01", ""), ("AM05", "")]
)
def test_any_rejection_of_a_file_that_was_written_twice_is_doubt(office, code, text):
    office.export("1 Ash Birch 240")
    (sent,) = office.release(plan := office.plan()).sent
    assert office.release(plan).files
    office.reconcile(pain002(sent.message_id, TUE, "RJCT", reason=code, text=text))
    assert (office.status(sent), office.exceptions) == ("released", ["bank-entry"])
    office.reconcile(office.statement("Ash", TUE, 5000, debit(sent)))
    assert (office.status(sent), office.exceptions) == ("settled", [])


@pytest.mark.parametrize("is_told", [False, True], ids=["statement alone", "with the rejection"])
def test_a_gross_lump_sum_leaves_the_payment_that_was_credited_back_open(office, is_told):
    kept, failed = batch_of(office, 310, 45)
    lump = Entry("-355", TUE, batch_id=kept.batch_id, count=2)
    statement = office.statement("Ash", TUE, 5000, back(failed, TUE), lump)
    office.reconcile(statement, *[rejection(failed)] * is_told)
    assert (office.status(kept), office.open, office.exceptions) == ("settled", {"C": 45}, [])


@pytest.mark.parametrize("is_rejection_first", [False, True])
@pytest.mark.parametrize("is_together", [False, True])
def test_a_net_lump_sum_is_not_the_rejected_payment_of_its_size(
    office, is_rejection_first, is_together
):
    failed, *kept = batch_of(office, 90, 65, 25)
    lump = Entry("-90", TUE, batch_id=failed.batch_id, count=2)
    reports = [office.statement("Ash", TUE, 5000, lump), rejection(failed)]
    reports = reports[::-1] if is_rejection_first else reports
    for part in [reports] if is_together else [reports[:1], reports[1:]]:
        office.reconcile(*part)
    assert [office.status(sent) for sent in (failed, *kept)] == ["rejected", "settled", "settled"]
    assert (office.open, office.exceptions, office.cash["Ash"]) == ({"B": 90}, [], 4910)


def test_a_return_less_a_fee_and_with_no_id_is_doubt_until_a_person_decides(office, sent):
    office.reconcile(office.statement("Ash", TUE, 5000, debit(sent)))
    less = back(sent, amount="222.50", end_to_end_id="", other_account=office.ibans["Birch"])
    statement = office.statement("Ash", WED, 4760, less)
    office.reconcile(statement)
    assert (office.status(sent), office.exceptions) == ("settled", ["bank-entry"])
    office.came_back(sent, WED)
    office.reconcile(statement)
    assert (office.open, office.exceptions) == ({"1": 240}, [])
    assert office.cash["Ash"] == Decimal("4982.50")


def test_an_entry_of_an_mt940_counts_once_whatever_its_value_day(office):
    def write(account):
        return mt940(account, entry_dates=False)

    later = Entry("700", TUE, value_day=THU)
    office.reconcile(office.statement("Birch", TUE, 0, later, write=write))
    assert office.cash["Birch"] == 700


def test_an_undated_balance_that_may_include_a_payment_is_not_raised_by_it(tmp_path):
    office = Office(tmp_path)
    office.balances(Ash=800, Birch=20)
    office.export("1 Ash Birch 800")
    (sent,) = office.pay()
    office.balances(Birch="817.25")
    office.export("2 Birch Cedar 3000")
    office.reconcile(office.notice("Birch", TUE, credit(sent), Entry("-2.75", TUE, is_charge=True)))
    assert office.status(sent) == "settled"
    assert 81450 <= sum(payment.amount_minor for payment in office.pay(WED)) <= 81725


def test_overlapping_statements_miss_nothing(office):
    entries = [Entry("-10", TUE), Entry("-20", WED), Entry("-30", THU)]
    office.reconcile(office.statement("Ash", WED, 5000, *entries[:2], opening_day=TUE))
    office.reconcile(office.statement("Ash", THU, 4990, *entries[1:], opening_day=WED))
    assert (office.cash["Ash"], office.exceptions) == (4940, [])


@pytest.mark.parametrize("step", [1, -1])
def test_pages_in_separate_files_miss_nothing(office, step):
    office.reconcile(office.statement("Ash", TUE, 5000, write=mt940))
    first = office.statement("Ash", WED, 5000, Entry("-10", WED), write=mt940, id="2/1")
    second = office.statement("Ash", WED, 4990, Entry("-20", WED), write=mt940, id="2/2")
    for page in [first.replace(":62F:", ":62M:"), second.replace(":60F:", ":60M:")][::step]:
        office.reconcile(page)
    assert (office.cash["Ash"], office.exceptions) == (4970, [])


def test_a_gap_is_not_between_two_accounts_and_the_old_accounts_statement_fills_it(office):
    office.reconcile(office.statement("Ash", TUE, 5000), office.statement("Ash", THU, 4000))
    late = office.statement("Ash", WED, 5000, Entry("-1000", WED))
    office.ibans["Ash"] = iban(60)
    office.reconcile(office.statement("Ash", FRI, 77))
    assert office.exceptions == ["missing-statement"]
    office.reconcile(late)
    assert (office.cash["Ash"], office.exceptions) == (77, [])


@pytest.mark.parametrize("has_code", [False, True])
def test_a_charge_under_our_id_is_a_charge(office, sent, has_code):
    charge = debit(sent, amount="-0.35", is_charge=has_code)
    office.reconcile(office.notice("Ash", TUE, debit(sent), charge))
    assert (office.status(sent), office.exceptions) == ("settled", [])
    assert office.cash["Ash"] == Decimal("4759.65")


def test_equal_entries_with_no_reference_in_two_notifications_get_a_note(office):
    office.reconcile(office.notice("Ash", TUE, Entry("-19", TUE)))
    office.reconcile(office.notice("Ash", TUE, Entry("-19", TUE), Entry("-1", TUE)))
    assert office.cash["Ash"] == 4980
    assert "Several notifications show -19.00 EUR" in office.notes


def test_a_payment_that_the_bank_has_cancelled_has_failed(office, sent):
    office.reconcile(pain002(sent.message_id, TUE, "", [(sent.batch_id, "", [(sent.id, "CANC")])]))
    assert (office.status(sent), office.book.invoices["1"].payable_minor) == ("rejected", 24000)


def test_a_rejection_under_the_banks_own_message_id_counts(office, sent):
    office.reconcile(rejection(sent._replace(message_id="BANK-77", batch_id="BANK-78")))
    assert office.status(sent) == "rejected"


@pytest.mark.parametrize("code", ["RVNM", "RVMC", "RVNA"])
def test_a_failed_check_of_the_payees_name_is_an_exception_and_no_rejection(office, sent, code):
    payments = [(sent.id, code, "", "Birch & Sons")]
    office.reconcile(pain002(sent.message_id, TUE, "", [(sent.batch_id, "", payments)]))
    (record,) = office.book.open_exceptions()
    assert (office.status(sent), record.kind) == ("released", "payee-name")
    assert sent.id in record.detail
    assert "Birch & Sons" in record.detail


def test_the_payees_credit_stands_for_the_debit_even_less_charges(office, sent):
    office.reconcile(office.notice("Birch", TUE, credit(sent, amount="231")))
    assert (office.status(sent), office.exceptions) == ("settled", [])
    assert office.cash == {"Ash": 4760, "Birch": 231}


def test_banks_that_contradict_each_other_hold_the_invoice(office, sent):
    office.reconcile(rejection(sent), office.notice("Birch", TUE, credit(sent)))
    assert (office.exceptions, office.pay(WED)) == (["bank-entry"], [])


def test_doubt_does_not_end_because_other_reports_come(office, sent):
    office.reconcile(office.notice("Ash", TUE, debit(sent, amount="-200")))
    office.reconcile(office.statement("Ash", WED, 4800))
    office.export("2 Ash Cedar 5")
    assert office.exceptions == ["bank-entry"]


@pytest.mark.parametrize(
    "details",
    [
        {"text": "Rechnung R-0042, danke"},
        {"end_to_end_id": "ERP-1"},
        {"amount": "-1", "text": "r 42"},
    ],
    ids=["by its text", "by its amount", "a part"],
)
def test_a_transfer_that_the_book_did_not_send_holds_what_it_may_have_paid(office, details):
    office.export("R-42 Ash Birch 240", "R-43 Ash Birch 99")
    whole = {"amount": "-240", "other_account": office.ibans["Birch"]}
    office.reconcile(office.statement("Ash", TUE, 5000, Entry(day=TUE, **(whole | details))))
    assert [sent.shares for sent in office.pay(WED)] == [(("R-43", 9900),)]
    office.resolve("other-payment", "paid")
    assert office.open.get("R-42", 0) == 240 + Decimal((whole | details)["amount"])


def test_an_equal_transfer_that_is_older_than_the_invoice_holds_nothing(office):
    earlier = Entry("-240", TUE, other_account=office.ibans["Birch"])
    office.reconcile(office.statement("Ash", TUE, 5000, earlier))
    office.export("R-42 Ash Birch 240")
    assert (office.exceptions, len(office.pay(WED))) == ([], 1)


def test_an_export_that_shows_the_other_transfer_ends_the_doubt(office):
    office.export("R-42 Ash Birch 240", is_open=True, as_of=MON)
    part = Entry("-100", TUE, other_account=office.ibans["Birch"], text="R-42")
    office.reconcile(office.statement("Ash", TUE, 5000, part))
    assert office.exceptions == ["other-payment"]
    office.export("R-42 Ash Birch 140", is_open=True, as_of=TUE)
    assert (office.open, office.exceptions) == ({"R-42": 140}, [])


@pytest.mark.parametrize("write", [camt053, lambda account: mt940(account, short_ids=True)])
@pytest.mark.parametrize("is_export_first", [False, True])
def test_a_payment_with_an_id_of_our_form_that_the_book_has_lost_holds_its_pair(
    office, write, is_export_first
):
    """The book is an old backup, on a machine with no release log."""
    lost = office.copy()
    lost.export("1 Ash Birch 240")
    (sent,) = lost.pay()
    entry = debit(sent, other_account=office.ibans["Birch"])
    steps = [
        lambda: office.reconcile(office.statement("Ash", TUE, 5000, entry, write=write)),
        lambda: office.export("1 Ash Birch 240"),
    ]
    for step in steps[::-1] if is_export_first else steps:
        step()
    assert (office.exceptions, office.pay(WED)) == (["other-payment"], [])
    office.resolve("other-payment", "paid")
    assert (office.open, office.cash["Ash"]) == ({}, 4760)


def test_a_return_long_after_settlement_still_reopens(office, sent):
    office.reconcile(office.statement("Ash", TUE, 5000, debit(sent)))
    late = TUE + dt.timedelta(days=200)
    office.reconcile(office.notice("Ash", late, back(sent, late)))
    assert (office.status(sent), office.open, office.cash["Ash"]) == ("returned", {"1": 240}, 5000)


def test_a_correction_is_no_return_while_the_first_debit_is_unreported(office, sent):
    office.reconcile(office.notice("Ash", THU, back(sent, THU), debit(sent, THU)))
    assert (office.status(sent), office.exceptions) == ("settled", ["bank-entry"])
    office.reconcile(office.notice("Ash", TUE, debit(sent)))
    assert (office.status(sent), office.exceptions) == ("settled", [])


@pytest.mark.parametrize("days_later", [0, 2, 9])
def test_a_correction_with_no_id_frees_no_invoice(office, sent, days_later):
    day = TUE + dt.timedelta(days_later)
    nameless = {"end_to_end_id": "", "other_account": office.ibans["Birch"]}
    office.reconcile(office.notice("Ash", TUE, debit(sent, bank_reference="1")))
    entries = [
        back(sent, day, bank_reference="2", **nameless),
        debit(sent, day, bank_reference="3", **nameless),
    ]
    office.reconcile(office.notice("Ash", day, *entries))
    assert (office.status(sent), office.open) == ("settled", {})
    assert "bank-entry" in office.exceptions


def test_a_recall_of_a_second_credit_frees_no_invoice(office, sent):
    twice = [credit(sent, bank_reference=name) for name in "12"]
    office.reconcile(office.notice("Birch", TUE, *twice))
    office.reconcile(office.notice("Birch", THU, debit(sent, THU, is_return=True)))
    office.reconcile(office.notice("Ash", THU, back(sent, THU)))
    assert (office.status(sent), office.exceptions) == ("settled", ["bank-entry"])


@pytest.mark.parametrize(("text", "status"), [("Loan", "released"), ("1", "settled")])
def test_an_entry_with_another_reference_is_ours_only_with_our_text(office, sent, text, status):
    theirs = debit(sent, end_to_end_id="ERP-7", other_account=office.ibans["Birch"], text=text)
    office.reconcile(office.statement("Ash", TUE, 5000, theirs, write=short_mt940))
    assert office.status(sent) == status


def short_mt940(account):
    return mt940(account, short_ids=True)


def test_an_old_export_does_not_reopen_what_another_sender_has_paid(office):
    office.export("77 Ash Birch 240")
    theirs = Entry("-240", TUE, "ERP-7", office.ibans["Birch"], text="Invoice 77")
    office.reconcile(office.statement("Ash", TUE, 5000, theirs))
    office.export("78 Ash Cedar 5", replace=True)
    assert office.exceptions == []
    office.export("77 Ash Birch 240", replace=True)
    assert (office.exceptions, office.pay(WED)) == (["other-payment"], [])


def test_a_payment_by_hand_adds_nothing_to_a_balance_that_may_have_it(office):
    office.export("1 Ash Birch 240")
    plan = office.plan()
    office.balances(Birch=240)
    office.confirm(plan)
    assert office.cash["Birch"] == 240


def test_a_statement_ends_a_gap_that_a_restore_has_left_in_question(office):
    days = [(TUE, 5000), (WED, 5001), (THU, 5002)]
    first, second, third = (office.statement("Ash", x, cash, Entry("1", x)) for x, cash in days)
    office.reconcile(first, third)
    asked = dict(office.book.exceptions)
    office.reconcile(second)
    office.book.exceptions = asked
    office.reconcile(second)
    assert (len(asked), office.exceptions) == (1, [])


def test_a_batch_that_is_corrected_after_a_lump_with_no_id_frees_no_invoice(office):
    batch = batch_of(office, 100, 60)
    office.reconcile(office.statement("Ash", TUE, 5000, Entry("-160", TUE, count=2)))
    named = {"batch_id": batch[0].batch_id, "count": 2}
    entries = Entry("160", WED, is_return=True, **named), Entry("-160", WED, **named)
    office.reconcile(office.statement("Ash", WED, 4840, *entries))
    assert ([office.status(sent) for sent in batch], office.open) == (["settled"] * 2, {})


def test_a_draft_that_the_bank_has_accepted_is_not_exported_again(office):
    office.balances(MON, Cedar=900)
    office.export("1 Ash Birch 240", "2 Cedar Dale 70")
    by_ash, by_cedar = office.write_drafts(plan := office.plan())
    office.reconcile(pain002(by_ash.message_id, MON, "ACCP"))
    office.ibans["Birch"] = iban(50)
    assert [file.message_id for file in office.write_drafts(plan)] == [by_cedar.message_id]


def test_the_return_of_a_lost_payment_that_was_resolved_as_paid_is_doubt(office):
    lost = office.copy()
    for book in (office, lost):
        book.export("1 Ash Birch 240")
    (sent,) = lost.pay()
    office.reconcile(office.statement("Ash", TUE, 5000, debit(sent)))
    office.resolve("other-payment", "paid")
    office.reconcile(office.statement("Ash", WED, 4760, back(sent)))
    assert office.exceptions == ["bank-entry"]


def test_an_undated_balance_may_include_anyones_receipt_up_to_the_day_of_its_load(tmp_path):
    office, today = Office(tmp_path), dt.date.today()
    office.balances(Ash=600)
    for days, cash in ((-1, 600), (3, 850)):
        day = today + dt.timedelta(days=days)
        office.reconcile(office.notice("Ash", day, Entry("250", day, "CUSTOMER-1")))
        assert office.cash["Ash"] == cash


def test_the_refund_of_a_charge_as_large_as_the_payment_is_no_return(office, sent):
    office.reconcile(office.statement("Ash", TUE, 5000, debit(sent), debit(sent, is_charge=True)))
    office.reconcile(office.statement("Ash", WED, 4520, back(sent, is_charge=True, reason="")))
    assert (office.status(sent), office.exceptions) == ("settled", [])


def test_a_credit_less_a_fee_with_no_id_counts_once(office, sent):
    received = Entry("238.50", TUE, other_account=office.ibans["Ash"], text="1")
    office.reconcile(office.notice("Birch", TUE, received), office.notice("Ash", TUE, debit(sent)))
    assert (office.cash["Birch"], office.exceptions) == (Decimal("238.50"), [])


def test_another_senders_payment_that_loses_a_fee_is_one_payment(office):
    office.export("77 Ash Birch 240")
    sent = Entry("-240", TUE, "ERP-7", office.ibans["Birch"], text="Invoice 77")
    received = Entry("238.50", TUE, "ERP-7", office.ibans["Ash"], text="Invoice 77")
    office.reconcile(office.notice("Birch", TUE, received), office.notice("Ash", TUE, sent))
    assert [record.amount_minor for record in office.book.open_exceptions()] == [24000]


def test_an_undated_balance_does_not_include_what_is_released_after_it(office, sent):
    office.balances(Ash=4760)
    office.export("2 Ash Cedar 60")
    office.pay(TUE)
    assert cash_to_spend(office.book)["Ash", "EUR"] == 470000


def test_a_debit_with_the_text_of_an_earlier_payment_does_not_settle_an_equal_one(office, sent):
    office.reconcile(office.statement("Ash", TUE, 5000, debit(sent), write=mt940))
    office.export("2 Ash Birch 240")
    (second,) = office.pay(THU)
    nameless = {"end_to_end_id": "", "other_account": office.ibans["Birch"], "text": "1"}
    entries = back(sent, THU, **nameless), debit(sent, THU, **nameless)
    office.reconcile(office.notice("Ash", THU, *entries))
    assert office.status(second) == "released"


def test_an_explained_transfer_does_not_hold_a_later_invoice_of_its_amount(office):
    office.export("77 Ash Birch 240")
    theirs = Entry("-240", TUE, "ERP-7", office.ibans["Birch"], text="Invoice 77")
    office.reconcile(office.statement("Ash", TUE, 5000, theirs))
    for row in ("78 Ash Birch 240", "5 Ash Cedar 1", "78 Ash Birch 240"):
        office.export(row, replace=True)
    assert office.exceptions == []


def test_a_rejected_payment_that_was_debited_gross_comes_back_with_no_id(office, sent):
    nameless = back(sent, TUE, end_to_end_id="", other_account=office.ibans["Birch"])
    office.reconcile(rejection(sent), office.notice("Ash", TUE, nameless, debit(sent)))
    assert (office.status(sent), office.open, office.exceptions) == ("rejected", {"1": 240}, [])


def test_a_cancelled_payment_does_not_compete_for_a_return_with_no_id(office, sent):
    office.cancel(sent)
    (second,) = office.pay(WED)
    nameless = back(second, THU, end_to_end_id="", other_account=office.ibans["Birch"])
    office.reconcile(office.notice("Ash", WED, debit(second, WED)))
    office.reconcile(office.notice("Ash", THU, nameless))
    assert (office.status(second), office.exceptions) == ("returned", [])


@pytest.mark.parametrize("is_credit_first", [False, True])
@pytest.mark.parametrize("names_payer", [False, True])
def test_a_credit_less_a_fee_with_no_id_or_text_counts_once(
    office, sent, names_payer, is_credit_first
):
    received = Entry("238.50", TUE, other_account=office.ibans["Ash"] * names_payer)
    notices = [office.notice("Ash", TUE, debit(sent)), office.notice("Birch", TUE, received)]
    for notice in notices[::-1] if is_credit_first else notices:
        office.reconcile(notice)
    assert (office.cash["Birch"], office.exceptions) == (Decimal("238.50"), [])


def test_a_smaller_credit_with_no_id_or_text_settles_nothing(office, sent):
    received = Entry("238.50", TUE, other_account=office.ibans["Ash"])
    office.reconcile(office.notice("Birch", TUE, received))
    assert (office.status(sent), office.exceptions) == ("released", [])


@pytest.mark.parametrize(("direct", "settles_up"), [("300", True), ("20", False)])
def test_a_lost_settle_up_with_no_text_holds_every_invoice(office, direct, settles_up):
    """A backup may be older than the first plan that settled up."""
    office.export("1 Ash Cedar 240", "2 Cedar Birch 240", f"3 Ash Birch {direct}")
    lost_id = office.copy().pay()[0].id
    entry = Entry("-260", TUE, lost_id, office.ibans["Birch"])
    office.reconcile(office.statement("Ash", TUE, 5000, entry), settles_up=settles_up)
    assert office.book.held_invoices() == {"1", "2", "3"}
    with pytest.raises(InputError, match="does not show which of these debts it paid"):
        office.resolve("other-payment", "paid")


def test_an_entry_with_no_id_is_doubt_however_late_a_payment_in_flight_is_made(office, sent):
    day = TUE + dt.timedelta(days=9)
    late = debit(sent, day, end_to_end_id="", other_account=office.ibans["Birch"])
    office.reconcile(office.statement("Ash", day, 5000, late))
    office.export("1 Ash Birch 0", is_open=True, as_of=day)
    assert (office.status(sent), office.exceptions) == ("released", ["bank-entry"])


def test_a_recall_with_only_the_payees_two_credits_on_record_frees_nothing(office, sent):
    again = credit(sent, end_to_end_id="", other_account=office.ibans["Ash"])
    office.reconcile(office.statement("Birch", TUE, 0, credit(sent), again))
    office.reconcile(office.notice("Ash", WED, back(sent)))
    assert (office.status(sent), office.open) == ("settled", {})


def test_an_entry_that_may_be_either_of_two_payments_moves_cash_once(office, sent):
    office.reconcile(rejection(sent))
    office.ibans["Birch"] = iban(9)
    (second,) = office.pay(WED)
    office.reconcile(office.statement("Birch", WED, 0, credit(second, WED)))
    office.reconcile(office.notice("Ash", THU, debit(second, WED), back(second, THU)))
    refund = debit(second, THU, end_to_end_id="", is_return=True)
    office.reconcile(office.notice("Birch", THU, refund))
    assert (office.status(second), office.cash["Birch"]) == ("returned", 0)
