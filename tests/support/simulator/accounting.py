"""The group's accounting system: what is truly owed, and the exports that show it late."""

import datetime as dt
from collections import defaultdict, deque
from dataclasses import dataclass
from typing import NamedTuple

_LISTED_WHEN_CLOSED = dt.timedelta(days=14)


@dataclass(eq=False)
class Invoice:
    """`settled` is what was truly paid or set off, and `posted` what the accounts have of that."""

    number: str
    pair: tuple
    amount: int
    due: dt.date
    changed_on: dt.date
    hold: bool = False
    settled: int = 0
    posted: int = 0
    credited: int = 0

    @property
    def owed(self):
        return self.amount - self.settled - self.credited

    @property
    def shown(self):
        return self.amount - self.posted - self.credited


@dataclass(eq=False)
class CreditNote:
    """It belongs to its pair. The accounts apply it whole, to any invoice that has room."""

    number: str
    pair: tuple
    amount: int
    changed_on: dt.date
    applied_to: Invoice | None = None


class ExportRow(NamedTuple):
    number: str
    pair: tuple
    amount: int
    due: dt.date | None = None
    hold: bool = False


class Export(NamedTuple):
    rows: list
    is_open_amount: bool
    as_of: dt.date | None
    replaces: bool


class Accounting:
    def __init__(self, style, luck):
        self.invoices, self.notes, self.by_pair = {}, [], defaultdict(list)
        self._style, self._luck = style, luck
        self._unposted = {"payment": deque(), "set-off": deque()}

    def issue(self, pair, amount, today):
        """Each creditor counts its own invoices, so numbers recur across the group."""
        number = str(1001 + sum(len(x) for key, x in self.by_pair.items() if key[1] == pair[1]))
        due = today + dt.timedelta(self._luck.draw.randint(0, 30))
        invoice = Invoice(number, pair, amount, due, today, hold=self._luck.mishap(0.05))
        self.invoices[pair, number] = invoice
        self.by_pair[pair].append(invoice)

    def credit(self, pair, amount, today):
        self.notes.append(CreditNote(f"CN-{len(self.notes) + 1}", pair, amount, today))

    def settle(self, kind, shares, today):
        """So much of these invoices is paid or set off. A return is a negative payment."""
        for invoice, amount in shares:
            invoice.settled += amount
        # A dated export promises every payment up to its day.
        lag = 0 if kind == "payment" and self._style.is_dated else self._luck.lag()
        self._unposted[kind].append((today + dt.timedelta(lag), shares))

    def work(self, today):
        """Post each kind oldest first, apply credit notes, and lift holds."""
        for queue in self._unposted.values():
            while queue and queue[0][0] <= today:
                self._post_next(queue, today)
        for note in self.notes:
            if note.applied_to and note.applied_to.shown < 0:
                # The invoice was paid without the note, which is free again.
                self.free(note, today)
            elif not note.applied_to and self._luck.draw.random() < 0.3:
                room = [each for each in self.by_pair[note.pair] if each.shown >= note.amount]
                if room:
                    oldest = min(room, key=lambda each: (each.hold, each.due))
                    other = self._luck.mishap(0.3) and self._luck.draw.choice(room)
                    self._apply(note, other or oldest, today)
        for invoice in self.invoices.values():
            if invoice.hold and self._luck.draw.random() < 0.1:
                invoice.hold, invoice.changed_on = False, today

    def free(self, note, today):
        """Take the note off its invoice, so that the next export lists it as open."""
        self._apply(note, None, today)

    def oldest_first(self, pair, amount):
        """The invoices that money with no advice pays. Those on hold come last."""
        shares = []
        for invoice in sorted(self.by_pair[pair], key=lambda x: (x.hold, x.due, x.number)):
            if share := min(amount, invoice.owed):
                shares.append((invoice, share))
                amount -= share
        return shares

    def export(self, today):
        """What is open. One that does not replace also lists what was closed lately."""
        style = self._style
        is_open = style.amounts == "open"

        def is_listed(item, is_closed):
            is_recent = today - item.changed_on < _LISTED_WHEN_CLOSED
            return not is_closed or (is_recent and not style.replaces)

        rows = [
            ExportRow(x.number, x.pair, max(x.shown, 0) if is_open else x.amount, x.due, x.hold)
            for x in self.invoices.values()
            if is_listed(x, x.shown <= 0)
        ]
        for note in self.notes:
            # Among full amounts, a note stays for as long as the invoice that it reduces.
            is_used = bool(note.applied_to) and (is_open or note.applied_to.shown <= 0)
            if is_listed(note, is_used):
                rows.append(
                    ExportRow(note.number, note.pair, 0 if is_used and is_open else -note.amount)
                )
        return Export(rows, is_open, today if style.is_dated else None, style.replaces)

    @staticmethod
    def _post_next(queue, today):
        for invoice, amount in queue.popleft()[1]:
            invoice.posted += amount
            invoice.changed_on = today

    @staticmethod
    def _apply(note, invoice, today):
        for each, amount in ((note.applied_to, -note.amount), (invoice, note.amount)):
            if each:
                each.credited += amount
                each.changed_on = today
        note.applied_to, note.changed_on = invoice, today
