"""The driver of the ledger logic alone. `OnNeo4j` has the same methods."""

import datetime as dt
from collections import Counter
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import chain, takewhile

from flows.service.closing import posting_tables
from flows.service.load import rows_of
from graphops.bank import outbox, read_bank_report
from graphops.bank.accounts import Account, Accounts
from graphops.bookkeeping import (
    cancellation,
    cash,
    confirmation,
    drafts,
    holds,
    release,
    release_log,
    resolution,
    reversal,
    review,
    rulings,
)
from graphops.bookkeeping.audit import audit
from graphops.bookkeeping.banking.reconciliation import reconcile
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.changes import TABLES, Before
from graphops.bookkeeping.closing_records import Deal
from graphops.bookkeeping.controls import requests
from graphops.bookkeeping.controls.content import content_of, is_empty
from graphops.bookkeeping.exports.loading import load_rows
from graphops.bookkeeping.instructions import Destination
from graphops.bookkeeping.merging import merge_aliases
from graphops.bookkeeping.netting import deals
from graphops.bookkeeping.paid_before import Past
from graphops.bookkeeping.records import Row, RunState, Terms
from graphops.bookkeeping.reported import Made, Request
from graphops.errors import AccessError, InputError
from graphops.files.chart_of_accounts import Chart
from tests.support.simulator import hiding, planner
from tests.support.simulator.bank import DECIMALS
from tests.support.simulator.desk import Outcome
from tests.support.simulator.exports import read_export
from tests.support.simulator.treasury import ASKER
from tests.support.simulator.world import IBANS, true_name


def accounts_of(names):
    """An accounts file that lists these names, of which a renamed party may have several."""
    listed = {
        (name, ""): Account(name, IBANS[true_name(name)], "", "COBADEFFXXX", "Köln", "DE", True)
        for name in names
    }
    return Accounts("accounts", listed)


