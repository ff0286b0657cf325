"""Deals, postings, advices and balances, at the command line and in Python."""

import csv
from decimal import Decimal

import pandas as pd
import pytest

from flows.api import open_book
from flows.service.party_files import write_new_postings
from graphops.netting_terms import Netting, Rates
from graphops.policy import Policy
from tests.support import books
from tests.support.bank_reports import Account, Entry, camt053, camt054, pain002
from tests.support.treasury import IBANS, MON, TUE, WED

DEALS = "id,date,buy_currency,buy_amount,sell_currency,sell_amount"
DEAL = f"FX-1,{TUE},USD,1250.00,EUR,1004.00"
ANY_CURRENCY = "id,debtor,creditor,amount,currency"


def rows_in(folder, party):
    (path,) = folder.glob(f"{party}-*.csv")
    return list(csv.DictReader(path.read_text().splitlines()))


class Centre:
    """A pays in 1,000 euros, and the centre E pays B 1,250 dollars."""

    def __init__(self, treasury):
        self.treasury = treasury
        accounts = (f"{party},{iban},COBADEFFXXX,Köln,DE" for party, iban in IBANS.items())
        treasury.write("accounts.csv", "entity,iban,bic,town,country", *accounts)
        treasury.load("R1,A,B,1000", cash=["A,5000", "E,0"])
        self.plan(MON)

    def plan(self, closing):
        rates = Rates(per_base={"EUR": Decimal(1), "USD": Decimal("1.25")})
        terms = Netting(rates=rates, home_currency={"B": "USD"})
        settlement = {"mode": "centre", "centre": "E"}
        start = closing.replace(day=closing.day + 1)
        policy = Policy(periods=1, start_date=start, settlement=settlement)
        store, book = self.treasury.store, self.treasury.book
        books.run_book(store, book, policy, terms=terms, business_date=closing)

    def deal(self, *rows, code=0):
        return self.treasury("deals", self.treasury.write("deals.csv", DEALS, *rows), code=code)

    def pay_in(self):
        self.treasury.release()
        (sent,) = self.treasury.sent()
        return sent

    @property
    def short(self):
        return [(x["kind"], x["amount"], x["currency"]) for x in self.treasury.exceptions]

    @property
    def asked_for(self):
        self.treasury("runs", "export", "--out", "plan")
        with (self.treasury.folder / "plan" / "fx.csv").open() as file:
            return [(x["side"], x["amount"]) for x in csv.DictReader(file)]


@pytest.fixture
def centre(treasury):
    return Centre(treasury)


def test_a_loss_on_a_deal_counts_once_and_names_what_the_centre_lacks(treasury, centre):
    pay_in = centre.pay_in()
    assert "with a loss of 4.00 EUR" in centre.deal(DEAL)
    assert "Stored 0 deals. 1 known before" in centre.deal(DEAL)
    arrived = Entry(1000, TUE, pay_in.id)
    treasury.reconcile(camt054(Account(IBANS["E"], TUE, [arrived])))
    assert centre.short == [("centre-short", "4.00", "EUR")]
    treasury.reconcile(camt053(Account(IBANS["E"], TUE, [arrived, Entry(-1004, TUE)])))
    assert centre.short == [("centre-short", "4.00", "EUR")]
    bought = [Entry(1250, TUE)]
    treasury.reconcile(camt053(Account(IBANS["E"], TUE, bought, currency="USD")))
    assert "it is 4.00 EUR short" in treasury.release()
    treasury.reconcile(camt053(Account(IBANS["E"], WED, [Entry(4, WED)], "-4", id="2")))
    treasury.release()
    assert (centre.short, len(treasury.sent())) == ([], 2)


@pytest.mark.slow
def test_a_notified_deal_counts_once_however_old_it_gets(treasury, centre):
    arrived = Entry(1000, TUE, centre.pay_in().id)
    centre.deal(DEAL)
    treasury.reconcile(camt054(Account(IBANS["E"], TUE, [arrived, Entry(-1004, TUE)])))
    treasury.reconcile(camt054(Account(IBANS["E"], "2030-06-03", [Entry(1, "2030-06-03")])))
    assert centre.short == [("centre-short", "3.00", "EUR")]


