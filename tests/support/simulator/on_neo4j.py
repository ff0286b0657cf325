"""The driver of a real database, with the real readers and planner. `InMemory` is its twin."""

import uuid
from dataclasses import replace

from flows.service import approvals, closing, deals, disputes, drafts, holds, users
from flows.service.cancel import CancelRequest, cancel
from flows.service.reconcile import ReconcileRequest, reconcile
from flows.service.release import ReleaseRequest, release
from flows.service.resolve import ResolveRequest, WriteOffRequest, resolve, write_off
from flows.service.reverse import ReverseRequest, reverse
from graphops.bank import read_bank_report
from graphops.bank.accounts import read_accounts
from graphops.bookkeeping.audit import audit
from graphops.bookkeeping.reported import Made
from graphops.files.read import PartyList, ReadOptions
from graphops.netting_terms import Netting, Rates
from graphops.policy import Policy, Settlement
from graphops.store import kept_payments, prune_runs, publish, pull_ledger
from graphops.store.book.reading import read_book, read_entries
from graphops.store.requests import read_content
from graphops.store.runs import get_run
from graphops.store.runs.archive import read_plan_record
from graphops.verify import verify
from optim.clearing import clear
from tests.support.book_copies import back_up
from tests.support.books import caller_of, confirm, load_ledger
from tests.support.simulator.bank import major
from tests.support.simulator.desk import Outcome
from tests.support.simulator.exports import read_balances, read_export
from tests.support.simulator.planner import PERIODS
from tests.support.simulator.treasury import ASKER
from tests.support.simulator.world import CENTRE, HOME_CURRENCY, IBANS, PER_EURO, true_name

_BY = {"by": "operator"}
_EVENTS = "MATCH (e:BookEvent {book: $book}) RETURN count(e) AS events"


