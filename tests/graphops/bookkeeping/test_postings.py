"""Postings say what happened. Each entry balances, and no line ever changes."""

import random
from collections import Counter
from decimal import Decimal
from fractions import Fraction

import pytest

from flows.service.closing import posting_tables
from graphops.bookkeeping import confirmation, reversal, rulings
from graphops.bookkeeping.closing_records import Deal
from graphops.bookkeeping.exports.loading import load_rows
from graphops.bookkeeping.netting import deals
from graphops.bookkeeping.plan_rates import PlanRates
from graphops.bookkeeping.planning import plan_record
from graphops.bookkeeping.records import Row, RunState
from graphops.bookkeeping.reported import Request
from graphops.files.chart_of_accounts import Chart
from graphops.netting_terms import Rates
from graphops.settlement.deal_sheet import deal_sheet
from tests.support.netting import CENTRE, DECIMALS, RATES, group_of, netted
from tests.support.office import TUE, WED, Office, back, debit, rejection


@pytest.fixture
def office(tmp_path):
    return Office(tmp_path)


def lines_of(office, after=0):
    return posting_tables(office.book, None, after, Chart()).together()


def posted(office, party):
    """The party's lines of the last event, with debits positive."""
    own = (x for x in lines_of(office, office.book.event.number - 1) if x["party"] == party)
    return [(x["account"], x["invoice"], x["debit"] or f"-{x['credit']}") for x in own]


def test_a_payment_is_posted_when_it_settles_and_again_when_it_comes_back(office):
    office.export("1 Ash Birch 100", "2 Ash Birch 50")
    (sent,) = office.pay()
    assert lines_of(office) == []
    office.reconcile(office.notice("Ash", TUE, debit(sent)))
    paid = [("payables", "1", "100.00"), ("payables", "2", "50.00"), ("bank", "", "-150.00")]
    assert posted(office, "Ash") == paid
    assert posted(office, "Birch")[1:] == [("receivables", "2", "-50.00"), ("bank", "", "150.00")]
    office.reconcile(office.notice("Ash", WED, back(sent)))
    assert posted(office, "Ash")[1:] == [("payables", "2", "-50.00"), ("bank", "", "150.00")]
    assert [x["date"] for x in lines_of(office)[:6]] == [str(TUE)] * 3 + [str(WED)] * 3


def test_a_rejected_payment_is_not_posted_but_its_set_off_is(office):
    office.export("1 Ash Birch 100", "2 Birch Ash 30")
    (sent,) = office.release(office.plan(set_offs={"1": 30, "2": 30})).sent
    assert posted(office, "Ash") == [("payables", "1", "30.00"), ("receivables", "2", "-30.00")]
    before = lines_of(office)
    office.reconcile(rejection(sent))
    assert (office.status(sent), lines_of(office)) == ("rejected", before)


def test_a_credit_note_is_cleared_against_its_invoice(office):
    office.export("1 Ash Birch 100", "CN-1 Ash Birch -30")
    assert posted(office, "Ash") == [("payables", "1", "30.00"), ("payables", "CN-1", "-30.00")]
    before = lines_of(office)
    office.export("1 Ash Birch 100", "CN-1 Ash Birch -30")
    assert lines_of(office) == before


def test_a_write_off_goes_to_the_account_of_its_cause_and_can_be_written_back(office):
    office.export("1 Ash Birch 100")
    with office.event("write-off") as book:
        rulings.write_off(book, book.invoices["1"], 10_00, "withholding-tax", "Treaty")
    lines = [("receivables", "1", "-10.00"), ("withholding tax", "1", "10.00")]
    assert posted(office, "Birch") == lines
    with office.event("reverse") as book:
        reversal.reverse_event(book, office.book.event, None)
    lines = [("receivables", "1", "10.00"), ("withholding tax", "1", "-10.00")]
    assert posted(office, "Birch") == lines


def test_a_merged_party_keeps_the_lines_of_both_names(office):
    office.export("1 Ash Birch 100", "2 Ash Cedar 50")
    office.pay_and_confirm()
    before = {x["line"]: x | {"party": ""} for x in lines_of(office)}
    office.export("3 Ash Birch 5", aliases={"Cedar": "Birch"})
    assert {x["line"]: x | {"party": ""} for x in lines_of(office)} == before
    assert len(posting_tables(office.book, ["Birch"], 0, Chart()).rows["Birch"]) == 4


