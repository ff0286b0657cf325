"""The group's accounting systems: what is truly owed, and the exports that show it late."""

import datetime as dt
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

_LISTED_WHEN_CLOSED = dt.timedelta(days=14)
_OWN_PREFIX = "BILL-"


@dataclass(eq=False)
class Invoice:
    """`settled` is what was truly paid or set off, and `posted` what each side has of that.

    The debtor's accounts have the invoice from `received_on`, and each amount in `postings`.
    `unadvised` are the parts of `settled` that came with no advice, which the accounts may move.
    """

    number: str
    pair: tuple
    amount: int
    due: dt.date
    changed_on: dt.date
    received_on: dt.date
    hold: bool = False
    settled: int = 0
    credited: int = 0
    posted: Counter = field(default_factory=Counter, repr=False)
    postings: list = field(default_factory=list, repr=False)
    unadvised: list = field(default_factory=list)

    @property
    def owed(self):
        return self.amount - self.settled - self.credited

    def shown(self, side):
        return self.amount - self.posted[side] - self.credited


@dataclass(eq=False)
class CreditNote:
    """It belongs to its pair. The accounts apply it whole, to any invoice that has room."""

    number: str
    pair: tuple
    amount: int
    changed_on: dt.date
    applied_to: Invoice | None = None


class ExportRow(NamedTuple):
    """Where a debtor gives an invoice its own `number`, the creditor's is the `reference`."""

    number: str
    pair: tuple
    amount: int
    due: dt.date | None = None
    hold: bool = False
    reference: str = ""
    is_payment: bool = False


class Export(NamedTuple):
    """In a two-sided one, `rows` are the payables. Its `receivables` are None if they are lost."""

    rows: list
    is_open_amount: bool
    as_of: dt.date | None
    replaces: bool
    is_two_sided: bool = False
    receivables: list | None = None

    def renamed(self, names):
        def rows_of(side):
            if not (side and names):
                return side
            return [row._replace(pair=tuple(names.get(x, x) for x in row.pair)) for row in side]

        return self._replace(rows=rows_of(self.rows), receivables=rows_of(self.receivables))


