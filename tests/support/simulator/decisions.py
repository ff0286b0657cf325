"""Deciding exceptions from the model's truth, as a person would after asking bank and accounts."""

from itertools import combinations

from tests.support.simulator import checks
from tests.support.simulator.world import true_pair

# Who is who and what became of each payment come first, since amounts follow from them.
_ORDER = ("respelling", "bank-entry", "other-payment")
# These are judged by the pair's total, which must be right in all else.
_LAST = ("misposted", "credit-note")


def _turn(record):
    place = _ORDER.index(record.kind) if record.kind in _ORDER else len(_ORDER)
    return place, record.kind in _LAST, record.kind, record.subject


def _is_lag(record):
    return record.kind.startswith("export-")


class Decisions:
    """`tell` gives the book a transfer's status by hand."""

    def __init__(self, desk, tell):
        self._desk, self._world, self._tell = desk, desk.world, tell
        self._rules = {
            "respelling": self._compare_parties,
            "bank-entry": self._ask_bank,
            "other-payment": self._ask_sender,
            "possible-duplicate": self._ask_if_paid,
            "credit-note": self._ask_about_note,
            "misposted": self._ask_about_posting,
            "overpaid": self._return_excess,
            "export-changed": self._give_amount,
            **dict.fromkeys(("amount", "reopened", "late-report"), self._give_amount),
            **dict.fromkeys(("overcommitted", "failed-pay-in", "repeated-failure"), self._go_on),
        }

    def decide_all(self):
        """Returns whether there was anything to decide."""
        for decided in range(100):
            # Where the two sides differ, one of them lags, and its next exports will show that.
            records = [x for x in self._desk.questions() if x.kind in self._rules or not _is_lag(x)]
            if self._desk.split:
                # The statements are read again once the names are merged.
                records = [record for record in records if record.kind != "missing-statement"]
            if decided:
                # Whether money counts twice shows only in an export that is as new as the rest.
                records = [record for record in records if record.kind not in _LAST]
            if not records:
                return decided > 0
            self.decide(min(records, key=_turn))
        raise AssertionError(f"decisions do not end these: {records}")

    def decide(self, record):
        assert record.kind in self._rules, f"unlike the model: {record}"
        self._desk.decided.append(record)
        self._rules[record.kind](record, (record.debtor, record.creditor, record.currency))

    def _go_on(self, record, pair):
        self._desk.do("resolve", record)

    def _compare_parties(self, record, pair):
        is_same = true_pair(pair) == true_pair(self._desk.book.invoices[record.holds[0]].pair)
        self._desk.do("resolve", record, "same" if is_same else "new")

    def _ask_bank(self, record, pair):
        for transfer in filter(None, map(self._world.bank.transfers.get, record.instructions)):
            if transfer.status != "pending":
                self._tell(transfer, transfer.status)
        if self._desk.book.exceptions[record.id].status == "open":
            self._desk.do("resolve", record)

    def _ask_sender(self, record, pair):
        name = self._desk.book.other_payments[record.subject].sender_id
        self._desk.do("resolve", record, "paid" if self._world.advice.get(name) else "pay")

    def _ask_if_paid(self, record, pair):
        ((invoice, _),) = self._desk.shares([(record.subject, 0)])
        is_copy = len(record.holds) > 1
        is_owed = (
            not is_copy and self._desk.book.invoices[record.subject].open_minor <= invoice.owed
        )
        self._desk.do("resolve", record, "pay" if is_owed else "paid")

    def _give_amount(self, record, pair):
        world, book = self._world, self._desk.book
        name = record.invoice or record.subject
        ((invoice, _),) = self._desk.shares([(name, 0)])
        amount = invoice.amount - invoice.settled - checks.credited(book)[name]
        if not world.accounting.shows_unadvised(pair):
            # Until an export shows where money with no advice went, it stays where the book has it.
            amount += sum(invoice.unadvised) - checks.unadvised(world, book)[name]
        for note in [note for note in world.accounting.notes if note.applied_to is invoice]:
            known = book.credits.get((note.pair, note.number))
            counted = sum(dict(known.applied).values()) + known.left_minor if known else 0
            if note.amount - counted > max(amount - book.sent_for(book.invoices[name]), 0):
                world.accounting.free(note, world.today)
            else:
                amount -= note.amount - counted
        self._desk.do("resolve", record, amount=max(amount, 0))

    def _return_excess(self, record, pair):
        world = self._world
        assert world.overpaid[pair] >= record.amount_minor, f"unlike the model: {record}"
        # Exports that show what is open would take a credit off the next invoice again.
        if world.style.amounts == "full" and not world.style.replaces:
            self._desk.do("resolve", record, "credit")
        else:
            world.refund(pair, record.amount_minor)
            self._desk.do("resolve", record, "refunded")

    def _ask_about_posting(self, record, pair):
        self._desk.do("resolve", record, "same" if self._counts_twice(record, pair) else "book")

    def _ask_about_note(self, record, pair):
        self._desk.do("resolve", record, "export" if self._counts_twice(record, pair) else "book")

    def _counts_twice(self, record, pair):
        """Whether it is among the fewest of the pair's questions that make up what is lacking."""
        book = self._desk.book
        lacking = self._world.debts()[pair] - checks.book_debts(book)[pair]
        asked = [
            x for x in book.open_exceptions(_LAST) if (x.debtor, x.creditor, x.currency) == pair
        ]
        for size in range(min(len(asked), 4) + 1):
            for chosen in combinations(asked, size):
                if sum(x.amount_minor for x in chosen) == lacking:
                    return record in chosen
        return lacking >= (record.amount_minor if record.kind == "misposted" else 1)
