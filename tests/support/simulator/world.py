"""The truth: a group, its bank and its accounts, and the reports that they send."""

import datetime as dt
from collections import Counter
from itertools import count, product

from tests.support.simulator import bank_files
from tests.support.simulator.accounting import Accounting
from tests.support.simulator.bank import DECIMALS, Bank, Transfer, iban
from tests.support.simulator.post import Post

PARTIES = ("Alba", "Bora", "Cedar", "Dune")
CENTRE = "Hub"
IBANS = {party: iban(1000 + place) for place, party in enumerate((*PARTIES, CENTRE))}
_TRADERS = list(product(PARTIES, DECIMALS))
_PARTY_OF = {number: party for party, number in IBANS.items()}


def next_weekday(day):
    return day + dt.timedelta(3 if day.weekday() == 4 else 1)


def account_of(holder):
    return IBANS[holder[0]], holder[1]


def pair_of(transfer):
    return _PARTY_OF[transfer.payer], _PARTY_OF[transfer.payee], transfer.currency


class World:
    """`advice` says which invoices each transfer pays. Only the accounts are given it.

    `overpaid` is what each pair has paid beyond its invoices, and not had back.
    `netted` is what each account has been owed, less what it has owed, on invoices that a centre
    discharged. The centre starts with no money.
    """

    def __init__(self, style, luck):
        self.today, self.happened = dt.date(2030, 1, 4), Counter()
        self.bank, self.accounting = Bank(luck), Accounting(style, luck)
        self.advice, self.overpaid, self.netted = {}, Counter(), Counter()
        self.holders = [*_TRADERS, *product([CENTRE] * style.has_centre, DECIMALS)]
        self.exports, self.reports, self.balances, self.news = (Post(luck) for _ in range(4))
        self._style, self._luck, self._numbers = style, luck, count(1)
        self._refunds = []
        for holder in _TRADERS:
            self.bank.book(account_of(holder), luck.draw.randint(0, 60_000), self.today)

    def cash(self):
        return self.today, {each: self.bank.balances[account_of(each)] for each in self.holders}

    def debts(self):
        """What each pair owes, net of credit notes and overpayments."""
        debts = Counter({pair: -amount for pair, amount in self.overpaid.items()})
        for invoice in self.accounting.invoices.values():
            debts[invoice.pair] += invoice.amount - invoice.settled
        for note in self.accounting.notes:
            debts[note.pair] -= note.amount
        return debts

    def typed_transfer(self, pair, amount):
        debtor, creditor, currency = pair
        name = f"HAND-{next(self._numbers)}"
        return Transfer(name, IBANS[debtor], IBANS[creditor], currency, amount, self.today)

    def pay_unplanned(self, pair, amount):
        """Pay at once, with no advice. What no invoice takes is an overpayment."""
        transfer = self.typed_transfer(pair, amount)
        self.advice[transfer.id] = shares = self.accounting.oldest_first(pair, amount)
        self.bank.execute(transfer, self.today)
        self.post_transfer(transfer)
        excess = amount - sum(share for _, share in shares)
        self.overpaid[pair] += excess
        self.happened["overpaid" if excess else "unplanned"] += 1
        return transfer

    def submit(self, transfers):
        if not self.bank.submit(transfers):
            self.happened["duplicate file"] += 1
            self.reports.send(bank_files.duplicate(transfers[0].message_id, self.today))

    def set_off(self, shares):
        self.happened["set-off"] += 1
        self.accounting.settle("set-off", shares, self.today)

    def discharge(self, pair, shares):
        self.happened["discharged"] += 1
        self.accounting.settle("payment", shares, self.today)
        amount = sum(share for _, share in shares)
        self.netted.update({(pair[0], pair[2]): -amount, (pair[1], pair[2]): amount})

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
        for post in (self.exports, self.reports, self.balances, self.news):
            post.next_night()

    def pass_day(self):
        """The group trades, the bank works, and both send their reports."""
        while self._refunds:
            holder, change = self._refunds.pop(0)
            self.bank.book(account_of(holder), change, self.today)
        self._trade()
        changed = self.bank.work(self.today)
        for transfer in changed:
            self.happened[transfer.status] += 1
            if transfer.status != "rejected":
                self.post_transfer(transfer)
        self.accounting.work(self.today)
        self.exports.send(self.accounting.export(self.today))
        if self._style.feedback == "statements":
            self._send_reports([each for each in changed if each.status == "rejected"])
            return
        for transfer in changed:
            self.news.send((transfer, transfer.status))
        if self._luck.draw.random() < 0.4:
            self.balances.send(self.cash())

    def _trade(self):
        draw = self._luck.draw
        for _ in range(draw.randint(0, 3)):
            pair = (*draw.sample(PARTIES, 2), draw.choice(("EUR", "EUR", "EUR", "JPY")))
            # Round amounts recur, and so make reports ambiguous.
            amount = draw.choice((10_000, 20_000, *(draw.randint(1, 99_999) for _ in range(4))))
            self.accounting.issue(pair, amount, self.today)
            if draw.random() < 0.06:
                self.happened["credit note"] += 1
                self.accounting.credit(pair, draw.randint(1, amount), self.today)
        for holder in _TRADERS:
            if draw.random() < 0.15:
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
