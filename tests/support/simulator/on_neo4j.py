"""The driver of a real database, with the real readers and planner. `InMemory` is its twin."""

import uuid

import pandas as pd

from graphops.bank import read_bank_report
from graphops.files.read import ReadOptions, read_ledger
from graphops.policy import Policy
from graphops.store import confirm, kept_payments, load_ledger, prune_runs, publish, pull_ledger
from graphops.store.payments import corrections, release
from graphops.store.payments.reconcile import reconcile
from graphops.store.runs import get_run
from graphops.store.runs.archive import read_plan_record
from graphops.verify import verify
from optim.clearing import clear
from tests.support.simulator.bank import DECIMALS
from tests.support.simulator.bank_files import major
from tests.support.simulator.in_memory import ACCOUNTS
from tests.support.simulator.planner import PERIODS
from tests.support.simulator.world import CENTRE

_BY = {"by": "operator"}
_EVENTS = "MATCH (e:BookEvent {book: $book}) RETURN count(e) AS events"


class OnNeo4j:
    def __init__(self, folder, store, book):
        self.folder, self.pruned = folder, 0
        self._store, self._book, self._verified = store, book, None
        self._events, self._last = None, None
        self._files = release.FileOptions(ACCOUNTS, folder)

    def read(self):
        """A step that stored no event, as many repeats do, has left the book as it was."""
        events = self._store.read(_EVENTS, book=self._book)
        if events != self._events:
            self._events, self._last = events, corrections.audit_book(self._store, self._book)
        return self._last

    def open_day(self, today):
        release.open_day(self._store, self._book, today, **_BY)

    def load(self, export):
        amount = "open_amount" if export.is_open_amount else "amount"
        rows = [
            (x.number, *x.pair, major(x.amount, x.pair[2]), x.due, x.hold and "yes", export.as_of)
            for x in export.rows
        ]
        path = self._csv(f"id,debtor,creditor,currency,{amount},due_date,hold,as_of", rows)
        if rows:
            self._load(path, None, replace=export.replaces)

    def load_cash(self, day, balances):
        rows = [(*holder, major(amount, holder[1]), day) for holder, amount in balances.items()]
        self._load(None, self._csv("entity,currency,cash,as_of", rows))

    def plan(self, today, start, has_centre=False):
        """Returns None if nothing is payable."""
        settlement = {"mode": "centre", "centre": CENTRE} if has_centre else {}
        store, policy = (
            self._store,
            Policy(periods=PERIODS, start_date=start, settlement=settlement),
        )
        snapshot = pull_ledger(store, self._book, start, today)
        if snapshot.ledger.liabilities.empty:
            return None
        plan = clear(snapshot.ledger, policy, kept=kept_payments(store, snapshot, policy))
        self._verified = verify(plan, snapshot.ledger, policy)
        run = publish(store, self._verified, snapshot, run_id=uuid.uuid4().hex, business_date=today)
        return read_plan_record(store, run)

    def write_drafts(self, plan):
        run = self._run(plan)
        return release.record_drafts(self._store, run, self._verified, self._files, **_BY)[0]

    def release(self, plan, period):
        release.release(self._store, self._run(plan), period, files=self._files, **_BY)

    def cancel(self, name):
        release.cancel(self._store, self._book, [name], **_BY)

    def reconcile(self, paths):
        reports = list(map(read_bank_report, paths))
        reconcile(self._store, self._book, reports, accounts=ACCOUNTS, **_BY)

    def confirm(self, plan, periods=(), rows=None, **flags):
        columns = ["debtor", "creditor", "currency", "amount_minor", "period", "date", "reference"]
        table = None
        if rows:
            table = pd.DataFrame([(*pair, *rest) for pair, *rest in rows], columns=columns)
            table = table.assign(date=pd.to_datetime(table["date"]), row=table.index + 2)
        confirm(self._store, self._run(plan), periods=periods, payments=table, **flags, **_BY)

    def reverse(self, event):
        corrections.reverse(self._store, self._book, f"E{event}", reason="A mistake", **_BY)

    def return_payment(self, name, day):
        corrections.reverse(self._store, self._book, name, reason="It came back", day=day, **_BY)

    def resolve(self, record, decision="", amount=None):
        typed = None if amount is None else f"{major(amount, record.currency):f}"
        corrections.resolve(
            self._store, self._book, record.id, decision=decision, amount=typed, **_BY
        )

    def prune(self):
        self.pruned += len(prune_runs(self._store, self._book, keep=2))

    def _run(self, plan):
        return get_run(self._store, plan.id, self._book)

    def _csv(self, header, rows):
        lines = (",".join("" if x is None or x is False else str(x) for x in row) for row in rows)
        path = self.folder / "export.csv"
        path.write_text("\n".join([header, *lines]), "utf-8")
        return path

    def _load(self, invoices, cash, **flags):
        reading = read_ledger(invoices, cash, options=ReadOptions(known_decimals=DECIMALS))
        load_ledger(self._store, self._book, reading.export, **flags, **_BY)
