"""One bank for every party. It knows accounts and transfers, and nothing of invoices."""

import datetime as dt
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

DECIMALS = {"EUR": 2, "JPY": 0}


def iban(number):
    national = f"37040044{number:010}"
    return f"DE{98 - int(national + '131400') % 97:02}{national}"


@dataclass(eq=False)
class Transfer:
    """An order between two IBANs. One that was typed in by hand has no `message_id`."""

    id: str
    payer: str
    payee: str
    currency: str
    amount: int
    day: dt.date
    message_id: str = ""
    batch_id: str = ""
    status: str = "pending"
    executed_on: dt.date | None = None
    returned_on: dt.date | None = None


class Line(NamedTuple):
    """A movement on an account. Without a transfer, it is money from or to outside."""

    day: dt.date
    amount: int
    reference: str
    transfer: Transfer | None = None
    is_return: bool = False


class Bank:
    def __init__(self, luck):
        self.transfers, self.pending = {}, []
        self.balances, self.lines = Counter(), defaultdict(list)
        self._luck, self._messages, self._to_return = luck, set(), []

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
        """Execute, reject and return. Returns the transfers whose status has changed."""
        due = [each for each in self.pending if each.day <= today]
        self.pending = [each for each in self.pending if each.day > today]
        files = dict.fromkeys(each.message_id for each in due if each.message_id)
        bad_files = [each for each in files if self._luck.mishap(0.02)]
        back = [each for day, each in self._to_return if day <= today]
        self._to_return = [(day, each) for day, each in self._to_return if day > today]
        for transfer in due:
            if transfer.message_id in bad_files or self._luck.mishap(0.04):
                transfer.status = "rejected"
                continue
            self.execute(transfer, today)
            if self._luck.mishap(0.06):
                self._to_return.append(
                    (today + dt.timedelta(self._luck.draw.randint(1, 9)), transfer)
                )
        for transfer in back:
            transfer.status, transfer.returned_on = "returned", today
            self._move(transfer, -transfer.amount, today)
        return due + back

    def execute(self, transfer, today):
        self.transfers[transfer.id] = transfer
        transfer.status, transfer.executed_on = "executed", today
        self._move(transfer, transfer.amount, today)

    def book(self, account, amount, today, transfer=None, is_return=False):
        """`account` is an IBAN and a currency."""
        lines = self.lines[account]
        lines.append(Line(today, amount, f"{account[1]}{len(lines)}", transfer, is_return))
        self.balances[account] += amount

    def lines_after(self, account, day):
        lines = self.lines[account]
        start = len(lines)
        while start and lines[start - 1].day > day:
            start -= 1
        return lines[start:]

    def closing(self, account, day):
        return self.balances[account] - sum(line.amount for line in self.lines_after(account, day))

    def _move(self, transfer, amount, today):
        self.book((transfer.payer, transfer.currency), -amount, today, transfer, amount < 0)
        self.book((transfer.payee, transfer.currency), amount, today, transfer, amount < 0)
