"""A book in memory, for short stories about banks and names. Amounts are in euros."""

import datetime as dt
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from itertools import count

from schwifty import IBAN

from graphops.bank import read_bank_report
from graphops.bank.accounts import Account, Accounts
from graphops.bookkeeping import (
    cancellation,
    cash,
    confirmation,
    drafts,
    merging,
    release,
    resolution,
    reversal,
    review,
)
from graphops.bookkeeping.audit import audit
from graphops.bookkeeping.banking.reconciliation import reconcile
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.changes import TABLES
from graphops.bookkeeping.exports.loading import load_rows
from graphops.bookkeeping.instructions import Destination
from graphops.bookkeeping.paid_before import Past
from graphops.bookkeeping.records import PlannedPayment, PlanRecord, Row, RunState, Terms
from graphops.bookkeeping.reported import Made, Request
from tests.support import bank_reports

MON, TUE, WED, THU, FRI = (dt.date(2030, 3, day) for day in range(4, 9))


def iban(number):
    return str(IBAN.generate("DE", "37040044", str(7000 + number)))


def minor(amount):
    return int(Decimal(amount) * 100)


class Office:
    """Every event is audited. Bank files count as collected as soon as they are written."""

    def __init__(self, folder, parties=("Ash", "Birch", "Cedar", "Dale")):
        self.ibans = {party: iban(number) for number, party in enumerate(parties)}
        self.book, self.notes = Book("office", decimals={"EUR": 2}), ""
        self._folder, self._plans, self._entries, self._files = folder, {}, [], count()

    def copy(self):
        other = Office(self._folder)
        vars(other).update(vars(self), _entries=list(self._entries), _plans=dict(self._plans))
        return other

    @contextmanager
    def event(self, kind):
        book = replace(self.book, **{table: dict(getattr(self.book, table)) for table in TABLES})
        book.begin(kind, "tester")
        yield book
        review.review(book)
        self._entries += book.entries
        assert not audit(book, self._entries)
        book.events[book.event.number] = book.event
        book.version += 1
        book.parties = book.parties | {entity for entity, _ in book.accounts}
        book.parties |= {name for invoice in book.invoices.values() for name in invoice.pair[:2]}
        self.book, self.notes = book, "\n".join(note.text for note in book.notes)

    def export(self, *rows, is_open=False, as_of=None, replace=False, aliases=None, **options):
        """Rows are `number debtor creditor amount`, and may add a due date. `-` is no number."""
        listed = []
        for place, row in enumerate(rows):
            number, *parties, amount = (fields := row.split())[:4]
            parties = [(aliases or {}).get(name, name) for name in parties]
            terms = Terms(dt.date.fromisoformat(fields[4]) if fields[4:] else None)
            name, number = (f"L{parties}", "") if number == "-" else (f"row {place}", number)
            listed.append(Row(name, *parties, "EUR", minor(amount), number, terms, is_open, as_of))
        with self.event("load") as book:
            merging.merge_aliases(book, aliases or {})
            load_rows(book, listed, replace=replace, **options)

    def balances(self, as_of=None, **amounts):
        rows = [cash.Balance(name, "EUR", minor(x), as_of=as_of) for name, x in amounts.items()]
        with self.event("load") as book:
            cash.load_balances(book, rows, replace=False, restate=False, today=None)

    def plan(self, day=TUE, set_offs=()):
        """Plan every payable invoice for that day, as far as its debtor's cash goes."""
        book, shares = self.book, {}
        funds, set_off = cash.cash_for_planning(book, day)[0], dict(set_offs)
        for name, invoice in sorted(book.invoices.items()):
            amount = invoice.payable_minor - minor(set_off.get(name, 0))
            if book.has_cash:
                amount = min(amount, funds[invoice.debtor, "EUR"])
            if amount > 0 and name not in book.held_invoices():
                funds[invoice.debtor, "EUR"] -= amount
                shares.setdefault(invoice.pair, []).append((name, amount))
        payments = [
            PlannedPayment(1, *pair, sum(amount for _, amount in parts), tuple(parts))
            for pair, parts in shares.items()
        ]
        assumed = {(payment.debtor, "EUR"): 10**9 for payment in payments}
        rows = tuple((name, book.invoices[name].pair, minor(x)) for name, x in set_off.items())
        run_id = f"run-{len(self._plans)}"
        self._plans[run_id] = PlanRecord(run_id, day, (day,), rows, tuple(payments), assumed, {})
        runs = {name: run._replace(is_latest=False) for name, run in book.runs.items()}
        runs[run_id] = RunState(run_id, book.period, book.version, is_latest=True)
        self.book = replace(book, runs=runs)
        return self._plans[run_id]

    def release(self, plan):
        past = self._past()
        with self.event("release") as book:
            return release.release(book, plan, 1, self._destination(), lambda ids: past)

    def pay(self, day=TUE):
        """Plan and release. Returns what was sent."""
        return self.release(self.plan(day)).sent

    def write_drafts(self, plan):
        past = self._past()
        with self.event("draft") as book:
            return drafts.write_drafts(book, plan, self._destination(), lambda ids: past)

    def confirm(self, plan):
        with self.event("confirm") as book:
            confirmation.confirm(book, plan, Request(periods=[1]))

    def confirm_by_hand(self, plan, payment, day=TUE, reference="HAND-1"):
        """The payment is `debtor creditor amount`."""
        *parties, amount = payment.split()
        made = [Made(2, (*parties, "EUR"), minor(amount), 0, day, reference)]
        with self.event("confirm") as book:
            confirmation.confirm(book, plan, Request(payments=made, allow_unplanned=True))

    def pay_and_confirm(self, day=TUE):
        sent = self.release(plan := self.plan(day)).sent
        self.confirm(plan)
        return sent

    def cancel(self, sent):
        with self.event("cancel") as book:
            cancellation.cancel(book, [book.instructions[sent.id]])

    def came_back(self, sent, day):
        with self.event("reverse") as book:
            reversal.return_payment(book, *book.payments_of(sent.id), day, "The bank says so")

    def resolve(self, kind, decision="", amount=None):
        with self.event("resolve") as book:
            record = book.open_exceptions([kind])[0]
            resolution.resolve(book, record, decision, None if amount is None else minor(amount))

    def read(self, text):
        path = self._folder / f"report-{next(self._files)}"
        path.write_text(text)
        return read_bank_report(path)

    def reconcile(self, *reports, **options):
        """Texts, or reports that have been read."""
        read = [self.read(report) if isinstance(report, str) else report for report in reports]
        with self.event("reconcile") as book:
            return reconcile(book, read, self._destination().accounts, self._plans.get, **options)

    def statement(self, party, day, opening, *entries, write=bank_reports.camt053, **details):
        return write(bank_reports.Account(self.ibans[party], day, entries, str(opening), **details))

    def notice(self, party, day, *entries):
        return self.statement(party, day, 0, *entries, write=bank_reports.camt054)

    def status(self, sent):
        return self.book.instructions[sent.id].status

    @property
    def open(self):
        invoices = self.book.invoices.values()
        return {x.id: Decimal(x.open_minor) / 100 for x in invoices if x.open_minor}

    @property
    def cash(self):
        return {name: Decimal(x.cash_minor) / 100 for (name, _), x in self.book.accounts.items()}

    @property
    def exceptions(self):
        return sorted(record.kind for record in self.book.open_exceptions())

    @property
    def sent_in_all(self):
        """What has been released and has not failed."""
        live = (x for x in self.book.instructions.values() if x.status in ("released", "settled"))
        return Decimal(sum(sent.amount_minor for sent in live)) / 100

    def _destination(self):
        listed = {
            (party, ""): Account(party, number, "", "COBADEFFXXX", "Köln", "DE", True)
            for party, number in self.ibans.items()
        }
        return Destination(Accounts("accounts", listed), "09", "outbox")

    def _past(self):
        book, set_offs = self.book, Counter()
        for run in (run for run in book.runs.values() if run.set_off_confirmed):
            set_offs.update({name: amount for name, _, amount in self._plans[run.id].set_offs})
        return Past(list(book.instructions.values()), list(book.payments.values()), set_offs)


def debit(sent, day=TUE, **details):
    """The payment on its payer's account, under its id unless the details say otherwise."""
    return _entry(sent, -1, day, details)


def credit(sent, day=TUE, **details):
    """The payment on its payee's account."""
    return _entry(sent, 1, day, details)


def back(sent, day=WED, **details):
    """The payment's return on its payer's account."""
    return _entry(sent, 1, day, {"is_return": True, "reason": "AC04"} | details)


def rejection(sent, day=TUE, reason="AC01", text=""):
    payments = [(sent.id, "RJCT", reason, text)]
    return bank_reports.pain002(sent.message_id, day, "PART", [(sent.batch_id, "PART", payments)])


def _entry(sent, sign, day, details):
    whole = {"amount": sign * Decimal(sent.amount_minor) / 100, "end_to_end_id": sent.id}
    return bank_reports.Entry(day=day, **(whole | details))
