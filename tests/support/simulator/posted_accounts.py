"""Accounts that learn of payments, set-offs and write-offs only from the book's postings."""

from collections import Counter, defaultdict
from decimal import Decimal

from tests.support.simulator.accounting import Accounting, ExportRow
from tests.support.simulator.bank import DECIMALS


def debit_of(line):
    amount = Decimal(line["debit"] or 0) - Decimal(line["credit"] or 0)
    return int(amount.scaleb(DECIMALS[line["currency"]]))


class PostedAccounts(Accounting):
    """`lines` are those that have been posted, and `balances` what they add up to.

    A balance is of a party, an account and a currency. The accounts use no credit note themselves.
    """

    def __init__(self, style, luck):
        super().__init__(style, luck)
        self.lines, self.balances, self.repeats = {}, Counter(), 0
        self._used, self._used_on, self._last_invoice = Counter(), defaultdict(Counter), None

    @property
    def last_event(self):
        return max((int(line["event"][1:]) for line in self.lines.values()), default=0)

    def settle(self, kind, shares, today):
        """It is true from now on, but not known to them."""
        for invoice, amount in shares:
            invoice.settled += amount
            self.unchecked.add(invoice)

    def correct(self, invoice, amount, today):
        """A decided amount is theirs to enter."""
        self.settle("write-off", [(invoice, amount)], today)
        invoice.posted.update(payables=amount, receivables=amount)
        invoice.changed_on = today

    def post(self, lines, today):
        """Post each line once. One that comes again must be as it was."""
        entries = Counter()
        for line in lines:
            party, line = line["party"].split()[0], {**line, "party": ""}
            if line["line"] in self.lines:
                assert self.lines[line["line"]] == line, f"{line} was {self.lines[line['line']]}"
                self.repeats += 1
                continue
            self.lines[line["line"]], amount = line, debit_of(line)
            entries[party, line["event"], line["date"], line["currency"]] += amount
            self.balances[party, line["account"], line["currency"]] += amount
            if line["account"] in ("payables", "receivables"):
                self._post_item(party, line, amount, today)
        assert not any(entries.values()), f"these entries do not balance: {+entries} {-entries}"

    def _post_item(self, party, line, debit, today):
        side, other = line["account"], line["counterparty"].split()[0]
        parties, less = ((party, other), debit) if side == "payables" else ((other, party), -debit)
        if line["invoice"].startswith("CN-"):
            note = self.notes[int(line["invoice"][3:].rstrip("#")) - 1]
            note.changed_on = today
            self._used[side, note] -= less
            self._used_on[side, note][self._last_invoice] -= less
        else:
            self._last_invoice = self.find((*parties, line["currency"]), line["invoice"])
            self._last_invoice.posted[side] += less
            self._last_invoice.changed_on = today

    def _use(self, note, today):
        """The postings say where a note goes."""

    def _note_rows(self, side, recent):
        for note in self.notes:
            left, is_open = note.amount - self._used[side, note], self._style.amounts == "open"
            is_needed = not is_open and any(x.shown(side) > 0 for x in +self._used_on[side, note])
            if left or is_needed or note.changed_on > recent:
                yield ExportRow(note.number, note.pair, -left if is_open else -note.amount)
