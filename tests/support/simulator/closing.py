"""The person who deals the centre's currencies, and takes the postings to the accounts."""

import datetime as dt
from collections import Counter
from fractions import Fraction

from graphops.bookkeeping.balances import Past, open_items
from graphops.bookkeeping.netting.deals import beyond_cash
from tests.support.simulator.post import Post
from tests.support.simulator.posted_accounts import debit_of
from tests.support.simulator.world import (
    CENTRE,
    CENTS,
    PARTIES,
    Deal,
    account_of,
    next_weekday,
    pair_of,
    true_name,
)


class Closing:
    def __init__(self, desk, luck):
        self._desk, self._world, self._luck = desk, desk.world, luck
        self._deals, self._topped_up = Post(luck), set()
        self.is_dealing = desk.world.style.has_rates and desk.world.style.settlement == "centre"

    def work(self):
        """Send what the accounts have not acknowledged. Deal, and say so late and twice."""
        world = self._world
        world.postings.send(self._desk.driver.postings(world.accounting.last_event))
        self._deals.next_night()
        if self.is_dealing and all(deal.is_told for deal in world.deals):
            for need in self._desk.driver.still_to_deal():
                self._deal(need)
        self._tell(self._deals.collect())
        for record in self._desk.book.open_exceptions(["centre-short"]):
            if record.id not in self._topped_up:
                self._topped_up.add(record.id)
                world.top_up(record.currency, record.amount_minor)

    def _deal(self, need):
        """The rate is up to 1% off the plan's, and more often worse than better."""
        world, sign = self._world, 1 if need.side == "buy" else -1
        off = Fraction(self._luck.draw.randint(-60, 100), 10_000)
        cents = max(round(need.amount_minor * CENTS[need.currency] * (1 + sign * off)), 1)
        legs = {need.currency: sign * need.amount_minor, "EUR": -sign * cents}
        day = max(need.date, next_weekday(world.today))
        world.deals.append(Deal(f"FX-{len(world.deals) + 1}", day, legs))
        world.happened["dealt"] += 1
        self._deals.send(world.deals[-3:])

    def _tell(self, files):
        for deals in files:
            for deal in deals:
                deal.is_told = True
            self._desk.do("enter_deals", deals)
            self._check_cover()

    def post_all(self):
        """Fetch every line again. None that was posted may have gone, or be another."""
        world = self._world
        self._tell(self._deals.collect(everything=True))
        lines = self._desk.driver.postings(0)
        lost = world.accounting.lines.keys() - {line["line"] for line in lines}
        assert not lost, f"the book no longer has the lines {lost}"
        world.accounting.post(lines, world.today)

    def check_equal(self):
        """The book equals the truth by now, and the accounts must equal both."""
        self.post_all()
        self._check_invoices()
        self._check_banks()
        self._check_nets()
        self._check_balances_with_centre()
        self._check_cover()
        self._check_centre()

    def _check_invoices(self):
        accounts, book = self._world.accounting, self._desk.book
        held = {name for record in self._desk.questions() for name in record.holds}
        for stored in book.invoices.values():
            if not (stored.is_carried_over or stored.same_as or stored.id in held):
                invoice = accounts.find(stored.pair, stored.number)
                for side in ("payables", "receivables"):
                    shown = invoice.shown(side)
                    assert shown == stored.open_minor, f"the {side} have {shown} of {stored}"

    def _balances(self, account):
        balances = self._world.accounting.balances.items()
        return Counter({(x[0], x[2]): amount for x, amount in balances if x[1] == account})

    def _check_banks(self):
        gaps = self._balances("bank")
        for transfer in self._world.bank.transfers.values():
            payer, payee, currency = pair_of(transfer)
            if transfer.status == "executed" and not transfer.is_foreign:
                gaps[payer, currency] += transfer.amount
                gaps[payee, currency] -= transfer.amount
        for deal in self._world.deals:
            gaps.subtract({(CENTRE, currency): amount for currency, amount in deal.legs.items()})
        assert not any(gaps.values()), f"the accounts' bank differs from the bank by {gaps}"

    def _check_nets(self):
        """What a party has towards nets is what the book holds for it, to the minor unit."""
        book, gaps = self._desk.book, self._balances("netting centre")
        live = book.live_rounds()
        claims = (*book.claims.values(), *(claim for of in live for claim in of.claims))
        paid_in = [
            *(((x.entity, CENTRE, x.currency), x.amount_minor) for x in claims),
            *(
                (x.pair, y)
                for of in live
                for x, y in zip(of.transfers, of.settled_minor, strict=True)
            ),
            *((x.pair, -x.open_minor) for x in book.invoices.values() if x.is_carried_over),
        ]
        for (payer, payee, currency), amount in paid_in:
            gaps[true_name(payer), currency] -= amount
            gaps[true_name(payee), currency] += amount
        assert not any(gaps.values()), f"the nets in the accounts differ from the book by {gaps}"
        # A party exchanges at the plan's rates, so only rounding is left of that.
        exchanged = self._world.valued(self._balances("exchange"))
        most = len(book.rounds) * len(PARTIES) * self._world.style.has_rates
        assert all(abs(worth) <= most for worth in exchanged.values()), exchanged

    def _check_balances_with_centre(self):
        """A confirmation shows what the parties have posted to the centre, now and on past days."""
        world, book = self._world, self._desk.book
        past, lines = Past(book.version, (), {}), self._desk.driver.postings(0)
        own = [x for x in lines if (x["party"], x["account"]) == (CENTRE, "netting centre")]
        for days in (0, 1, 3):
            day, gaps = world.today - dt.timedelta(days) if days else dt.date.max, Counter()
            for item in open_items(book, None, day, past if days else None):
                if item.party == CENTRE:
                    sign = 1 if item.account == "receivables" else -1
                    gaps[true_name(item.counterparty), item.currency] += sign * item.amount_minor
            for line in own:
                if line["date"] <= str(day):
                    gaps[true_name(line["counterparty"]), line["currency"]] -= debit_of(line)
            assert not any(gaps.values()), f"the balances of {day} are wrong by {gaps}"

    def _check_cover(self):
        """A deal counts beside the centre's cash just until that has it."""
        book, shown, gaps = self._desk.book, self._desk.shown, Counter()
        for currency, amount in beyond_cash(book, CENTRE):
            gaps[currency] += amount
        for deal in (deal for deal in self._world.deals if deal.is_told):
            for currency, amount in deal.legs.items():
                line = account_of((CENTRE, currency)), deal.references.get(currency)
                if line not in shown and book.accounts[CENTRE, currency].as_of < deal.day:
                    gaps[currency] -= amount
        assert not any(gaps.values()), f"the centre's cover is wrong by {gaps}"

    def _check_centre(self):
        """Its currencies come to its gain or loss, its rounding, and what it holds for others."""
        world, accounts = (
            self._world,
            ("bank", "netting centre", "rounding", "exchange gain or loss"),
        )
        worth = {x: world.valued(self._balances(x))[CENTRE, "EUR"] for x in accounts}
        roundings = len(world.deals) + len(self._desk.book.rounds)
        assert abs(sum(worth.values())) <= Fraction(roundings * world.style.has_rates, 2), worth
        gain = sum(deal.gain for deal in world.deals)
        assert abs(gain + worth[accounts[-1]]) <= Fraction(len(world.deals), 2), (gain, worth)
