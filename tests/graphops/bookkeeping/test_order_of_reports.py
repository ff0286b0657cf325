"""The same bank reports, in any order and any split into commands, must give the same book."""

import datetime as dt
import random
from collections import defaultdict
from decimal import Decimal
from functools import partial

import pytest

from tests.support.bank_reports import Entry, camt053, camt054, mt940, pain002
from tests.support.office import MON, TUE, Office, back, credit, debit, rejection

DAYS = [TUE + dt.timedelta(days=days) for days in range(4)]
FORMS = (camt053, camt053, mt940, partial(mt940, short_ids=True))
FATES = (
    *("paid", "paid", "paid", "silent", "rejected", "returned", "rebooked", "recalled"),
    *("twice", "less a fee", "no id", "returned with no id", "charged", "contradicted"),
)


class Reports:
    """What one bank makes of some payments. Amounts repeat, so that entries are ambiguous."""

    def __init__(self, office, draw):
        self.texts, self._lines = [], defaultdict(list)
        self._office, self._draw = office, draw

    def tell_batch(self, batch):
        draw = self._draw
        if len(batch) == 1 or draw.random() < 0.6:
            for sent in batch:
                self._tell(sent, draw.choice(FATES))
            return
        failed, is_gross = [sent for sent in batch if draw.random() < 0.3], draw.random() < 0.5
        debited = [sent for sent in batch if is_gross or sent not in failed]
        self.texts += map(rejection, failed)
        self._lines[batch[0].debtor] += [back(sent, TUE) for sent in failed if is_gross]
        if total := Decimal(sum(sent.amount_minor for sent in debited)) / 100:
            lump = Entry(-total, TUE, batch_id=batch[0].batch_id, count=len(debited))
            self._lines[batch[0].debtor].append(lump)

    def _tell(self, sent, fate):
        ibans, later = self._office.ibans, self._draw.choice(DAYS[1:])
        payee = {"other_account": ibans[sent.creditor]}
        unnamed, paid = payee | {"end_to_end_id": ""}, debit(sent, **payee)
        self._lines[sent.debtor] += {
            "silent": [],
            "rejected": [],
            "contradicted": [],
            "returned": [paid, back(sent, later)],
            "rebooked": [paid, back(sent, later), debit(sent, later)],
            "recalled": [paid, paid, back(sent, later)],
            "twice": [paid, debit(sent, later)],
            "less a fee": [paid, back(sent, later, amount=-paid.amount - 7, **unnamed)],
            "no id": [debit(sent, **unnamed)],
            "returned with no id": [paid, back(sent, later, **unnamed)],
            "charged": [paid, debit(sent, amount="-0.50")],
        }.get(fate, [paid])
        if fate in ("rejected", "contradicted"):
            self.texts.append(rejection(sent))
        elif self._draw.random() < 0.3:
            self.texts.append(pain002(sent.message_id, TUE, "ACCP"))
        if fate not in ("silent", "rejected") and self._draw.random() < 0.6:
            self._lines[sent.creditor].append(credit(sent, other_account=ibans[sent.debtor]))
            if fate.startswith("returned"):
                self._lines[sent.creditor].append(debit(sent, later, is_return=True))
        if self._draw.random() < 0.15:
            self._lines[sent.debtor].append(debit(sent, later, end_to_end_id="ERP-9", **payee))

    def write_statements(self):
        draw, office = self._draw, self._office
        for party, lines in sorted(self._lines.items()):
            lines = [
                Entry(**(vars(line) | {"bank_reference": f"R{place}"}))
                for place, line in enumerate(lines)
            ]
            balance, write = Decimal(1000), draw.choice(FORMS)
            for day in DAYS[: draw.randint(1, len(DAYS))]:
                of_day = [line for line in lines if line.day == day]
                if draw.random() < 0.85:
                    self.texts.append(office.statement(party, day, balance, *of_day, write=write))
                balance += sum(Decimal(line.amount) for line in of_day)
            for line in (line for line in lines if draw.random() < 0.3):
                self.texts.append(office.statement(party, line.day, 0, line, write=camt054))


def outcome(office):
    book = office.book
    return {
        "statuses": {name: sent.status for name, sent in book.instructions.items()},
        "open": {name: (x.open_minor, x.in_flight_minor) for name, x in book.invoices.items()},
        "cash": office.cash,
        "exceptions": sorted((x.kind, x.subject, x.holds) for x in book.open_exceptions()),
    }


def check_seed(folder, seed, orders):
    draw, office = random.Random(seed), Office(folder)
    office.balances(MON, **dict.fromkeys(office.ibans, 1000))
    pairs = [(a, b) for a in office.ibans for b in office.ibans if a != b and draw.random() < 0.5]
    office.export(*(f"{a}-{b} {a} {b} {draw.choice([40, 60, 100, 100])}" for a, b in pairs))
    batches, reports = defaultdict(list), Reports(office, draw)
    for sent in office.pay():
        batches[sent.batch_id].append(sent)
    for batch in batches.values():
        reports.tell_batch(batch)
    reports.write_statements()
    read = [office.read(text) for text in reports.texts]
    together = office.copy()
    together.reconcile(*read)
    for _ in range(orders):
        other, waiting = office.copy(), [*read, *draw.sample(read, len(read) // 4)]
        draw.shuffle(waiting)
        while waiting:
            size = draw.choice([1, 1, 1, 2, 5])
            other.reconcile(*waiting[:size])
            waiting = waiting[size:]
        assert outcome(other) == outcome(together), f"seed {seed}"
    return set(outcome(together)["statuses"].values()) | set(together.exceptions)


def test_any_order_and_split_of_the_reports_gives_the_same_book(tmp_path):
    seen = set().union(*(check_seed(tmp_path, seed, orders=3) for seed in range(60)))
    assert seen >= {
        "released",
        "settled",
        "returned",
        "rejected",
        "bank-entry",
        "missing-statement",
    }


@pytest.mark.slow
def test_any_order_of_the_reports_on_many_seeds(tmp_path):
    for seed in range(60, 1000):
        check_seed(tmp_path, seed, orders=4)
