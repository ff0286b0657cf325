"""A party's own export: it cannot make another pay, or erase its own debt."""

import datetime as dt
import random

import pytest

from graphops.bookkeeping import confirmation, holds, resolution
from graphops.bookkeeping.exports.loading import load_rows
from graphops.bookkeeping.records import Row, Terms
from graphops.bookkeeping.reported import Made, Request
from graphops.bookkeeping.uploads.agreement import acceptance
from graphops.bookkeeping.uploads.comparison import lay_upload
from graphops.errors import InputError
from tests.support.office import FRI, MON, TUE, WED, minor
from tests.support.two_sides import TwoSides

SIDES = {"Ash": "payables", "Birch": "receivables"}


@pytest.fixture
def office(tmp_path):
    office = TwoSides(tmp_path)
    office.export(f"7 Ash Birch 1000 {WED}", "8 Ash Birch 50", is_open=True)
    return office


def row(number, amount, due=None, **fields):
    plain = Row(f"row {number}", "Ash", "Birch", "EUR", minor(amount), number, Terms(due), True)
    return plain._replace(**fields)


def upload(office, party, *rows, is_complete=False):
    """Returns each change's kind, and whether it counts."""
    with office.event("upload") as book:
        laid = lay_upload(book, party, SIDES[party], rows, is_complete=is_complete)
    return [(record.code, counts) for record, counts in laid.changes]


def accept(office, party):
    with office.event("accept") as book:
        (record,) = book.open_exceptions()
        if decision := acceptance(book, record, [party]):
            resolution.resolve(book, record, decision, None)
    return bool(decision)


def other(party):
    return next(name for name in SIDES if name != party)


def state(office):
    return office.open, office.book.invoices["7"].terms.due_date


CHANGES = {
    "Birch": [
        (row("7", 1200), {"7": 1200, "8": 50}, WED),
        (row("9", 70), {"7": 1000, "8": 50, "9": 70}, WED),
        (row("7", 1000, MON), {"7": 1000, "8": 50}, MON),
    ],
    "Ash": [
        (row("7", 800), {"7": 800, "8": 50}, WED),
        (row("7", 0), {"8": 50}, WED),
        (row("CN-1", -30), {"7": 970, "8": 50}, WED),
        (row("7", 1000, FRI), {"7": 1000, "8": 50}, FRI),
    ],
}


@pytest.mark.parametrize("agreement", ["its user", "its upload", "a treasurer"])
@pytest.mark.parametrize(("party", "change"), [(p, x) for p in CHANGES for x in CHANGES[p]])
def test_a_change_in_a_partys_favour_waits_for_the_other_side(office, party, change, agreement):
    changed, *after = change
    rows = [changed, *(x for x in (row("7", 1000), row("8", 50)) if x.number != changed.number)]
    before = state(office)
    for _ in range(2):
        assert [counts for _, counts in upload(office, party, *rows)] == [False]
        assert (state(office), office.book.held_invoices()) == (before, set())
    assert not accept(office, party)
    if agreement == "its user":
        assert accept(office, other(party))
    elif agreement == "its upload":
        assert [counts for _, counts in upload(office, other(party), *rows)] == [True]
    else:
        office.resolve("upload", "agree")
    assert (list(state(office)), office.exceptions) == (after, [])
    assert upload(office, party, *rows) == []


@pytest.mark.parametrize(
    ("party", "changed", "export"),
    [("Birch", row("9", 70), ["9 Ash Birch 70"]), ("Ash", row("7", 800), ["7 Ash Birch 800"])],
)
def test_an_export_that_says_the_same_ends_the_wait(office, party, changed, export):
    upload(office, party, changed)
    office.export(*export, is_open=True)
    assert office.exceptions == []


def test_a_payment_by_hand_confirms_a_missing_invoice_but_our_own_does_not(office):
    assert upload(office, "Ash", is_complete=True) == [("missing", False)] * 2
    made = [Made(2, ("Ash", "Birch", "EUR"), 1000_00, None, MON, "by hand")]
    plan = office.plan()
    with office.event("confirm") as book:
        confirmation.confirm(book, plan, Request(payments=made, allow_unplanned=True))
    office.pay_and_confirm()
    assert [record.invoice for record in office.book.open_exceptions()] == ["8"]


def test_a_refusal_stands_while_the_upload_is_the_same(office):
    upload(office, "Birch", row("7", 1200))
    office.resolve("upload", "refuse")
    assert upload(office, "Birch", row("7", 1200)) == []
    assert upload(office, "Birch", row("7", 1100)) == [("amount", False)]
    assert (upload(office, "Birch", row("7", 1000)), office.exceptions) == ([], [])