@pytest.mark.slow
def test_after_a_failed_round_only_what_is_left_is_asked_for(treasury, centre):
    assert centre.asked_for == [("buy", "1250.00")]
    pay_in = centre.pay_in()
    centre.deal(f"FX-1,{TUE},USD,1000.00,EUR,800.00")
    treasury.reconcile(pain002(pay_in.message_id, TUE, "RJCT", reason="AM04"))
    treasury("resolve", treasury.exceptions[0]["id"])
    centre.plan(TUE)
    assert centre.asked_for == [("buy", "250.00")]
    assert f"{WED}  buy  250.00 USD" in treasury("deals")
    assert "the centre lacks 250.00 USD" in centre.deal(f"FX-2,{WED},EUR,1000.00,USD,1250.00")


def test_an_advice_shows_what_a_failed_round_has_carried_over(treasury, centre):
    paid_in = centre.pay_in()
    treasury.reconcile(camt054(Account(IBANS["E"], TUE, [Entry(1000, TUE, paid_in.id)])))
    treasury.release()
    (pay_out,) = (sent for sent in treasury.sent() if sent.id != paid_in.id)
    treasury("cancel", pay_out.id)
    treasury.load("R2,A,B,300")
    centre.plan(TUE)
    treasury.release()
    treasury("advices", "--out", "advices", "--party", "A")
    rows = rows_in(treasury.folder / "advices", "A")
    assert [(x["item"], x["debtor"], x["amount"]) for x in rows] == [
        *[("payment", "A", "1000.00"), ("reopened", "A", "1000.00")],
        *[("payment", "A", "300.00"), ("carried", "E", "1000.00")],
        *[("netted", "A", "1000.00"), ("netted", "A", "300.00")],
    ]


@pytest.mark.slow
def test_a_faulty_file_stores_nothing_and_a_wrong_deal_is_reversed(treasury, centre):
    assert "may be inverted" in centre.deal(f"FX-1,{TUE},USD,1250.00,EUR,1562.50")
    version, other = books.version(treasury.store, treasury.book), f"FX-2,{TUE},USD,5,EUR,4"
    assert "row 3: the deal 'FX-1' is known" in centre.deal(other, DEAL, code=2)
    assert "row 3" in centre.deal(other, f"FX-3,{TUE},CHF,5,EUR,4", code=2)
    assert "long before" in centre.deal(other, "FX-3,2030-01-31,USD,5,EUR,4", code=2)
    assert books.version(treasury.store, treasury.book) == version
    assert "Reversed 1 deal" in treasury("reverse", "FX-1", "--reason", "inverted")
    centre.deal(DEAL)
    with open_book(treasury.book) as book:
        assert "Stored 0 deals" in str(book.deals(pd.read_csv("deals.csv")))
        lines = book.postings(party="E").query("account == 'exchange gain or loss'")
    assert list(lines["debit"] - lines["credit"]) == [562.5, -562.5, 4]
    assert "Check the date" in centre.deal("FX-4,2030-05-03,USD,5,EUR,4")


def test_postings_since_an_event_in_the_parties_own_codes(treasury):
    treasury.load("=1+1,A,B,100", "R2,B,A,30")
    treasury.plan()
    treasury.release()
    assert "give --since E2" in treasury("postings", "--out", "first")
    treasury("confirm", "latest", "--period", 1)
    chart = treasury.write("chart.csv", "entity,account,code", "A,bank,1200")
    treasury("postings", "--out", "next", "--since", "E2", "--party", "A", "--chart", chart)
    (path,) = (treasury.folder / "next").iterdir()
    header, *lines = path.read_text().splitlines()
    assert header == "line,event,date,account,counterparty,invoice,currency,debit,credit"
    assert [line.partition(",")[2] for line in lines] == [
        f"E3,{TUE},payables,B,'=1+1,EUR,70.00,",
        f"E3,{TUE},1200,B,,EUR,,70.00",
    ]
    assert "no event" in treasury("postings", "--out", "x", "--since", "monday", code=2)
    assert "has no event E9" in treasury("postings", "--out", "x", "--since", "E9", code=2)
    assert "also has 1 file from before" in treasury("postings", "--out", "first", "--party", "A")
    assert "no plan in which a centre" in treasury(
        "deals", treasury.write("deals.csv", DEALS), code=2
    )


