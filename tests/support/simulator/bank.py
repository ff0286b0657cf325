"""One bank for every party. It knows accounts and transfers, and nothing of invoices."""

import datetime as dt
from collections import Counter, defaultdict
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

DECIMALS = {"EUR": 2, "JPY": 0}
_FEE = 150


def iban(number):
    national = f"37040044{number:010}"
    return f"DE{98 - int(national + '131400') % 97:02}{national}"


def major(amount, currency):
    return Decimal(amount).scaleb(-DECIMALS[currency])


@dataclass(eq=False)
class Transfer:
    """An order between two IBANs.

    One from the book's bank files has a `message_id`, and one that `is_foreign` comes from the
    accounts' own payment run. Any other was typed in, so the bank does not know its id. It
    `is_plain` while each side has one whole line for it, and one for its return.
    """

    id: str
    payer: str
    payee: str
    currency: str
    amount: int
    day: dt.date
    message_id: str = ""
    batch_id: str = ""
    text: str = ""
    is_foreign: bool = False
    is_plain: bool = True
    status: str = "pending"
    debited_on: dt.date | None = None
    executed_on: dt.date | None = None
    returned_on: dt.date | None = None


class Line(NamedTuple):
    """A movement on an account. Without a transfer, it is money from or to outside.

    Its `kind` is `order` for the first booking of a transfer, or `again`, `return` or `charge`.
    """

    day: dt.date
    amount: int
    reference: str
    transfer: Transfer | None = None
    kind: str = "order"


class Bank:
    """It charges nothing to the IBANs that are `exempt`. `happened` counts what it has done."""

    def __init__(self, luck, happened, exempt=()):
        self.transfers, self.pending, self.booked_gross = {}, [], []
        self.balances, self.lines = Counter(), defaultdict(list)
        self._luck, self._happened, self._exempt = luck, happened, exempt
        self._messages, self._diary = set(), []

    def submit(self, transfers):
        """Take the transfers of one file. Returns False for a second copy, which it refuses."""
        message_id = transfers[0].message_id
        if message_id in self._messages:
            return False
        if message_id:
            self._messages.add(message_id)
        for transfer in transfers:
            assert transfer.id not in self.transfers, f"{transfer.id} came in two bank files"
            self.transfers[transfer.id] = transfer
        self.pending += transfers
        return True

    def work(self, today):
        """Execute, reject, correct and return. Returns the transfers whose status has changed."""
        luck, due = self._luck, [order for order in self.pending if order.day <= today]
        self.pending = [order for order in self.pending if order.day > today]
        files = dict.fromkeys(order.message_id for order in due if order.message_id)
        bad_files = [message_id for message_id in files if luck.mishap(0.02)]
        tasks = [(task, transfer) for day, task, transfer in self._diary if day <= today]
        self._diary = [entry for entry in self._diary if entry[0] > today]
        for transfer in due:
            if transfer.message_id in bad_files:
                transfer.status = "rejected"
            elif luck.mishap(0.04):
                self._reject(transfer, today)
            else:
                self.execute(transfer, today)
                self._complicate(transfer, today)
        for task, transfer in tasks:
            task(transfer, today)
        return due + [transfer for _, transfer in tasks if transfer.status == "returned"]

    def execute(self, transfer, today):
        self.transfers[transfer.id] = transfer
        transfer.status, transfer.debited_on, transfer.executed_on = "executed", today, today
        self._book(transfer, transfer.payer, -transfer.amount, today)
        received = transfer.amount - self._fee(transfer, transfer.payee, 0.02, "credit less a fee")
        self._book(transfer, transfer.payee, received, today)
        if fee := self._fee(transfer, transfer.payer, 0.03, "charge"):
            self._book(transfer, transfer.payer, -fee, today, "charge")

    def return_later(self, transfer, today):
        self._note(self._return, transfer, today + dt.timedelta(self._luck.draw.randint(1, 9)))

    def book(self, account, amount, today, transfer=None, kind="order"):
        """`account` is an IBAN and a currency."""
        lines = self.lines[account]
        lines.append(Line(today, amount, f"{account[1]}{len(lines)}", transfer, kind))
        self.balances[account] += amount

    def lines_after(self, account, day):
        lines = self.lines[account]
        start = len(lines)
        while start and lines[start - 1].day > day:
            start -= 1
        return lines[start:]

    def closing(self, account, day):
        return self.balances[account] - sum(line.amount for line in self.lines_after(account, day))

    def _reject(self, transfer, today):
        """A bank that books a batch gross debits a rejected order too, and credits it at once."""
        transfer.status = "rejected"
        if transfer.batch_id and self._luck.chance(0.4):
            self._mark(transfer, "booked gross")
            transfer.debited_on = today
            self.booked_gross.append(transfer)
            both = [(-transfer.amount, "order"), (transfer.amount, "return")]
            for amount, kind in self._luck.draw.sample(both, 2):
                self._book(transfer, transfer.payer, amount, today, kind)

    def _complicate(self, transfer, today):
        luck = self._luck
        soon = today + dt.timedelta(luck.draw.randint(1, 4))
        if luck.mishap(0.06):
            self.return_later(transfer, today)
        elif transfer.message_id and luck.mishap(0.015):
            self._note(self._rebook, transfer, soon)
        elif transfer.message_id and luck.mishap(0.015):
            self._rebook(transfer, today)
        elif transfer.message_id and luck.mishap(0.015):
            self._mark(transfer, "executed twice")
            self._book(transfer, transfer.payer, -transfer.amount, today, "again")
            self._book(transfer, transfer.payee, transfer.amount, today, "again")
            self._note(self._send_back, transfer, soon)

    def _rebook(self, transfer, today):
        """The bank corrects its debit, by a reversal and a new one."""
        self._mark(transfer, "rebooked")
        self._book(transfer, transfer.payer, transfer.amount, today, "return")
        self._book(transfer, transfer.payer, -transfer.amount, today, "again")

    def _return(self, transfer, today):
        transfer.status, transfer.returned_on = "returned", today
        self._send_back(transfer, today, self._fee(transfer, transfer.payer, 0.25, "return fee"))

    def _send_back(self, transfer, today, fee=0):
        self._book(transfer, transfer.payer, transfer.amount - fee, today, "return")
        self._book(transfer, transfer.payee, -transfer.amount, today, "return")

    def _fee(self, transfer, number, chance, what):
        """A bank takes no fee that would eat most of a transfer."""
        is_liable = number not in self._exempt and transfer.amount > 4 * _FEE
        if not (is_liable and self._luck.mishap(chance)):
            return 0
        self._mark(transfer, what)
        return _FEE

    def _mark(self, transfer, what):
        transfer.is_plain = False
        self._happened[what] += 1

    def _note(self, task, transfer, day):
        self._diary.append((day, task, transfer))

    def _book(self, transfer, number, amount, today, kind="order"):
        self.book((number, transfer.currency), amount, today, transfer, kind)
