"""Where the book meets the model: each command goes through here, and the checks follow it."""

import datetime as dt
from collections import Counter
from itertools import filterfalse
from operator import attrgetter
from typing import NamedTuple

from graphops.errors import InputError
from tests.support.simulator import checks
from tests.support.simulator.bank_files import read_orders
from tests.support.simulator.world import CENTRE, account_of, pair_of, true_name, true_pair


class Outcome(NamedTuple):
    """A release of `plan`, or the `request` for one, with its payments' amounts by their ids."""

    plan: object
    obstacles: list
    request: str = ""
    payments: dict | None = None
    invoices: tuple = ()

    @classmethod
    def of(cls, plan, done, notes, content=None):
        obstacles = [reason for _, reason in done.kept_back]
        obstacles += [note.text for note in notes if note.text.startswith("Nothing")]
        if not content:
            return cls(plan, obstacles)
        payments = {sent.id: sent.amount_minor for sent in content.payments}
        return cls(plan, obstacles, content.id, payments, content.invoices)


class Desk:
    """`book` is the book as last read, and `booked` has its payment for each transfer.

    `came_back` are the transfers whose return it has booked. The `split` parties have had a second
    name in a cash or accounts file, and their cash has not been loaded since the merge.
    """

    def __init__(self, world, driver):
        self.world, self.driver, self.outbox = world, driver, driver.folder / "pain001"
        self.book, self.booked, self.plans, self.shown = None, {}, {}, set()
        self.steps, self.decided, self.exceptions = Counter(), [], {}
        # The transfer that was typed in for each planned payment, by run, period and pair.
        self.typed = {}
        self.came_back, self.split, self._not_set_off, self._struck_on = set(), set(), {}, {}
        # Who has approved each request, and the holds that there were when it was made.
        self.requests = {}
        # The request whose last approval is being given.
        self.approved = None
        self._netted = set()
        # The transfer of each payment that has been followed, by their ids.
        self._names = {}
        self.outbox.mkdir(parents=True)

    def do(self, command, *arguments, is_checked=True, **flags):
        """Run one of the driver's commands. The book is not true after a mistake or a restore."""
        result = getattr(self.driver, command)(*arguments, **flags)
        self.steps[command] += 1
        plan = result.plan if command == "release" else result if command == "plan" else None
        if plan and plan.id not in self.plans:
            checks.check_set_off(plan)
            self.plans[plan.id] = self._not_set_off[plan.id] = plan
        if command == "load_cash" and self.world.style.has_undated_cash:
            self._note_balances(arguments[1], **flags)
        if command == "write_drafts":
            for path in self.outbox.iterdir():
                path.unlink()
            for file in result:
                (self.outbox / file.name).write_bytes(file.content)
        if command != "plan":
            self.book, findings = self.driver.read()
            assert not findings, findings
            if is_checked:
                self.check()
        return result

    def attempt(self, command, *arguments, **flags):
        """Run a command that the product may refuse. Returns whether it was carried out."""
        try:
            self.do(command, *arguments, **flags)
        except InputError:
            self.steps["refused"] += 1
            return False
        return True

    def questions(self):
        """The open exceptions, but for the holds and disputes of people."""
        return checks.questions(self.world, self.book)

    def files(self):
        return {path: read_orders(path) for path in sorted(self.outbox.iterdir())}

    def shares(self, named):
        """The model's invoices for the book's ids. The accounts know nothing of carried debts."""
        find = self.world.accounting.find
        found = ((self.book.invoices[name], amount) for name, amount in named)
        return [
            (find(true_pair(invoice.pair), invoice.number), amount)
            for invoice, amount in found
            if not invoice.is_carried_over
        ]

    def seems_returned(self, transfer):
        """Whether a notification has stopped between a day's lines, and so shows one debit less."""
        account = transfer.payer, transfer.currency
        lines = self.world.bank.lines_after(account, transfer.day - dt.timedelta(1))
        lines = [line for line in lines if line.transfer is transfer and line.kind != "charge"]
        shown = [line for line in lines if (account, line.reference) in self.shown]
        days = {line.day for line in shown}
        is_cut = any(x.amount < 0 and x.day in days and x not in shown for x in lines)
        return is_cut and any(x.amount > 0 for x in shown) and sum(x.amount for x in shown) >= 0

    def check(self):
        world, book, files = self.world, self.book, self.files().values()
        new = []
        for transfer in (each for file in files for each in file):
            if transfer.id not in world.advice:
                new.append(transfer)
            if transfer.id not in world.bank.transfers:
                world.advice[transfer.id] = self.shares(book.instructions[transfer.id].shares)
        rounds = (x for x in book.released() if x.role == "netted" and x.id not in self._netted)
        for sent in (*(book.instructions[transfer.id] for transfer in new), *rounds):
            self._netted.add(sent.id)
            self._check_allowed([(name, sent.pair) for name, _ in sent.shares])
            if self.approved and sent.role != "netted":
                is_asked = self.approved.payments.get(sent.id) == sent.amount_minor
                assert is_asked, f"nobody has approved {sent}"
        self._follow_set_offs()
        self._find_payments()
        self.exceptions |= {each.id: each.kind for each in book.open_exceptions()}
        checks.check_bank_files(world, files)
        for transfer in new:
            if not world.is_net(transfer):
                checks.check_pair(world, book, pair_of(transfer), files)
            elif pair_of(transfer)[0] == CENTRE:
                checks.check_pay_outs(world, self.came_back, transfer.currency, files)
        for invoice in filter(attrgetter("in_flight_minor"), book.invoices.values()):
            assert 0 < invoice.in_flight_minor <= invoice.open_minor, invoice
        assert min(map(attrgetter("open_minor"), book.invoices.values()), default=0) >= 0
        # Until a party's two names are merged, no book knows that they share an account.
        self.split.update(true_name(name) for name, _ in book.accounts if true_name(name) != name)
        holders = [holder for holder in world.holders if holder[0] not in self.split]
        if world.style.has_undated_cash:
            struck_on = {x: self._struck_on[x] for x in holders if x in self._struck_on}
            checks.check_undated_cash(world, book, self.booked, struck_on)
        else:
            checks.check_dated_cash(world, book, holders, self.booked, self.came_back, self.shown)

    def _check_allowed(self, named):
        """These invoices, each with its pair, have just been sent, netted or set off."""
        world, holds = self.world, dict(self.world.holds)
        if world.style.approvals:
            assert self.approved, f"this went out with no approval: {named}"
            assert {name for name, _ in named} <= set(self.approved.invoices), (
                "others were asked for"
            )
            # A dispute that came after the request waits for what its release leaves.
            earlier = self.requests[self.approved.request][1]
            later = (x for x in holds.keys() - earlier if self.book.exceptions[x].kind == "dispute")
            for name in list(later):
                del holds[name]
        if holds:
            invoices = [invoice for invoice, _ in self.shares((name, 0) for name, _ in named)]
            checks.check_not_held(invoices, [x for _, pair in named for x in pair], holds.values())

    def _note_balances(self, balances, restate=False):
        """A balance with no date that is as last loaded counts as that old one."""
        for (name, currency), amount in balances.items():
            holder = true_name(name), currency
            day = self._struck_on.get(holder)
            if restate or not day or self.world.bank.closing(account_of(holder), day) != amount:
                self._struck_on[holder] = self.world.today

    def _follow_set_offs(self):
        """No money moves in a set-off, so it is true from when the book has it."""
        for plan in list(self._not_set_off.values()):
            run = self.book.runs.get(plan.id)
            if not plan.set_offs or (run and run.set_off_confirmed):
                del self._not_set_off[plan.id]
                if plan.set_offs:
                    self._check_allowed([row[:2] for row in plan.set_offs])
                    self.world.set_off(self.shares((row[0], row[2]) for row in plan.set_offs))

    def _find_payments(self):
        """Follow the payments that are new since the last check."""
        payments = self.book.payments
        new = list(map(payments.get, filterfalse(self._names.__contains__, payments)))
        undone = {payment.reverses for payment in new if not payment.is_return}
        for payment in new:
            self._names[payment.id] = name = self._names.get(payment.reverses, "")
            if payment.role == "netted":
                if not (payment.reverses or payment.id in undone):
                    self._follow_discharge(payment)
            elif payment.is_return:
                self.came_back.add(name)
                transfer = self.world.bank.transfers[name]
                is_said = transfer.status != "executed" or self.seems_returned(transfer)
                assert is_said, f"not returned: {payment}"
            elif payment.reverses:
                self.booked.pop(name, None)
            elif payment.id not in undone:
                self._follow_payment(payment)

    def _follow_payment(self, payment):
        slot = payment.run_id, payment.period, true_pair(payment.pair)
        self._names[payment.id] = name = (
            payment.reference or payment.instruction or self.typed[slot].id
        )
        assert name not in self.booked or name in self.came_back, f"booked twice: {payment}"
        checks.check_payment(self.world.bank.transfers.get(name), payment)
        self.booked[name] = payment
        self.came_back.discard(name)

    def _follow_discharge(self, netted):
        """The accounts post a netted payment from the journal, once the book has discharged it."""
        plan, key = self.plans[netted.run_id], (netted.period, true_pair(netted.pair))
        checks.check_discharge(self.world, self.book, plan, netted.period)
        planned = [x.shares for x in plan.netted if (x.period, true_pair(x.pair)) == key]
        if len(planned) > 1:
            # The pair is in the plan under two names.
            planned = [x for x in planned if dict(x).keys() & dict(netted.shares).keys()]
        self.world.discharge(self.shares(share for shares in planned for share in shares))
