"""A party that is renamed or merged keeps its invoices, payments and cash."""

import pytest

from graphops.accounting import Sides
from tests.support.bank_reports import Entry
from tests.support.office import FRI, MON, THU, TUE, WED, Office, back, debit


@pytest.fixture
def office(tmp_path):
    return Office(tmp_path, ("Ash", "AshAG", "Birch", "BirchKG", "Cedar"))


@pytest.mark.parametrize("replace", [False, True])
@pytest.mark.parametrize(("decision", "total"), [("same", 675), ("new", 1275)])
def test_a_respelling_stays_until_it_is_decided(office, replace, decision, total):
    office.export("41 Ash Birch 600")
    office.pay_and_confirm()
    for day in (WED, THU):
        office.export("41 Ash BirchKG 600", "42 Ash BirchKG 75", replace=replace)
        office.pay_and_confirm(day)
        assert (office.sent_in_all, office.exceptions) == (675, ["respelling"])
    office.export("42 Ash BirchKG 75", replace=True)
    office.resolve("respelling", decision)
    office.export("41 Ash BirchKG 600", "42 Ash BirchKG 75", replace=replace)
    office.pay(FRI)
    assert (office.sent_in_all, office.exceptions) == (total, [])


def test_a_respelling_ends_when_the_export_is_corrected(office):
    office.export("41 Ash Birch 600")
    office.export("41 Ash BirchKG 600", replace=True)
    office.export("41 Ash Birch 600", replace=True)
    assert (office.open, office.exceptions) == ({"41": 600}, [])


@pytest.mark.parametrize("replace", [False, True])
def test_an_old_export_does_not_make_a_new_name_a_party_of_its_own(office, replace):
    renamed = "41 Ash BirchKG 600", "42 Ash BirchKG 75"
    office.export("41 Ash Birch 600")
    office.pay_and_confirm()
    office.export(*renamed, replace=True)
    office.export("41 Ash Birch 600", replace=True)
    office.export(*renamed, replace=replace)
    assert (office.open, office.exceptions) == ({"42": 75}, ["respelling"])


def test_cash_under_a_new_name_does_not_make_its_invoices_new(office):
    office.export("41 Ash Birch 600")
    office.pay_and_confirm()
    office.balances(TUE, AshAG=1000)
    office.export("41 AshAG Birch 600")
    assert (office.open, office.exceptions) == ({}, ["respelling"])


def test_merged_balances_lose_what_was_paid_under_either_name(office):
    rows = "1 Ash Birch 300", "2 AshAG Cedar 400"
    office.export(*rows)
    office.balances(MON, Ash=1000)
    office.balances(MON, AshAG=1000)
    office.pay_and_confirm()
    office.export(*rows, aliases={"AshAG": "Ash"})
    assert office.cash["Ash"] == 300


def test_the_statements_of_both_names_leave_no_gap(office):
    office.export("1 Ash Birch 300", "2 AshAG Cedar 400")
    number = office.ibans["Ash"]
    office.reconcile(office.statement("Ash", MON, 500, Entry(-100, MON)))
    office.ibans = {"AshAG": number}
    office.reconcile(office.statement("AshAG", TUE, 400, Entry(50, TUE)))
    office.export("1 Ash Birch 300", aliases={"AshAG": "Ash"})
    office.reconcile(office.statement("AshAG", WED, 450, Entry(50, WED)))
    assert (office.cash["Ash"], office.exceptions) == (500, [])


def test_a_question_about_a_copy_ends_when_the_copy_is_closed(office):
    office.export("1 Ash Birch 300", "2 Ash BirchKG 50", is_open=True)
    office.pay_and_confirm()
    for amount in (300, 200, 300):
        office.export(f"1 Ash BirchKG {amount}", is_open=True)
    assert office.exceptions == ["amount"]
    office.export("1 Ash BirchKG 0", aliases={"BirchKG": "Birch"}, is_open=True)
    assert (office.open, office.exceptions) == ({}, [])


def test_one_decision_answers_every_respelling_of_that_name(office):
    office.export("41 Ash Birch 600", "42 Ash Birch 75")
    office.export("41 Ash BirchKG 600", "42 Ash BirchKG 75")
    office.resolve("respelling", "same")
    assert (office.open, office.exceptions) == ({"41": 600, "42": 75}, [])


@pytest.mark.parametrize("numbers", ["12", "--"], ids=["numbered", "unnumbered"])
@pytest.mark.parametrize("is_open", [False, True])
@pytest.mark.parametrize("is_confirmed", [False, True])
def test_an_old_export_with_a_new_alias_pays_nothing_again(office, numbers, is_open, is_confirmed):
    rows = f"{numbers[0]} Ash Birch 75", f"{numbers[1]} Cedar BirchKG 600"
    options = {"is_open": is_open, "as_of": MON, "replace": True}
    office.export(*rows, **options)
    office.pay_and_confirm() if is_confirmed else office.pay()
    office.export(*rows, aliases={"BirchKG": "Birch"}, **options)
    office.pay(WED)
    assert (office.sent_in_all, office.exceptions) == (675, [])


def test_payments_under_both_names_are_confirmed_and_returned_after_the_merge(office):
    rows = "1 Ash Birch 75", "2 Ash BirchKG 600"
    office.export(*rows)
    _, large = office.release(plan := office.plan()).sent
    office.export(*rows, aliases={"BirchKG": "Birch"})
    office.confirm(plan)
    assert office.open == {}
    office.reconcile(office.notice("Ash", WED, debit(large), back(large)))
    assert office.open == {"2": 600}
    assert [sent.creditor for sent in office.pay(THU)] == ["Birch"]