class InMemory:
    """Bank files go to `folder/pain001`."""

    def __init__(self, folder):
        self.folder, self._plans, self._findings = folder, {}, []
        self._entries, self._planned_with, self._today = {}, {}, dt.date.min
        self._book = hiding.copy_of(Book("simulated", decimals=dict(DECIMALS), parties=set(IBANS)))
        self._log, self._published, self._is_restored = {}, {}, False
        checks = partial(outbox.is_free, folder), partial(outbox.is_waiting, folder)
        self._to = Destination(accounts_of(IBANS), "09", str(folder), *checks)

    def list_accounts(self, names):
        self._to = self._to._replace(accounts=accounts_of(names))

    def read(self):
        """The whole book, and what its audit finds."""
        return self._book, self._findings

    def open_day(self, today):
        self._today = today
        with self._changing("night") as book:
            drafts.release_due_drafts(book, today, self._plans.get)

    def back_up(self):
        """Returns a function that puts the book back as it is now, and leaves its log alone."""
        book, entries = hiding.copy_of(self._book), dict(self._entries)

        def restore():
            self._book, self._entries = hiding.copy_of(book), dict(entries)
            self._is_restored = True

        return restore

    def load(self, export, aliases=()):
        """Only two sides go through the reader, which matches them, since it is slow."""
        kind, found = (export.is_open_amount, export.as_of), {}
        if not export.is_two_sided:
            rows = [
                Row(f"row {place}", *x.pair, x.amount, x.number, Terms(x.due, x.hold), *kind)
                for place, x in enumerate(export.rows)
            ]
        elif read := read_export(self.folder, export):
            rows = rows_of(read.rows)
            found = {"doubts": read.doubts, "unreported": read.unreported, "sides": read.sides}
        else:
            return
        with self._changing("load") as book:
            merge_aliases(book, aliases)
            load_rows(book, rows, replace=export.replaces, **found)

    def load_cash(self, day, balances, restate=False):
        rows = [cash.Balance(*holder, amount, as_of=day) for holder, amount in balances.items()]
        with self._changing("load") as book:
            cash.load_balances(book, rows, replace=False, restate=restate, today=None)

    def plan(self, today, start, settlement="pairs", has_rates=False):
        self._recover()
        book, run_id = self._book, f"run-{len(self._plans) + 1}"
        self._plans[run_id] = planner.plan(book, run_id, start, settlement, has_rates)
        self._published[run_id] = RunState(run_id, book.period, book.version, is_latest=True)
        self._planned_with[run_id] = settlement, has_rates
        self._publish(run_id)
        return self._plans[run_id]

    def _publish(self, run_id):
        runs = self._book.runs
        for run in [run for run in runs.values() if run.is_latest]:
            runs[run.id] = run._replace(is_latest=False)
        runs[run_id] = self._published[run_id]

    def write_drafts(self, plan):
        """Returns the files, and leaves it to the caller to write them."""
        with self._changing("draft") as book:
            to = self._to._replace(is_free=lambda name, message_id: True)
            return drafts.write_drafts(book, plan, to, self._past)

    def release(self, plan, period):
        plan, period = self._current(plan, period)
        if self._book.modes.approvals:
            return self._ask(plan, period)
        with self._changing("release") as book:
            done = release.release(book, plan, period, self._to, self._past)
        self._write(done.files)
        return Outcome.of(plan, done, book.notes)

    def _write(self, files):
        for file in files:
            (self.folder / "pain001" / file.name).write_bytes(file.content)

    def _current(self, plan, period):
        """As the service's `current_run`: plan again if a hold or a dispute is in the way."""
        self._recover()
        book, planned_at = self._book, self._published[plan.id].book_version
        since = takewhile(lambda x: x.book_version > planned_at, reversed(book.events.values()))
        is_asked_for = any(x.run_id == plan.id for x in requests.open_requests(book))
        is_held = not is_asked_for and any(event.kind in ("hold", "dispute") for event in since)
        if is_held and release.is_overtaken(hiding.as_read(book), plan, period):
            return self.plan(self._today, plan.dates[period - 1], *self._planned_with[plan.id]), 1
        return plan, period

    def set_controls(self, count, approvers):
        with self._changing("controls") as book:
            requests.set_approvals(book, count)

    def _ask(self, plan, period):
        trial = hiding.as_read(self._book)
        trial.begin("release", ASKER)
        requests.begin_trial(trial)
        tried = release.release(trial, plan, period, self._to, self._past)
        review.review(trial)
        content = content_of(plan, tried, self._to)
        with self._changing("request") as book:
            requests.keep_questions(book, trial)
            about = plan, period, content, self._today, book.request_contents.get
            asked = None if is_empty(content) else requests.ask(book, *about)
        return Outcome.of(plan, tried, book.notes, asked and book.request_contents[asked.id])

    def approve(self, name, by):
        with self._changing("void") as book:
            requests.void_outdated(book, self._today)
        request = self._book.requests[name]
        if request.status != "requested":
            raise requests.AnsweredError(request.status)
        if not requests.is_last_approval(request, by):
            with self._changing("approval", by) as book:
                requests.approve(book, request)
            return
        plan, asked = self._plans[request.run_id], self._book.request_contents[name]
        try:
            with self._changing("release", by) as book:
                approved = requests.approve(book, request)
                done = release.release(book, plan, request.period, self._to, self._past)
                requests.send(book, approved, asked, content_of(plan, done, self._to))
        except InputError as error:
            if not isinstance(error, AccessError):
                with self._changing("void", by) as book:
                    requests.void(book, request, error.cause)
            raise
        self._write(done.files)

    def decline(self, name, by):
        with self._changing("decline", by) as book:
            requests.decline(book, book.requests[name], "")

    def hold(self, name):
        with self._changing("hold") as book:
            return holds.hold_invoice(book, book.invoices[name], "A query").id

    def hold_party(self, party):
        with self._changing("hold") as book:
            return holds.hold_party(book, party, "A review").id

    def unhold(self, record):
        with self._changing("unhold") as book:
            holds.lift(book, record)

    def dispute(self, name, party):
        with self._changing("dispute") as book:
            return holds.dispute(book, book.invoices[name], party, "price", "").id

    def withdraw_dispute(self, record):
        with self._changing("withdraw-dispute") as book:
            holds.withdraw_dispute(book, record)

    def write_off(self, name, amount, currency):
        with self._changing("write-off") as book:
            about = book.exceptions.get(name) or book.invoices[name]
            rulings.write_off(book, about, amount, "discount", f"Agreed in {book.event.id}")

    def cancel(self, name):
        with self._changing("cancel") as book:
            for file in cancellation.cancel(book, [book.instructions[name]])[1]:
                if outbox.claim_file(self.folder, file.name, file.message_id) and file.content:
                    outbox.put_file(self.folder, file.name, file.message_id, file.content)

    def reconcile(self, paths):
        reports = list(map(read_bank_report, paths))
        with self._changing("reconcile") as book:
            reconcile(book, reports, self._to.accounts, self._plans.get)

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

    def postings(self, after):
        self._recover()
        return posting_tables(hiding.as_read(self._book), None, after, Chart()).together()

    def still_to_deal(self):
        return deals.still_to_deal(hiding.as_read(self._book), self._latest())[0]

    def enter_deals(self, dealt):
        rows = []
        for deal in dealt:
            (sold, paid), bought = sorted(deal.legs.items(), key=lambda leg: leg[1])
            rows.append((deal.id, Deal(deal.id, deal.day, *bought, sold, -paid)))
        with self._changing("deals") as book:
            deals.store_deals(book, rows, self._latest())

    def _latest(self):
        return next((self._plans[x.id] for x in self._book.runs.values() if x.is_latest), None)

    def prune(self):
        """Plans in memory cost nothing to keep."""

    def _past(self, ids):
        """As the store's `read_past`, from the book as it was before the event."""
        book, set_offs = self._book, Counter()
        payments = book.payments.among("invoice_ids", ids)
        names = {sent.id for sent in book.instructions.among("invoice_ids", ids)}
        names.update(payment.instruction for payment in payments)
        instructions = [book.instructions[name] for name in sorted(names - {""})]
        for run in (run for run in book.runs.values() if run.set_off_confirmed):
            set_offs.update({x[0]: x[2] for x in self._plans[run.id].set_offs if x[0] in ids})
        return Past(instructions, payments, set_offs)

    def _recover(self):
        """As the service's `catch_up`: after a restore, take back what the log has."""
        if not self._is_restored:
            return
        self._is_restored, log = False, self._log
        if lacked := release_log.lacked_by_book(self._book.events, log):
            chain = release_log.continuing(self._book.events, map(log.get, lacked))
            wanted = {
                run_id for entry in chain for run_id in entry.run_ids
            } - self._book.runs.keys()
            for run_id in (run_id for run_id in self._published if run_id in wanted):
                self._publish(run_id)
            others = {name: log[name] for name in lacked if log[name] not in chain}
            with self._changing(release_log.RECOVERY) as book:
                release_log.recover(book, chain, others, release_log.number_of(lacked[-1]))
        if release_log.is_lagging(self._book.events, log):
            whole = release_log.whole_entry(self._book)
            log[whole.name] = whole

    @contextmanager
    def _changing(self, kind, by=ASKER):
        """An event works on a copy, so that one which is refused leaves nothing behind."""
        self._recover()
        read = hiding.as_read(self._book)
        before = Before.of(read)
        read.begin(kind, by)
        yield read
        requests.void_held(read, read.request_contents.get)
        review.review(read)
        is_changed = any(any(before.changes(read, table)) for table in TABLES)
        if not (is_changed or read.entries or read.modes != before.modes):
            return
        read.event = read.event._replace(is_logged=release_log.must_be_logged(before, read))
        read.events[read.event.number] = read.event
        if read.event.is_logged:
            self._log[release_log.name_of(read.event)] = release_log.entry_of(before, read)
        book = hiding.as_stored(self._book, read)
        named = (invoice.pair[:2] for invoice in before.changes(read, "invoices")[1])
        book.parties = book.parties.union(*named, *(pair[:2] for pair, _ in book.credits))
        book.parties.update(party for party, _ in book.accounts)
        book.version += kind != "draft"
        self._findings += self._audit(book, read)
        self._book = book

    def _audit(self, book, read):
        """Audit what the event has changed or entered. The rest was right before, and still is."""
        subjects = {(each.of, each.subject) for each in book.entries}
        for entry in book.entries:
            subject = entry.of, entry.subject
            self._entries[subject] = (*self._entries.get(subject, ()), entry)

        subjects |= {("invoice", invoice.id) for invoice in read.invoices.changes()[1]}
        subjects |= {("cash", account.entity) for account in read.accounts.changes()[1]}
        for sent in chain(*read.instructions.changes()):
            subjects |= {("instruction", sent.id), *(("invoice", each) for each, _ in sent.shares)}
        subjects |= {key for key in self._entries if key[0] == "claim"} if book.claims else set()
        entries = [entry for subject in subjects for entry in self._entries.get(subject, ())]
        named = (book.payments.get(each.reference) for each in entries if each.of == "invoice")
        part = copy(book)
        part.invoices = {name: book.invoices[name] for of, name in subjects if of == "invoice"}
        part.accounts = {k: x for k, x in book.accounts.items() if ("cash", k[0]) in subjects}
        part.payments = {each.id: each for each in (*read.payments.changes()[1], *named) if each}
        return audit(replace(part), entries)
