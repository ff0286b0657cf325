"""The driver of the ledger logic alone. `OnNeo4j` has the same methods."""

from collections import Counter, defaultdict
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import partial

from graphops.bank import outbox, read_bank_report
from graphops.bank.accounts import Account, Accounts
from graphops.bookkeeping import (
    cancellation,
    cash,
    confirmation,
    drafts,
    release,
    resolution,
    reversal,
    review,
)
from graphops.bookkeeping.audit import audit
from graphops.bookkeeping.banking.reconciliation import reconcile
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exports.loading import load_rows
from graphops.bookkeeping.instructions import Destination
from graphops.bookkeeping.paid_before import Past
from graphops.bookkeeping.records import Row, RunState, Terms
from graphops.bookkeeping.reported import Made, Request
from tests.support.simulator import planner
from tests.support.simulator.bank import DECIMALS
from tests.support.simulator.world import IBANS, PARTIES

ACCOUNTS = Accounts(
    "accounts",
    {
        (party, ""): Account(party, iban, "", "COBADEFFXXX", "Köln", "DE", True)
        for party, iban in IBANS.items()
    },
)


def _leave_out_closed(book):
    """As the store does, give the event a closed invoice only if it asks for it."""
    named, closed = book.invoices_in_question(), []
    for each in list(book.invoices.values()):
        is_closed = each.is_withdrawn or (each.amount_minor and not each.open_minor)
        if is_closed and each.id not in named:
            closed.append(book.invoices.pop(each.id))

    def find(search):
        pairs, after = set(search.pairs), search.after
        if not search.names and not after:
            return [each for each in closed if each.pair in pairs] if pairs else []
        return [
            each
            for each in closed
            if any(name in search.names for name in (each.id.partition("#")[0], *each.numbers))
            or (after and each.as_of and each.as_of > after)
        ]

    book.find_closed = find