class Accounting:
    """`names` has the name under which a renamed party is exported.

    The `unchecked` invoices have been settled on since the last check.
    """

    def __init__(self, style, luck):
        self.invoices, self.notes, self.by_pair, self.names = {}, [], defaultdict(list), {}
        self.unchecked = set()
        self._style, self._luck, self._issued = style, luck, Counter()
        self._sides = ("payables", "receivables") if style.is_two_sided else ("payables",)
        kinds = "payment", "set-off", "write-off"
        self._unposted = {(side, kind): deque() for side in self._sides for kind in kinds}

    def find(self, pair, number):
        """The invoice under either side's number."""
        return self.invoices[pair, number.removeprefix(_OWN_PREFIX).partition("/")[0]]

    def issue(self, pair, amount, today):
        """Each creditor counts its own invoices, so numbers recur across the group."""
        self._issued[pair[1]] += 1
        number = str(1000 + self._issued[pair[1]])
        due = today + dt.timedelta(self._luck.draw.randint(0, 30))
        received_on = today + dt.timedelta(self._luck.lag() if self._style.is_two_sided else 0)
        invoice = Invoice(number, pair, amount, due, today, received_on, self._luck.mishap(0.05))
        self.invoices[pair, number] = invoice
        self.by_pair[pair].append(invoice)

    def credit(self, pair, amount, today):
        self.notes.append(CreditNote(f"CN-{len(self.notes) + 1}", pair, amount, today))

    def settle(self, kind, shares, today):
        """So much of these invoices is paid or set off. A return is a negative payment."""
        for invoice, amount in shares:
            invoice.settled += amount
            self.unchecked.add(invoice)
        for side in self._sides:
            # A dated export promises every payment up to its day.
            lag = 0 if kind == "payment" and self._style.is_dated else self._luck.lag()
            # A write-off may wait for the month's end.
            lag += 30 * (kind == "write-off" and self._luck.chance(0.3))
            self._unposted[side, kind].append((today + dt.timedelta(lag), shares))
        for invoice, _ in shares:
            while invoice.settled > invoice.amount and invoice.unadvised:
                self._move_unadvised(invoice, today)

    def correct(self, invoice, amount, today):
        """A person has decided that the invoice is for so much less."""
        self.settle("write-off", [(invoice, amount)], today)

    def _move_unadvised(self, invoice, today):
        """The invoice was paid by name, so the money with no advice was for others."""
        amount = left = invoice.unadvised.pop()
        changes = Counter({invoice: -amount})
        invoices = sorted(self.by_pair[invoice.pair], key=lambda x: (x is not invoice, x.due))
        # It takes the place of a credit note only if nothing else is open.
        for keeps_note, other in product((True, False), invoices):
            room = other.amount - other.settled - changes[other] - other.credited * keeps_note
            if (share := min(left, room)) > 0:
                changes[other] += share
                left -= share
        assert not left, f"paid more than it owes: {left} of {invoice.pair}"
        changes[invoice] += amount
        for other, share in (+changes).items():
            other.unadvised.append(share)
        self.settle("payment", [(invoice, -amount), *(+changes).items()], today)

    def work(self, today):
        """Post each kind oldest first, apply credit notes, and lift holds."""
        for (side, kind), queue in self._unposted.items():
            while queue and queue[0][0] <= today:
                for invoice, amount in queue.popleft()[1]:
                    invoice.posted[side] += amount
                    invoice.changed_on = today
                    if side == "payables" and kind != "write-off":
                        self._keep_posting(invoice, amount)
        for note in self.notes:
            if note.applied_to and self._room(note.applied_to) < 0:
                # The invoice was paid without the note, which is free again.
                self.free(note, today)
            elif not note.applied_to and self._luck.chance(0.3):
                self._use(note, today)
        for invoice in self.invoices.values():
            if invoice.hold and self._luck.chance(0.1):
                invoice.hold, invoice.changed_on = False, today

    def free(self, note, today):
        """Take the note off its invoice, so that the next export lists it as open."""
        self._apply(note, None, today)

    def place_unadvised(self, pair, amount, blocked):
        """The invoices that money with no advice pays: the oldest, or any that a clerk picks.

        What a payment run has `blocked` of each is left to that run.
        """
        shares, invoices = [], sorted(self.by_pair[pair], key=lambda x: (x.hold, x.due, x.number))
        if self._luck.chance(0.5):
            self._luck.draw.shuffle(invoices)
        for invoice in invoices:
            if (share := min(amount, invoice.owed - blocked[invoice])) > 0:
                invoice.unadvised.append(share)
                shares.append((invoice, share))
                amount -= share
        return shares

    def shows_unadvised(self, pair):
        """Whether an export of today shows which of the pair's invoices such money has paid."""
        waiting = (shares for queue in self._unposted.values() for _, shares in queue)
        is_late = any(x.pair == pair and x.unadvised for shares in waiting for x, _ in shares)
        return self._style.amounts == "open" and not is_late

    def notes_behind_write_offs(self):
        """The notes on an invoice whose write-off is still to be posted, by one side at least."""
        queues = (queue for (_, kind), queue in self._unposted.items() if kind == "write-off")
        waiting = {invoice for queue in queues for _, shares in queue for invoice, _ in shares}
        return [note for note in self.notes if note.applied_to in waiting]

    def sides_differ(self, pair, today):
        return any(
            invoice.received_on > today or len(set(map(invoice.shown, self._sides))) > 1
            for invoice in self.by_pair[pair]
        )

    def export(self, today, *, may_lose_a_side=False):
        style, payables = self._style, self._rows("payables", today)
        kind = style.amounts == "open", today if style.is_dated else None, style.replaces
        if not style.is_two_sided:
            return Export(payables, *kind).renamed(self.names)
        if style.has_payment_lines:
            payables = [line for row in payables for line in self._uncleared(row)]
        for place, row in enumerate(payables):
            if row.due:
                own = f"{_OWN_PREFIX}{row.number}/{row.pair[1][0]}"
                payables[place] = row._replace(number=own, reference=row.number)
        is_lost = may_lose_a_side and self._luck.mishap(0.05)
        receivables = None if is_lost else self._rows("receivables", today)
        return Export(payables, *kind, True, receivables).renamed(self.names)

    def _rows(self, side, today):
        """What is open. An export that does not replace also lists what was closed lately."""
        is_open, rows = self._style.amounts == "open", []
        recent = dt.date.max if self._style.replaces else today - _LISTED_WHEN_CLOSED
        for invoice in self.invoices.values():
            shown = invoice.shown(side)
            is_known = side == "receivables" or invoice.received_on <= today
            if is_known and (shown > 0 or invoice.changed_on > recent):
                amount = max(shown, 0) if is_open else invoice.amount
                rows.append(
                    ExportRow(invoice.number, invoice.pair, amount, invoice.due, invoice.hold)
                )
        return [*rows, *self._note_rows(side, recent)]

    def _note_rows(self, side, recent):
        is_open = self._style.amounts == "open"
        for note in self.notes:
            # Among full amounts, a note stays for as long as the invoice that it reduces.
            is_used = bool(note.applied_to) and (is_open or note.applied_to.shown(side) <= 0)
            if not is_used or note.changed_on > recent:
                amount = 0 if is_used and is_open else -note.amount
                yield ExportRow(note.number, note.pair, amount)

    def _uncleared(self, row):
        """An open invoice in full, and a line for each payment that is not cleared against it."""
        postings = self.invoices[row.pair, row.number].postings if row.amount > 0 else []
        amounts = {f"{row.pair[1][0]}{row.number}-{place}": x for place, x in enumerate(postings)}
        lines = [ExportRow(name, row.pair, -x, is_payment=True) for name, x in amounts.items() if x]
        return [row._replace(amount=row.amount + sum(postings)), *lines]

    @staticmethod
    def _keep_posting(invoice, amount):
        """A return clears the line of its payment."""
        if amount < 0:
            invoice.postings[invoice.postings.index(-amount)] = 0
        else:
            invoice.postings.append(amount)

    def _room(self, invoice):
        return min(map(invoice.shown, self._sides))

    def _use(self, note, today):
        known = (invoice for invoice in self.by_pair[note.pair] if invoice.received_on <= today)
        if fitting := [invoice for invoice in known if self._room(invoice) >= note.amount]:
            oldest = min(fitting, key=lambda invoice: (invoice.hold, invoice.due))
            other = self._luck.mishap(0.3) and self._luck.draw.choice(fitting)
            self._apply(note, other or oldest, today)

    @staticmethod
    def _apply(note, invoice, today):
        for changed, amount in ((note.applied_to, -note.amount), (invoice, note.amount)):
            if changed:
                changed.credited += amount
                changed.changed_on = today
        note.applied_to, note.changed_on = invoice, today