def test_what_counts_outlasts_the_exports_and_can_be_reversed(office):
    rows = row("7", 900, FRI), row("8", 50)
    assert upload(office, "Birch", *rows) == [("amount", True), ("due-date", True)]
    event = office.book.event
    office.export("7 Ash Birch 1000", "8 Ash Birch 50", is_open=True, replace=True)
    assert (office.open, office.exceptions) == ({"7": 900, "8": 50}, [])
    office.reverse(event)
    assert state(office) == ({"7": 1000, "8": 50}, WED)


def test_an_uploaded_invoice_that_no_export_has_is_held_and_not_lost(office):
    upload(office, "Ash", row("7", 1000), row("8", 50), row("510", 70))
    export = "7 Ash Birch 1000", "8 Ash Birch 50"
    office.export(*export, is_open=True, replace=True)
    assert (office.open["510"], office.book.held_invoices()) == (70, {"510"})
    office.export(*export, "510 Ash Birch 70", is_open=True, replace=True)
    assert office.exceptions == []
    office.export(*export, is_open=True, replace=True)
    assert "510" not in office.open


def test_an_uploaded_credit_note_counts_once_whatever_the_exports_call_it(office):
    upload(office, "Birch", row("CN-1", -30))
    for listed in ([], [row("1700", -30)], [row("1700", -30)]):
        with office.event("load") as book:
            load_rows(book, [row("7", 1000, WED), row("8", 50), *listed], replace=True)
        assert (office.open, office.exceptions) == ({"7": 970, "8": 50}, [])


def test_a_debtors_own_numbers_add_no_second_invoice(office):
    by_reference, by_amount = row("510", 1000, creditor_number="007"), row("511", 50)
    assert upload(office, "Ash", by_reference, by_amount, is_complete=True) == []
    assert upload(office, "Ash", by_reference, row("511", 55)) == [("new", False)]


def test_a_lagging_upload_changes_nothing_and_payment_lines_count_once(office):
    office.balances(Ash=400)
    office.pay_and_confirm()
    line = row("KZ-1", -400, is_payment=True)
    for party in SIDES:
        for rows in ([row("7", 1000)], [row("7", 600)], [row("7", 1000), line]):
            assert upload(office, party, *rows, row("8", 50), is_complete=True) == []
    assert upload(office, "Ash", row("7", 600), line) == [("amount", False)]


def test_a_partys_own_upload_does_not_let_it_raise_a_decided_dispute_again(office):
    def dispute():
        with office.event("dispute") as book:
            holds.dispute(book, book.invoices["7"], "Ash", "price", "")

    dispute()
    office.resolve("dispute", "pay")
    assert upload(office, "Ash", row("7", "1000.01")) == [("amount", True)]
    with pytest.raises(InputError, match="has decided"):
        dispute()


def test_a_creditor_cannot_free_a_held_invoice_by_lowering_it(office):
    office.night(["8 50"], ["7 1000", "8 50"])
    assert upload(office, "Birch", row("7", 999)) == [("amount", False)]
    assert office.exceptions == ["export-one-side-only", "upload"]


@pytest.mark.parametrize(("payables", "accepts"), [("7 900", True), ("7 1100", False)])
@pytest.mark.parametrize("party", SIDES)
def test_a_party_accepts_only_a_figure_that_is_worse_for_itself(office, party, payables, accepts):
    office.night([payables, "8 50"], ["7 1000", "8 50"])
    assert accept(office, party) == accepts
    assert office.open["7"] == (900 if accepts and party == "Birch" else 1000)


@pytest.mark.parametrize("seed", range(10))
def test_no_upload_leaves_its_party_better_off(office, seed):
    dice = random.Random(seed)
    office.export(*(f"N{n} Ash Birch {dice.randint(1, 9) * 100} {WED}" for n in range(8)))
    office.balances(Ash=dice.randint(0, 3000))
    office.pay_and_confirm() if dice.random() < 0.7 else office.pay()
    for _ in range(6):
        party, before = dice.choice(list(SIDES)), {x.id: x for x in office.book.invoices.all()}
        terms = Terms(None, dice.random() < 0.5, 9.0, 3, FRI, True, 2)
        rows = [
            row(f"N{n}", dice.randint(-3, 12) * 100, is_open_amount=dice.random() < 0.6)._replace(
                terms=terms._replace(due_date=TUE + dt.timedelta(days=dice.randint(0, 2))),
                is_payment=dice.random() < 0.3,
            )
            for n in dice.sample(range(12), 8)
        ]
        held = office.book.held_invoices()
        upload(office, party, *rows, is_complete=dice.random() < 0.5)
        sign = 1 if party == "Ash" else -1
        for invoice in office.book.invoices.all():
            old = before.get(invoice.id, invoice._replace(open_minor=0))
            assert sign * (invoice.open_minor - old.open_minor) >= 0
            assert invoice.terms._replace(due_date=None) == Terms()
            if old.terms.due_date:
                assert sign * (old.terms.due_date - invoice.terms.due_date).days >= 0
        assert party == "Birch" or office.book.held_invoices() <= held