class InMemory:
    """Bank files go to `folder/pain001`."""

    def __init__(self, folder):
        self.folder, self._plans, self._findings = folder, {}, []
        self._entries = defaultdict(list)
        self._book = Book("simulated", decimals=dict(DECIMALS), parties=set(PARTIES))
        checks = partial(outbox.is_free, folder), partial(outbox.is_waiting, folder)
        self._to = Destination(ACCOUNTS, "09", str(folder), *checks)

    def read(self):
        """The whole book, and what its audit finds."""
        return self._book, self._findings

    def open_day(self, today):
        with self._changing("night") as book:
            drafts.release_due_drafts(book, today, self._plans.get)

    def load(self, export):
        kind = export.is_open_amount, export.as_of
        rows = [
            Row(f"row {place}", *x.pair, x.amount, x.number, Terms(x.due, x.hold), *kind)
            for place, x in enumerate(export.rows)
        ]
        with self._changing("load") as book:
            load_rows(book, rows, replace=export.replaces)

    def load_cash(self, day, balances):
        rows = [cash.Balance(*holder, amount, as_of=day) for holder, amount in balances.items()]
        with self._changing("load") as book:
            cash.load_balances(book, rows, replace=False, restate=False, today=None)

    def plan(self, today, start, has_centre=False):
        book, run_id = self._book, f"run-{len(self._plans) + 1}"
        self._plans[run_id] = planner.plan(book, run_id, start, has_centre)
        for run in [each for each in book.runs.values() if each.is_latest]:
            book.runs[run.id] = run._replace(is_latest=False)
        book.runs[run_id] = RunState(run_id, book.period, book.version, is_latest=True)
        return self._plans[run_id]

    def write_drafts(self, plan):
        """Returns the files, and leaves it to the caller to write them."""
        with self._changing("draft") as book:
            to = self._to._replace(is_free=lambda name, message_id: True)
            return drafts.write_drafts(book, plan, to, self._past)

    def release(self, plan, period):
        with self._changing("release") as book:
            done = release.release(book, plan, period, self._to, self._past)
        for file in done.files:
            (self.folder / "pain001" / file.name).write_bytes(file.content)

    def cancel(self, name):
        with self._changing("cancel") as book:
            for file in cancellation.cancel(book, [book.instructions[name]])[1]:
                if outbox.claim_file(self.folder, file.name, file.message_id) and file.content:
                    outbox.put_file(self.folder, file.name, file.content)

    def reconcile(self, paths):
        with self._changing("reconcile") as book:
            reconcile(book, list(map(read_bank_report, paths)), ACCOUNTS, self._plans.get)

    def confirm(self, plan, periods=(), rows=None, **flags):
        """`rows` are a pair, an amount, a period, a date and a reference."""
        made = rows and [Made(place, *row) for place, row in enumerate(rows, 2)]
        with self._changing("confirm") as book:
            confirmation.confirm(book, plan, Request(periods=periods, payments=made, **flags))

    def reverse(self, event):
        with self._changing("reverse") as book:
            reversal.reverse_event(book, book.events[event], self._plans.get)

    def return_payment(self, name, day):
        with self._changing("reverse") as book:
            if not book.reversal_of(book.payments[name]):
                reversal.return_payment(book, book.payments[name], day, "It came back")

    def resolve(self, record, decision="", amount=None):
        with self._changing("resolve") as book:
            resolution.resolve(book, record, decision, amount)

    def prune(self):
        """Plans in memory cost nothing to keep."""

    def _past(self, ids):
        """As the store's `read_past`, from the book as it was before the event."""
        book, set_offs = self._book, Counter()
        payments = [x for x in book.payments.values() if any(name in ids for name, _ in x.shares)]
        paid = {payment.instruction for payment in payments}
        instructions = [
            sent
            for sent in book.instructions.values()
            if sent.id in paid or any(name in ids for name, _ in sent.shares)
        ]
        for run in (run for run in book.runs.values() if run.set_off_confirmed):
            set_offs.update({x[0]: x[2] for x in self._plans[run.id].set_offs if x[0] in ids})
        return Past(instructions, payments, set_offs)

    @contextmanager
    def _changing(self, kind):
        """An event works on a copy, so that one which is refused leaves nothing behind."""
        tables = {
            name: dict(table)
            for name, table in vars(self._book).items()
            if name in Book.__dataclass_fields__ and isinstance(table, dict)
        }
        book = replace(self._book, **tables)
        book.begin(kind, "operator")
        if kind not in ("reverse", "resolve"):
            _leave_out_closed(book)
        yield book
        review.review(book)
        book.invoices, book.recalled = self._book.invoices | book.invoices, {}
        book.find_closed = None
        vars(book).pop("_ids_by_pair", None)
        kept = (getattr(self._book, name) == getattr(book, name) for name in (*tables, "modes"))
        if not book.entries and all(kept):
            return
        self._findings += self._audit(book)
        book.events[book.event.number] = book.event
        book.version += kind != "draft"
        self._book = book

    def _audit(self, book):
        """Audit what the event has changed or entered. The rest was right before, and still is."""
        before, subjects = self._book, {(each.of, each.subject) for each in book.entries}
        for entry in book.entries:
            self._entries[entry.of, entry.subject].append(entry)

        def changed(table):
            old = getattr(before, table)
            return {key: x for key, x in getattr(book, table).items() if old.get(key) is not x}

        subjects |= {("invoice", name) for name in changed("invoices")}
        subjects |= {("cash", party) for party, _ in changed("accounts")}
        for name, sent in changed("instructions").items():
            shares = sent.shares + before.instructions.get(name, sent).shares
            subjects |= {("instruction", name), *(("invoice", each) for each, _ in shares)}
        subjects |= {key for key in self._entries if key[0] == "claim"} if book.claims else set()
        entries = [entry for subject in subjects for entry in self._entries[subject]]
        named = (book.payments.get(each.reference) for each in entries if each.of == "invoice")
        part = copy(book)
        part.invoices = {name: book.invoices[name] for of, name in subjects if of == "invoice"}
        part.accounts = {k: x for k, x in book.accounts.items() if ("cash", k[0]) in subjects}
        part.payments = changed("payments") | {each.id: each for each in named if each}
        return audit(part, entries)