@pytest.mark.parametrize("is_cash_first", [False, True])
def test_a_renamed_debtor_has_one_balance(office, is_cash_first):
    office.balances(Ash=800)
    office.export("1 Ash Birch 500")
    office.export("1 AshAG Birch 500", "2 AshAG Cedar 700")
    steps = [lambda: office.resolve("respelling", "same"), lambda: office.balances(AshAG=800)]
    for step in steps[::-1] if is_cash_first else steps:
        step()
    del office.ibans["Ash"]
    office.pay()
    assert (office.sent_in_all, office.cash) == (800, {"Ash": 800})


def test_balances_that_one_file_gave_add_up_and_a_debt_between_the_two_ends(office):
    office.balances(TUE, Ash=800, AshAG=150)
    office.export("1 Ash AshAG 20", "2 AshAG Birch 900")
    office.export("2 AshAG Birch 900", aliases={"AshAG": "Ash"})
    assert (office.cash, office.open) == ({"Ash": 950}, {"2": 900})


def test_an_alias_can_give_the_party_its_new_name_after_a_decision(office):
    office.export("1 Ash Birch 500")
    office.export("1 Ash BirchKG 500")
    office.resolve("respelling", "same")
    office.export("1 Ash Birch 500", aliases={"Birch": "BirchKG"})
    office.export("1 Ash Birch 500")
    assert [invoice.creditor for invoice in office.book.invoices.values()] == ["BirchKG"]


@pytest.mark.parametrize("replace", [False, True])
def test_a_credit_note_under_both_names_counts_once(office, replace):
    office.export("41 Ash Birch 600", "C1 Ash Birch -100")
    rows = "41 Ash BirchKG 600", "42 Ash BirchKG 300", "C1 Ash BirchKG -100"
    office.export(*rows, replace=replace)
    office.resolve("respelling", "same")
    office.export(*rows, replace=replace)
    assert (sum(office.open.values()), office.exceptions) == (800, [])


def test_two_credit_notes_with_one_number_stay_two(office):
    office.export("41 Ash Birch 600", "C1 Ash Birch -100", "7 Ash BirchKG 90", "C1 Ash BirchKG -30")
    office.export("41 Ash Birch 600", aliases={"BirchKG": "Birch"})
    assert office.open == {"41": 500, "7": 60}


def test_an_invoice_that_has_fallen_is_known_by_its_number_and_due_date(office):
    office.export("41 Ash Birch 600 2030-04-01", is_open=True)
    office.export("41 Ash BirchKG 450 2030-04-01", is_open=True)
    assert (office.open, office.exceptions) == ({"41": 600}, ["respelling"])


def test_an_old_export_does_not_add_an_invoice_that_came_under_the_new_name(office):
    office.export("41 Ash Birch 600")
    office.export("41 Ash BirchKG 600", "42 Ash BirchKG 75")
    office.export("42 Ash Birch 75")
    assert office.open == {"41": 600, "42": 75}


@pytest.mark.parametrize("paid", [0, 200])
def test_an_invoice_under_both_names_counts_once_after_the_merge(office, paid):
    office.export("40 Ash Birch 1")
    office.export("42 Ash BirchKG 500")
    office.balances(Ash=paid + 1)
    office.pay_and_confirm()
    office.export("42 Ash Birch 500")
    for _ in range(2):
        office.export("42 Ash BirchKG 500", aliases={"BirchKG": "Birch"}, replace=True)
        assert (list(office.open.values()), office.exceptions) == ([500 - paid], [])


def test_a_respelling_names_the_likeliest_of_the_invoices_with_its_number(office):
    office.export("41 Ash Cedar 80", "41 Ash Birch 600")
    for _ in range(2):
        office.export("41 Ash BirchKG 600")
    office.resolve("respelling", "same")
    assert office.book.modes.other_names == (("BirchKG", "Birch"),)


@pytest.mark.parametrize(("decision", "total"), [("pay", 350), ("paid", 100)])
def test_namesakes_of_different_amounts_are_held_after_a_merge(office, decision, total):
    office.export("1001 Ash Birch 100", "1001 Ash Cedar 250")
    office.export("7 Birch Ash 5", aliases={"Cedar": "Birch"})
    assert (office.exceptions, office.book.held_invoices()) == (
        ["possible-duplicate"],
        {"1001", "1001#2"},
    )
    office.export("1001 Ash Birch 250")
    office.resolve("possible-duplicate", decision)
    assert sum(sent.amount_minor for sent in office.pay() if sent.debtor == "Ash") == total * 100


def test_a_respelling_is_seen_under_the_other_sides_number_too(office):
    office.export("S-1 Ash Birch 600", sides=Sides(other_numbers={"row 0": "9100"}))
    office.pay_and_confirm()
    office.export("9100 Ash BirchKG 600")
    assert (office.open, office.exceptions) == ({}, ["respelling"])


def test_the_rest_of_an_invoice_under_the_new_name_is_that_invoice(office):
    office.export("41 Ash Birch 600", "7 Cedar BirchKG 5", is_open=True)
    office.balances(Ash=450)
    office.pay_and_confirm()
    for aliases in ({}, {"BirchKG": "Birch"}):
        office.export("41 Ash BirchKG 150", is_open=True, replace=True, aliases=aliases)
    office.export("41 Ash Birch 600", is_open=True)
    assert sum(office.open.values()) == 150