def test_a_folder_gets_each_posting_once(treasury):
    caller, folder = books.caller_of(treasury.store), treasury.folder / "postings"
    treasury.load("R1,A,B,100", "R2,B,A,30")
    treasury.plan()
    for step in (treasury.release, lambda: treasury("confirm", "latest", "--period", 1)):
        step()
        assert len(write_new_postings(caller, treasury.book, folder, TUE)) == 2
        assert write_new_postings(caller, treasury.book, folder, WED) == []
    lines = [x["line"] for batch in folder.glob("2030-*") for x in rows_in(batch, "A")]
    assert len(lines) == len(set(lines)) == 4


@pytest.mark.slow
def test_an_advice_has_every_invoice_and_outlasts_the_plan(treasury):
    treasury.load(*(f"INV-{number:04},A,B,10" for number in range(40)), "X,C,D,5")
    run = treasury.plan()
    treasury("runs", "export", "--out", "plan", "--statements")
    treasury.release()
    (folder,) = (treasury.folder / "outbox" / "advices").iterdir()
    payment, *invoices = rows_in(folder, "B")
    assert (payment["amount"], len({x["invoice"] for x in invoices})) == ("400.00", 40)
    assert payment["payment"] in {sent.id for sent in treasury.sent()}
    treasury.load("Y,C,D,7")
    treasury.plan()
    treasury("runs", "export", "--out", "plan", "--statements")
    (kept,) = treasury.folder.glob("plan/released/*/B-*.html")
    assert "INV-0039" in kept.read_text()
    treasury("confirm", run, "--period", 1)
    treasury("advices", "--out", "later", "--party", "B")
    assert rows_in(treasury.folder / "later", "B")[1:] == [
        x | {"status": "settled"} for x in invoices
    ]


@pytest.mark.slow
def test_balances_on_a_day_with_their_ages(treasury):
    rows = "R1,A,B,100,2030-01-15", "R2,A,B,50,2030-03-01", "R3,A,B,20,2030-04-01"
    treasury.load(*rows, header="id,debtor,creditor,amount,due_date", cash=["A,120"])
    treasury.plan()
    treasury("confirm", "latest", "--period", 1)
    treasury.load("R4,A,B,7")
    treasury.plan(WED)

    def ageing(day):
        with open_book(treasury.book) as book:
            items = book.balances(party="B", date=day)
        assert set(zip(items["counterparty"], items["account"], strict=True)) == {
            ("A", "receivables")
        }
        return items.groupby("age")["amount"].sum().to_dict()

    assert ageing(MON) == {"31-60": 100, "1-30": 50, "not due": 20}
    assert "cannot know" in treasury("balances", "--date", "2029-12-31", code=2)
    assert ageing(WED) == {"1-30": 30, "not due": 27}
    assert "A,B,payables,EUR,170.00,20.00,50.00,100.00" in treasury(
        "balances", "--date", MON, "--format", "csv"
    )


def test_an_invoice_in_levs_is_held_and_the_others_are_paid(treasury):
    treasury.load("R1,A,B,195.58,BGN", "R2,C,D,10,EUR", header=ANY_CURRENCY)
    treasury.plan()
    treasury.release()
    assert [sent.amount for sent in treasury.sent()] == [10]
    (held,) = treasury.exceptions
    assert "100.00 EUR, at the fixed rate of 1.95583" in held["detail"]


@pytest.mark.slow
def test_drafts_leave_out_an_invoice_in_levs(treasury, prefect_client):
    files = treasury.files("R1,A,B,195.58,BGN", "R2,C,D,10,EUR", header=ANY_CURRENCY)
    treasury.night(MON, *files, "--out", "plan", "--accounts", "accounts.csv")
    assert [sent.amount for sent in treasury.sent("plan")] == [10]
    assert [held["kind"] for held in treasury.exceptions] == ["retired-currency"]


def test_a_payment_to_a_qr_iban_waits_for_its_reference(treasury):
    accounts = "A,CH9300762011623852957", "B,CH4431999123000889012"
    header = "entity,iban,bic,town,country"
    treasury.write("accounts.csv", header, *(f"{x},UBSWCHZH,Bern,CH" for x in accounts))
    rows = "R1,A,B,10,CHF,210000000003139471430009017", "R2,A,B,20,CHF,"
    treasury.load(*rows, header=f"{ANY_CURRENCY},payment_reference")
    treasury.plan()
    assert "needs a QR payment_reference" in treasury.release()
    (file,) = treasury.folder.glob("outbox/pain001/*")
    assert "<Ref>210000000003139471430009017</Ref>" in file.read_text()
    assert treasury.in_flight == {"R1": 10}