class OnNeo4j:
    def __init__(self, folder, store, book, policy=None):
        self.folder, self.pruned, self._policy = folder, 0, policy or Policy(periods=PERIODS)
        self._store, self._book, self._verified = store, book, None
        self._events, self._last = None, None
        self._caller, self._users, self._names = caller_of(store, **_BY), {}, None
        self.list_accounts(IBANS)

    def list_accounts(self, names):
        """An approval reads the file again."""
        if set(names) != self._names:
            rows = (f"{name},{IBANS[true_name(name)]},COBADEFFXXX,Köln,DE" for name in names)
            path = self.folder / "accounts.csv"
            path.write_text("\n".join(["entity,iban,bic,town,country", *rows]), "utf-8")
            self._accounts, self._names = read_accounts(path), set(names)

    def set_controls(self, count, approvers):
        roles = {ASKER: "treasurer"} | dict.fromkeys(approvers, "approver")
        for name, role in roles.items():
            users.add_user(
                self._caller, users.AddUserRequest(book=self._book, name=name, role=role)
            )
            token = users.new_token(self._caller, self._book, name, may_approve=name != ASKER)
            self._users[name] = self._caller.with_token(token)
        approvals.controls(self._caller, self._book, count)

    def read(self):
        """A step that stored no event, as many repeats do, has left the book as it was."""
        events = self._store.read(_EVENTS, book=self._book)
        if events != self._events:
            store, name = self._store, self._book
            book = read_book(store, name)
            self._events, self._last = events, (book, audit(book, read_entries(store, name)))
        return self._last

    def open_day(self, today):
        drafts.open_day(self._caller, self._book, today)

    def back_up(self):
        put_back = back_up(self._store, self._book)

        def restore():
            put_back()
            self._events = None

        return restore

    def load(self, export, aliases=()):
        if read := read_export(self.folder, export):
            options = {"replace": export.replaces, "parties": PartyList(aliases=dict(aliases))}
            load_ledger(self._store, self._book, read, **options, **_BY)

    def load_cash(self, day, balances, restate=False):
        read = read_balances(self.folder, day, balances)
        load_ledger(self._store, self._book, read, restate_cash=restate, **_BY)

    def plan(self, today, start, settlement="pairs", has_rates=False):
        """Returns None if nothing is payable."""
        store, how = self._store, Settlement(mode=settlement, centre=CENTRE)
        policy = self._policy.model_copy(update={"start_date": start, "settlement": how})
        snapshot = pull_ledger(store, self._book, start, today)
        if snapshot.ledger.liabilities.empty:
            return None
        if has_rates:
            homes = HOME_CURRENCY if settlement == "centre" else {}
            netting = Netting(rates=Rates(per_base=PER_EURO, base="EUR"), home_currency=homes)
            snapshot = replace(snapshot, ledger=replace(snapshot.ledger, netting=netting))
        plan = clear(snapshot.ledger, policy, kept=kept_payments(store, snapshot, policy))
        self._verified = verify(plan, snapshot.ledger, policy)
        run = publish(store, self._verified, snapshot, run_id=uuid.uuid4().hex, business_date=today)
        return read_plan_record(store, run)

    def write_drafts(self, plan):
        files = drafts.DraftFiles(self._accounts, self.folder)
        return drafts.record_drafts(self._caller, self._run(plan), self._verified, files)[0]

    def release(self, plan, period):
        files = {"accounts": self._accounts, "out": self.folder}
        request = ReleaseRequest(book=self._book, run=plan.id, period=period, **files)
        done = release(self._users.get(ASKER, self._caller), request)
        content = done.request and read_content(self._store, self._book, done.request.id)
        return Outcome.of(done.plan, done.release, done.change.notes, content)

    def approve(self, name, by):
        approvals.approve(self._users[by], approvals.AnswerRequest(book=self._book, id=name))

    def decline(self, name, by):
        approvals.decline(self._users[by], approvals.AnswerRequest(book=self._book, id=name))

    def hold(self, name):
        request = holds.HoldRequest(book=self._book, ids=[name], reason="A query")
        return holds.hold(self._caller, request).records[0].id

    def hold_party(self, party):
        request = holds.HoldRequest(book=self._book, party=party, reason="A review")
        return holds.hold(self._caller, request).records[0].id

    def unhold(self, record):
        holds.unhold(self._caller, holds.UnholdRequest(book=self._book, ids=[record.id]))

    def dispute(self, name, party):
        request = disputes.DisputeRequest(
            book=self._book, invoice=name, reason="price", party=party
        )
        return disputes.dispute(self._caller, request).id

    def withdraw_dispute(self, record):
        request = disputes.WithdrawRequest(book=self._book, id=record.id)
        disputes.withdraw_dispute(self._caller, request)

    def write_off(self, name, amount, currency):
        reason = f"Agreed as {uuid.uuid4()}"
        typed = {"amount": f"{major(amount, currency):f}", "code": "discount", "reason": reason}
        write_off(self._caller, WriteOffRequest(book=self._book, id=name, **typed))

    def cancel(self, name):
        cancel(self._caller, CancelRequest(book=self._book, ids=[name]))

    def reconcile(self, paths):
        reports = list(map(read_bank_report, paths))
        request = ReconcileRequest(book=self._book, reports=reports, accounts=self._accounts)
        reconcile(self._caller, request)

    def confirm(self, plan, periods=(), rows=None, **flags):
        made = [Made(number, *row) for number, row in enumerate(rows, 2)] if rows else None
        confirm(self._store, self._run(plan), periods=periods, payments=made, **flags, **_BY)

    def reverse(self, event):
        reverse(self._caller, ReverseRequest(book=self._book, id=f"E{event}", reason="A mistake"))

    def return_payment(self, name, day):
        request = ReverseRequest(book=self._book, id=name, reason="It came back", day=day)
        reverse(self._caller, request)

    def resolve(self, record, decision="", amount=None):
        typed = None if amount is None else f"{major(amount, record.currency):f}"
        request = ResolveRequest(book=self._book, id=record.id, decision=decision, amount=typed)
        resolve(self._caller, request)

    def postings(self, after):
        request = closing.ClosingRequest(book=self._book, since=f"E{after}")
        return closing.postings(self._caller, request).together()

    def still_to_deal(self):
        return deals.deal_position(self._caller, self._book).needs

    def enter_deals(self, dealt):
        lines = ["id,date,buy_currency,buy_amount,sell_currency,sell_amount"]
        for deal in dealt:
            legs = sorted(deal.legs.items(), key=lambda leg: -leg[1])
            cells = (f"{code},{major(abs(amount), code)}" for code, amount in legs)
            lines.append(",".join([deal.id, str(deal.day), *cells]))
        (path := self.folder / "deals.csv").write_text("\n".join(lines), "utf-8")
        request = deals.read_request(self._caller, self._book, path, path.name, ReadOptions())
        deals.enter_deals(self._caller, request)

    def prune(self):
        self.pruned += len(prune_runs(self._store, self._book, keep=2))

    def _run(self, plan):
        return get_run(self._store, plan.id, self._book)
