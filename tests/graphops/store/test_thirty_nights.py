"""A month of operation against a tally that knows nothing of the store's arithmetic."""

import datetime as dt
import random
from collections import Counter
from contextlib import suppress

import pandas as pd

from graphops.errors import InputError
from graphops.ledger import make_ledger
from graphops.store import confirm, load_ledger, prune_runs
from tests.support.books import POLICY, run_book, tuples
from tests.support.builders import MONDAY

PARTIES = "ABCDEFG"
DECIMALS = {"EUR": 2, "JPY": 0}
CASH = "MATCH (e:Entity {book: $book})-[h:HOLDS]->(c) RETURN e.id, c.code, h.cash_minor"
DEBTS = """
MATCH (d:Entity {book: $book})-[o:OWES]->(c) RETURN d.id, c.id, o.currency, sum(o.open_minor)
"""
SET_OFFS = """
MATCH (d)-[s:SETS_OFF {run_id: $run}]->(c) RETURN d.id, c.id, s.currency, sum(s.amount_minor)
"""
DUE = """
MATCH (d)-[p:PAYS {run_id: $run, period: 1}]->(c) RETURN d.id, c.id, p.currency, p.amount_minor
"""
OUT_OF_RANGE = """
MATCH (:Entity {book: $book})-[o:OWES]->() WHERE NOT 0 <= o.open_minor <= o.amount_minor RETURN o.id
"""


class Tally:
    """Only invoices and deposits change `worth`: neither set-off nor payment may."""

    def __init__(self):
        self.cash, self.debts, self.worth = Counter(), Counter(), Counter()

    def invoice(self, debtor, creditor, currency, amount):
        self.debts[debtor, creditor, currency] += amount
        self.worth[debtor, currency] -= amount
        self.worth[creditor, currency] += amount

    def deposit(self, entity, currency, amount):
        self.cash[entity, currency] += amount
        self.worth[entity, currency] += amount

    def pay(self, debtor, creditor, currency, amount):
        self.debts[debtor, creditor, currency] -= amount
        self.cash[debtor, currency] -= amount
        self.cash[creditor, currency] += amount


def tonights_file(draw, night, tally):
    invoices, balances = [], []
    for number in range(draw.randint(2, 8)):
        row = (*draw.sample(PARTIES, 2), draw.choice(list(DECIMALS)), draw.randint(1, 99_999))
        tally.invoice(*row)
        due = MONDAY + dt.timedelta(days=draw.randint(0, 60))
        invoices.append((f"{night}-{number}", *row, due, draw.random() < 0.05))
    for entity in draw.sample(PARTIES, 2):
        currency = draw.choice(list(DECIMALS))
        tally.deposit(entity, currency, draw.randint(1, 60_000))
        balances.append((entity, currency, tally.cash[entity, currency]))
    columns = ["id", "debtor", "creditor", "currency", "amount_minor", "due_date", "hold"]
    return make_ledger(
        pd.DataFrame(invoices, columns=columns),
        pd.DataFrame(balances, columns=["entity", "currency", "cash_minor"]),
        decimals=DECIMALS,
    )


def what_the_bank_made(draw, night, due, events):
    rows = []
    for debtor, creditor, currency, planned in due:
        amount = draw.choice([0, draw.randint(0, planned), planned, planned])
        events["missed" if not amount else "partial" if amount < planned else "full"] += 1
        reference = draw.choice(["", f"ref-{night}"])
        rows.append((debtor, creditor, currency, amount, reference))
    table = pd.DataFrame(
        rows, columns=["debtor", "creditor", "currency", "amount_minor", "reference"]
    )
    return table.assign(period=1, row=table.index + 2)


def assert_books_agree(store, book, tally):
    cash = Counter({row[:2]: row[2] for row in tuples(store, CASH, book=book)})
    debts = Counter({row[:3]: row[3] for row in tuples(store, DEBTS, book=book)})
    worth = cash.copy()
    for (debtor, creditor, currency), amount in debts.items():
        worth[debtor, currency] -= amount
        worth[creditor, currency] += amount
    assert (worth, cash, debts) == (tally.worth, tally.cash, tally.debts)
    assert not store.read(OUT_OF_RANGE, book=book)


def test_thirty_nights_keep_every_net_worth_to_the_minor_unit(store, book):
    draw, tally, events = random.Random(30), Tally(), Counter()
    files, confirmations = [], []
    for night in range(30):
        if night % 5 != 4:
            files.append(tonights_file(draw, night, tally))
            load_ledger(store, book, files[-1])
        if night % 4 == 3:
            old = draw.choice(files).liabilities
            assert not load_ledger(store, book, make_ledger(old, decimals=DECIMALS)).updated
        start = pd.bdate_range(MONDAY, periods=night + 1)[-1].date()
        run = run_book(store, book, POLICY.model_copy(update={"start_date": start}))
        if night % 11 == 10:
            continue
        due = sorted(tuples(store, DUE, run=run.id))
        how = {"by": "test", "periods": [1]}
        if night % 3 and due:
            how["payments"] = what_the_bank_made(draw, night, due, events)
            due = how["payments"].iloc[:, :4].values.tolist()
        events["set off"] += confirm(store, run, **how).set_offs
        for *pair, amount in tuples(store, SET_OFFS, run=run.id):
            tally.debts[tuple(pair)] -= amount
        for payment in due:
            tally.pay(*payment)
        confirmations.append((run, how))
        repeated, how = draw.choice(confirmations[-3:])
        # A run that was pruned refuses the repeat, and any other must ignore it.
        with suppress(InputError):
            events["repeated"] += confirm(store, repeated, **how).repeats
        if night % 10 == 9:
            prune_runs(store, book, keep=2)
        assert_books_agree(store, book, tally)
    assert min(events[kind] for kind in ("missed", "partial", "full", "repeated", "set off")) >= 5