class Group:
    """Random debts in four currencies, planned by the real planner."""

    def __init__(self, office, seed, mode):
        self.office, self.draw, self.seen = office, random.Random(seed), {}
        draw, parties, codes = self.draw, "ABCDE", ("USD", "EUR", "JPY", "KWD")
        self.debts = [
            (*draw.sample(parties, 2), draw.randint(1, 10 ** draw.randint(1, 9)), code)
            for code in codes * 4
        ]
        self.homes = {party: draw.choice(codes) for party in parties} if mode == "centre" else {}
        rates = None if mode == "pairs" else RATES
        ledger = group_of(self.debts, homes=self.homes, rates=rates)
        self.verified = netted(ledger, mode)
        self.plan = plan_record(self.verified.plan, ledger, "run")
        office.book.decimals = dict(DECIMALS)
        self.load()
        office.book.runs["run"] = RunState("run", 0, office.book.version, is_latest=True)

    def load(self):
        rows = [Row(f"L{n}", *x[:2], x[3], x[2], f"L{n}") for n, x in enumerate(self.debts)]
        self.do("load", lambda book: load_rows(book, rows, replace=False))

    def plan_again(self, rates, **policy):
        """The same debts, which are owed anew if they have been paid."""
        ledger, book = group_of(self.debts, homes=self.homes, rates=rates), self.office.book
        if not any(invoice.open_minor for invoice in book.invoices.values()):
            self.debts = [(*x[:2], 2 * x[2], x[3]) for x in self.debts]
            self.load()
            book = self.office.book
        self.plan = plan_record(netted(ledger, "centre", **policy).plan, ledger, "later")
        book.runs["run"] = book.runs["run"]._replace(is_latest=False)
        book.runs["later"] = RunState("later", 0, book.version, is_latest=True)

    def do(self, kind, change):
        with self.office.event(kind) as book:
            change(book)
        lines = lines_of(self.office)
        now = {line["line"]: line for line in lines}
        assert len(now) == len(lines)
        assert self.seen.items() <= now.items()
        self.seen = now
        entries = Counter()
        for sheet in self.office.book.postings.values():
            for line in sheet.lines:
                entries[sheet.key, line.kind, line.date, line.currency] += line.amount_minor
        assert not any(entries.values())

    def confirm(self):
        request = Request(periods=range(1, len(self.plan.dates) + 1))
        self.do("confirm", lambda book: confirmation.confirm(book, self.plan, request))

    def undo(self):
        event = self.office.book.event
        self.do("reverse", lambda book: reversal.reverse_event(book, event, lambda _: self.plan))

    def deal(self, name):
        """All that is asked for, at rates up to 2% off. Returns the deals."""
        rows = []
        for need in deals.still_to_deal(self.office.book, self.plan)[0]:
            rate = Fraction(self.draw.randint(9800, 10200), 10_000)
            dollars = "USD", max(round(in_cents(need.currency, need.amount_minor) * rate), 1)
            legs = (need.currency, need.amount_minor), dollars
            buy, sell = legs if need.side == "buy" else legs[::-1]
            rows.append(("", Deal(f"{name}{len(rows)}", need.date, *buy, *sell)))
        self.do("deals", lambda book: deals.store_deals(book, rows, self.plan))
        return [deal for _, deal in rows]

    def balances(self, party, *accounts):
        sums = Counter()
        for sheet in self.office.book.postings.values():
            for line in sheet.lines:
                if sheet.party == party and line.account in accounts:
                    sums[line.currency] += line.amount_minor
        return {currency: amount for currency, amount in sums.items() if amount}


def moved_rates(draw):
    factors = {code: Decimal(draw.choice((95, 99, 102))) / 100 for code in RATES.per_base}
    factors["USD"] = 1
    return Rates(per_base={code: rate * factors[code] for code, rate in RATES.per_base.items()})


def in_cents(currency, amount):
    return Fraction(amount * 100, 10 ** DECIMALS[currency]) / Fraction(RATES.per_base[currency])


@pytest.mark.parametrize("mode", ["pairs", "settle-up", "centre"])
@pytest.mark.parametrize("seed", range(5))
def test_every_entry_balances_and_no_line_changes(office, seed, mode):
    group = Group(office, seed, mode)
    group.confirm()
    group.undo()
    accounts = "payables", "receivables", "bank", "netting centre", "exchange", "rounding"
    assert not any(group.balances(x, account) for x in (*"ABCDE", CENTRE) for account in accounts)
    group.confirm()
    for party in "ABCDE":
        owed, due = Counter(), Counter()
        for debtor, creditor, amount, currency in group.debts:
            owed[currency] += amount * (debtor == party)
            due[currency] -= amount * (creditor == party)
        assert group.balances(party, "payables") == +owed
        assert group.balances(party, "receivables") == {x: y for x, y in due.items() if y}
        assert group.balances(party, "netting centre") == {}


