"""Consecutive runs of `clearing run`: drafts, the configured night and its settings."""

import pytest

from tests.support.books import version
from tests.support.treasury import MON, OPEN_ITEMS, THU, TUE, WED, debit_statement

pytestmark = pytest.mark.usefixtures("prefect_client")
DRAFTS = "--accounts", "accounts.csv", "--out"


@pytest.fixture
def configure(treasury, monkeypatch):
    def configure(*lines):
        name = treasury.write("config.toml", f"[books.{treasury.book}]", *lines)
        monkeypatch.setenv("CLEARING_CONFIG", name)

    return configure


def test_a_draft_whose_day_has_come_is_in_flight_and_gets_no_second_file(treasury):
    treasury.night(MON, *treasury.files("R1,A,B,2000", header=OPEN_ITEMS), *DRAFTS, "monday")
    assert [each.amount for each in treasury.sent("monday")] == [2000]
    printed = treasury.night(TUE, *DRAFTS, "tuesday")
    assert "In flight, and left out of the plan: 2,000.00 EUR" in printed
    assert (treasury.in_flight, treasury.sent("tuesday")) == ({"R1": 2000}, [])
    # Nobody confirms, and the export then drops the invoice.
    files = treasury.files("R2,A,B,70", header=OPEN_ITEMS)
    treasury.night(WED, *files, "--replace", *DRAFTS, "wednesday")
    assert (treasury.in_flight, treasury.open) == ({}, {"R1": 0, "R2": 70})
    assert [each.amount for each in treasury.sent("wednesday")] == [70]


def test_the_books_folder_follows_its_latest_plan(treasury, configure):
    treasury.files("R1,A,B,2000", cash=["A,2000"])
    configure(
        'liabilities = "invoices.csv"',
        'cash = "cash.csv"',
        'input = { currency = "EUR" }',
        'out = "plans"',
        'export = { accounts = "accounts.csv" }',
    )
    treasury.night(MON, "--nightly")
    folder = treasury.folder / "plans" / str(MON)
    (old_file,) = (folder / "pain001").iterdir()
    treasury.write("half.toml", "[constraints]", "cash_fraction = 0.5")
    printed = treasury.night(MON, "--policy", "half.toml")
    assert "configured liabilities and cash were not read. --nightly" in printed
    assert [each.amount for each in treasury.sent(folder)] == [1000]
    for text in (
        printed,
        *((folder / name).read_text() for name in ("plan-notes.txt", "report.html")),
    ):
        assert f"Withdrawn, and not to be sent: {old_file.name}" in text


def test_a_configured_night_writes_the_new_postings(treasury, configure):
    treasury.files("R1,A,B,2000")
    configure('liabilities = "invoices.csv"', 'input = { currency = "EUR" }', 'postings = "out"')
    treasury.night(MON, "--nightly")
    treasury("confirm", "latest", "--period", 1)
    treasury.night(TUE, "--nightly")
    (file,) = treasury.folder.glob(f"out/{TUE}-E*/A-*.csv")
    assert f"{TUE},payables,B,R1,EUR,2000.00," in file.read_text()


def test_a_configured_night_reconciles_first_and_writes_no_drafts(treasury, configure):
    treasury.files("R1,A,B,2000", header=OPEN_ITEMS, cash=["A,800"])
    configure(
        'liabilities = "invoices.csv"',
        'cash = "cash.csv"',
        'input = { currency = "EUR" }',
        'inbox = "in"',
        'outbox = "outbox"',
        'out = "plans"',
        'export = { accounts = "accounts.csv" }',
    )
    assert "cannot be read" in treasury.night(MON, "--nightly")
    assert not treasury.sent(f"plans/{MON}")
    treasury("release", "latest", "--period", 1)
    (sent,) = treasury.sent()
    treasury.write("in/statement.xml", debit_statement(sent, 900))
    treasury.write("in/letter.txt", "Dear <customer>")
    treasury.files("R1,A,B,1200", header=OPEN_ITEMS)
    printed = treasury.night(TUE, "--nightly")
    assert (treasury.open, treasury.in_flight, treasury.planned) == ({"R1": 1200}, {}, {"A": 100})
    assert sorted(path.name for path in (treasury.folder / "in").rglob("*.*")) == [
        "letter.txt",
        "statement.xml",
    ]
    assert (treasury.folder / "in" / "done" / "statement.xml").exists()
    (exception,) = treasury.exceptions
    folder = treasury.folder / "plans" / str(TUE)
    for text in (
        printed,
        *((folder / name).read_text() for name in ("exceptions.csv", "report.html")),
    ):
        assert exception["id"] in text
        assert "letter.txt" in text
    (treasury.folder / "in" / "letter.txt").unlink()
    treasury("reconcile")
    assert not treasury.exceptions


def test_a_book_can_take_each_nights_balances_as_new(treasury, configure):
    configure("restate_cash = true")
    treasury.load("R1,A,B,2000", cash=["A,800"])
    treasury("confirm", treasury.plan(), "--period", 1)
    treasury.night(TUE, *treasury.files(cash=["A,800"]))
    assert treasury.planned == {"A": 800}


def test_a_cash_flow_whose_day_has_passed_counts_until_a_later_balance(treasury):
    flows = treasury.write("flows.csv", "entity,amount,date", f"A,-1700,{TUE}")
    treasury.night(MON, *treasury.files("R1,A,B,2000", cash=["A,2000"]), "--cash-flows", flows)
    treasury.night(TUE)
    assert treasury.planned == {"A": 300}
    treasury.load(cash=["A,450"], flags=["--as-of", WED])
    treasury.plan(WED)
    assert treasury.planned == {"A": 450}


def test_a_policy_may_name_a_party_that_owes_nothing_any_more(treasury):
    treasury.load("R1,C,B,40")
    treasury("confirm", treasury.plan(), "--period", 1)
    treasury.write("cap.toml", "[[set_off.caps]]", 'entity = "C"', "amount = 10")
    treasury.night(TUE, *treasury.files("R2,A,B,70"), "--policy", "cap.toml")
    assert treasury.planned == {"A": 70}


def test_a_what_if_does_not_read_the_users_graph_into_the_book(treasury, configure):
    treasury.load("R1,A,B,2000")
    query = "RETURN 'R9' AS id, 'C' AS debtor, 'D' AS creditor, 5 AS amount, 'EUR' AS currency"
    configure(f'liabilities_query = "{query}"')
    treasury.night(THU, "--what-if")
    assert (treasury.open, version(treasury.store, treasury.book)) == ({"R1": 2000}, 1)


def test_no_payment_stays_due_once_its_invoice_has_gone(treasury):
    treasury.load("R1,A,B,2000")
    treasury("runs", "export", treasury.plan(), *DRAFTS, "plan")
    printed = treasury.night(MON, *treasury.files("R1,A,B,0"), *DRAFTS, "plan")
    assert "Nothing is left to set off or pay" in printed
    assert not treasury.rows("query", "pays-tomorrow", "--param", "entity=A")
    assert not treasury.sent("plan")
    assert "Nothing is left" in treasury("runs", "show")
    assert "No new payment" in treasury.release()
    assert "no plan was made" in treasury.night(TUE)
