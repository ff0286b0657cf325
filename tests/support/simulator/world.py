"""The truth: a group, its bank and its accounts, and the reports that they send."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import count, product

from tests.support.simulator import bank_files
from tests.support.simulator.accounting import Accounting
from tests.support.simulator.bank import DECIMALS, Bank, Transfer, iban
from tests.support.simulator.post import Post
from tests.support.simulator.posted_accounts import PostedAccounts

PARTIES = ("Alba", "Bora", "Cedar", "Dune")
CENTRE = "Hub"
IBANS = {party: iban(1000 + place) for place, party in enumerate((*PARTIES, CENTRE))}
# With rates, the base is EUR, and a centre settles with Dune in JPY.
PER_EURO = {"EUR": 1, "JPY": 163}
HOME_CURRENCY = {"Dune": "JPY"}
# What one minor unit is worth in cents.
CENTS = {code: Fraction(100, rate * 10 ** DECIMALS[code]) for code, rate in PER_EURO.items()}
# A centre that converts needs a little money of its own, since it bears the rounding.
CENTRE_FLOAT = 2_000
_TRADERS = list(product(PARTIES, DECIMALS))
_PARTY_OF = {number: party for party, number in IBANS.items()}


def next_weekday(day):
    return day + dt.timedelta(3 if day.weekday() == 4 else 1)


def account_of(holder):
    return IBANS[holder[0]], holder[1]


def pair_of(transfer):
    return _PARTY_OF[transfer.payer], _PARTY_OF[transfer.payee], transfer.currency


def true_name(name):
    return name.split()[0]


def true_pair(pair):
    """The pair, whichever names an export gave its parties."""
    return true_name(pair[0]), true_name(pair[1]), pair[2]


@dataclass(eq=False)
class Deal:
    """`legs` are what it does to the centre's accounts, and `references` the bank's for those."""

    id: str
    day: dt.date
    legs: dict
    is_told: bool = False
    references: dict = field(default_factory=dict)

    @property
    def gain(self):
        return sum(amount * CENTS[currency] for currency, amount in self.legs.items())


class World:
    """`advice` says which invoices each transfer pays. Only the accounts are given it.

    `holds` has the invoice or the party of each hold or dispute that nobody has ended, by its id.
    `overpaid` is what each pair has paid beyond its invoices, and not had back.
    `netted` is what each holder has been owed, less what it has owed, on invoices that were set
    off or discharged by net settlement.
    """

    def __init__(self, style, luck):
        self.style, self.today, self.happened = style, dt.date(2030, 1, 4), Counter()
        self.bank = Bank(luck, self.happened, exempt=[IBANS[CENTRE]])
        self.accounting = (PostedAccounts if style.is_posted else Accounting)(style, luck)
        self.postings, self.deals, self.top_ups = Post(luck), [], Counter()
        self.advice, self.unadvised, self.overpaid, self.netted = {}, set(), Counter(), Counter()
        self.holds = {}
        centres = [CENTRE] if style.settlement == "centre" else []
        self.holders = [*_TRADERS, *product(centres, DECIMALS)]
        self.exports, self.reports, self.balances, self.news = (Post(luck) for _ in range(4))
        self._luck, self._numbers, self._refunds = luck, count(1), []
        for holder in _TRADERS:
            self.bank.book(account_of(holder), luck.draw.randint(0, 60_000), self.today)
        if centres and style.has_rates:
            self.bank.book(account_of((CENTRE, "EUR")), CENTRE_FLOAT, self.today)

    def is_net(self, transfer):
        """Whether it settles a net, and so pays no invoices of its own."""
        return self.style.settlement != "pairs" and bool(transfer.message_id)

    def valued(self, amounts):
        """The amounts by holder. With rates, all of a party's are added up in EUR."""
        if not self.style.has_rates:
            return amounts
        values = Counter()
        for (party, currency), amount in amounts.items():
            values[party, "EUR"] += amount * CENTS[currency]
        return values

    def cash(self):
        return self.today, {each: self.bank.balances[account_of(each)] for each in self.holders}

    def cash_file(self):
        """The balances, under the names that the parties have today."""
        day, balances = self.cash()
        names = self.accounting.names
        return day, {(names.get(party, party), code): x for (party, code), x in balances.items()}

    def debts(self):
        """What each pair owes, net of credit notes and overpayments."""
        debts = Counter({pair: -amount for pair, amount in self.overpaid.items()})
        for invoice in self.accounting.invoices.values():
            debts[invoice.pair] += invoice.amount - invoice.settled
        for note in self.accounting.notes:
            debts[note.pair] -= note.amount
        return debts

    def typed_transfer(self, pair, amount, prefix="HAND"):
        debtor, creditor, currency = pair
        name = f"{prefix}-{next(self._numbers)}"
        return Transfer(name, IBANS[debtor], IBANS[creditor], currency, amount, self.today)

    def pay_unplanned(self, pair, amount, blocked):
        """Pay at once, with no advice. What no invoice takes is an overpayment."""
        transfer = self.typed_transfer(pair, amount)
        self.advice[transfer.id] = shares = self.accounting.place_unadvised(pair, amount, blocked)
        self.bank.execute(transfer, self.today)
        self.post_transfer(transfer)
        self.unadvised.add(transfer.id)
        excess = amount - sum(share for _, share in shares)
        self.overpaid[pair] += excess
        self.happened["overpaid" if excess else "unplanned"] += 1
        return transfer

    def pay_from_accounts(self, pair, amount, invoice=None):
        """The accounts' own payment run pays an invoice, or something that is in no export."""
        transfer = self.typed_transfer(pair, amount, "ERP")
        transfer.is_foreign = True
        transfer.text = f"Invoice {invoice.number}" if invoice else "Loan"
        self.advice[transfer.id] = [(invoice, amount)] if invoice else []
        self.bank.execute(transfer, self.today)
        self.post_transfer(transfer)
        self.happened["paid by the accounts" if invoice else "another sender"] += 1
        return transfer

    def submit(self, transfers):
        if not self.bank.submit(transfers):
            self.happened["duplicate file"] += 1
            self.reports.send(bank_files.duplicate(transfers[0].message_id, self.today))

    def set_off(self, shares):
        self.happened["set-off"] += 1
        self._settle_without_money("set-off", shares)

    def write_off(self, invoice, amount):
        self.happened["written off"] += 1
        self.accounting.settle("write-off", [(invoice, amount)], self.today)

    def correct(self, invoice, amount):
        self.happened["written off"] += 1
        self.accounting.correct(invoice, amount, self.today)

    def top_up(self, currency, amount):
        """The centre gets money from outside when the bank next works."""
        self.happened["topped up"] += 1
        self.top_ups[CENTRE, currency] += amount
        self._refunds.append(((CENTRE, currency), amount))

    def discharge(self, shares):
        self.happened["discharged"] += 1
        self._settle_without_money("payment", shares)

    def _settle_without_money(self, kind, shares):
        self.accounting.settle(kind, shares, self.today)
        for invoice, amount in shares:
            debtor, creditor, currency = invoice.pair
            self.netted.update({(debtor, currency): -amount, (creditor, currency): amount})

    def post_transfer(self, transfer):
        """Tell the accounts of a transfer that was executed or has come back."""
        sign = 1 if transfer.status == "executed" else -1
        shares = [(invoice, sign * amount) for invoice, amount in self.advice[transfer.id]]
        self.accounting.settle("payment", shares, self.today)

    def refund(self, pair, amount):
        """The money moves when the bank next works."""
        self.overpaid[pair] -= amount
        self._refunds += [((pair[0], pair[2]), amount), ((pair[1], pair[2]), -amount)]

    def dawn(self):
        self.today = next_weekday(self.today)
        for post in (self.exports, self.reports, self.balances, self.news, self.postings):
            post.next_night()

    def pass_day(self):
        """The group trades, the bank works, and both send their reports."""
        while self._refunds:
            holder, change = self._refunds.pop(0)
            self.bank.book(account_of(holder), change, self.today)
        for deal in (deal for deal in self.deals if deal.day == self.today):
            for currency, amount in deal.legs.items():
                self.bank.book(account := account_of((CENTRE, currency)), amount, self.today)
                deal.references[currency] = self.bank.lines[account][-1].reference
        for lines in self.postings.collect() if self.style.is_posted else ():
            self.accounting.post(lines, self.today)
        self._trade()
        if self._luck.mishap(0.008):
            self.happened["renamed"] += 1
            party = self._luck.draw.choice(PARTIES)
            self.accounting.names[party] = f"{party} No. {next(self._numbers)}"
        changed = self.bank.work(self.today)
        for transfer in changed:
            self.happened[transfer.status] += 1
            if transfer.status != "rejected":
                self.post_transfer(transfer)
        self.accounting.work(self.today)
        self.exports.send(self.accounting.export(self.today, may_lose_a_side=True))
        if self.style.feedback == "statements":
            self._lend_alike(changed)
            self._send_reports([each for each in changed if each.status == "rejected"])
            return
        for transfer in changed:
            self.news.send((transfer, transfer.status))
        if not self.style.has_undated_cash and self._luck.chance(0.4):
            self.balances.send(self.cash_file())

    def _lend_alike(self, transfers):
        """Another sender pays just what one of the book's payments did. Half of it comes back."""
        for like in transfers:
            if CENTRE not in pair_of(like) and self._luck.mishap(0.02):
                loan = self.pay_from_accounts(pair_of(like), like.amount)
                if self._luck.chance(0.5):
                    self.bank.return_later(loan, self.today)

    def _trade(self):
        draw = self._luck.draw
        for _ in range(draw.randint(0, 3)):
            pair = (*draw.sample(PARTIES, 2), draw.choice(("EUR", "EUR", "EUR", "JPY")))
            # Round amounts recur, and so make reports ambiguous.
            amount = draw.choice((10_000, 20_000, *(draw.randint(1, 99_999) for _ in range(4))))
            self.accounting.issue(pair, amount, self.today)
            if self._luck.chance(0.06):
                self.happened["credit note"] += 1
                self.accounting.credit(pair, draw.randint(1, amount), self.today)
        for holder in _TRADERS:
            if self._luck.chance(0.15):
                account = account_of(holder)
                is_rich = self.bank.balances[account] > 60_000
                self.bank.book(
                    account, draw.randint(1, 60_000) * (-1 if is_rich else 1), self.today
                )

    def _send_reports(self, rejected):
        for report in bank_files.rejections(self.bank, rejected, self.today):
            self.reports.send(report)
        for account in map(account_of, self.holders):
            for report in bank_files.daily_reports(self.bank, account, self.today, self._luck):
                self.reports.send(report)