def test_a_currency_at_par_is_not_taken_for_the_base(office):
    rates = Rates(per_base={"EUR": Decimal(1), "USD": Decimal(1)}, base="USD")
    ledger = group_of([("A", "B", 500, "EUR")], homes={"A": "EUR"}, rates=rates)
    plan = plan_record(netted(ledger, "centre").plan, ledger, "run")
    office.book.runs["run"] = RunState("run", 0, 0, is_latest=True)
    (need,), _ = deals.still_to_deal(office.book, plan)
    assert need[1:] == ("sell", "EUR", 500)


@pytest.mark.parametrize("seed", range(10))
def test_the_centres_currencies_come_to_its_gain_or_loss_and_its_rounding(office, seed):
    group = Group(office, seed, "centre")
    group.deal("wrong")
    group.undo()
    made = group.deal("right")
    assert made
    group.confirm()
    sheet = deal_sheet(group.verified.plan, group.verified.ledger.cash)
    rounding = int(sheet.loc[sheet["side"] == "rounding", "amount_minor"].sum())
    gain = -group.balances(CENTRE, "exchange gain or loss").get("USD", 0)
    assert abs(gain - sum(in_cents(*leg) for deal in made for leg in deal.legs)) <= len(made) / 2
    assert -group.balances(CENTRE, "rounding").get("USD", 0) == rounding
    assert Counter(group.balances(CENTRE, "bank")) == Counter(USD=gain + rounding)
    assert group.balances(CENTRE, "exchange", "netting centre") == {}
    assert deals.still_to_deal(office.book, group.plan) == ([], {})


@pytest.mark.parametrize("seed", range(10))
def test_deals_that_a_later_plan_uses_at_other_rates_leave_nothing_on_exchange(office, seed):
    group = Group(office, seed, "centre")
    group.deal("early")
    group.plan_again(moved_rates(group.draw))
    group.deal("late")
    with_late = group.balances(CENTRE, "exchange gain or loss")
    group.confirm()
    group.undo()
    assert group.balances(CENTRE, "exchange gain or loss") == with_late
    group.confirm()
    # What was dealt beyond the later plan's need stays on `exchange`, at that plan's rates.
    rates, left = (
        PlanRates.of(office.book, group.plan.worth.items()),
        group.balances(CENTRE, "exchange"),
    )
    assert abs(sum(amount * rates.worth[code] for code, amount in left.items())) < len(
        RATES.per_base
    )
    left.pop("USD", None)
    assert {code: -x for code, x in left.items()} == deals.still_to_deal(office.book, group.plan)[1]


@pytest.mark.parametrize("seed", range(10))
def test_what_a_round_leaves_undealt_is_kept_until_a_later_deal_meets_it(office, seed):
    group = Group(office, seed, "centre")
    wrong, *_ = group.deal("first")
    group.confirm()
    stored = office.book.deals.where("id", wrong.id)
    group.do("reverse", lambda book: deals.reverse_deals(book, stored))
    undealt = {code: -amount for code, amount in wrong.legs if code != "USD"}
    assert deals.still_to_deal(office.book, group.plan) == ([], undealt)
    group.plan_again(moved_rates(group.draw), start_date=WED)
    late = [("", wrong._replace(id="late", date=WED))]
    group.do("deals", lambda book: deals.store_deals(book, late, group.plan))
    group.deal("second")
    group.confirm()
    assert deals.still_to_deal(office.book, group.plan) == ([], {})
    assert group.balances(CENTRE, "exchange") == {}


def test_a_deal_that_may_be_swapped_or_repeated_is_warned_of(office):
    group = Group(office, 0, "centre")
    deal, *_ = group.deal("right")

    def notes_on(deal):
        group.do("deals", lambda book: deals.store_deals(book, [("", deal)], group.plan))
        return " ".join(map(str, office.book.notes))

    assert "Check" not in " ".join(map(str, office.book.notes))
    assert f"the date and amounts of {deal.id!r}" in notes_on(deal._replace(id="again"))
    assert "may be swapped" in notes_on(Deal("swapped", deal.date, *deal[4:6], *deal[2:4]))
