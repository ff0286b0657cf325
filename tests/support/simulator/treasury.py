"""The people around the operator: they hold, dispute, write off, and answer requests."""

from graphops.errors import InputError
from tests.support.simulator import checks
from tests.support.simulator.world import PARTIES, true_pair

ASKER = "operator"
APPROVERS = ("Ada", "Bo", "Cy")


class Treasury:
    """It acts only in a routine that releases, since nothing else asks the book before it pays."""

    def __init__(self, desk, luck):
        self._desk, self._world, self._luck = desk, desk.world, luck
        self._is_active = desk.world.style.sending == "release"
        self._waiting = None
        if approvals := desk.world.style.approvals:
            desk.do("set_controls", approvals, APPROVERS)

    def act(self):
        """Perhaps end some holds, and begin one or write something off."""
        if not self._is_active:
            return
        for name in list(self._world.holds):
            assert self._desk.book.exceptions[name].status == "open", f"nobody has lifted {name}"
            if self._luck.chance(0.15):
                self._end_hold(self._desk.book.exceptions[name])
        for action, chance in (
            (self._hold, 0.04),
            (self._hold_party, 0.01),
            (self._write_off, 0.05),
        ):
            if self._luck.mishap(chance):
                action()

    def release(self, plan, period, *, is_sure=False):
        """Returns the plan that was released, which may be new.

        A release that `is_sure` has nothing in its way, unless a dispute is.
        """
        desk = self._desk
        disputed = self._luck.mishap(0.06) and self._dispute(plan)
        try:
            outcome = desk.do("release", plan, period)
        except InputError as error:
            assert not (is_sure and disputed), f"a dispute has stopped everyone: {error}"
            desk.steps["refused"] += 1
            return plan
        if is_sure and disputed:
            checks.check_nobody_waits(outcome.obstacles, disputed.label)
            self._world.happened["planned again"] += outcome.plan.id != plan.id
        if outcome.request:
            self._answer(outcome)
        return plan if outcome.plan.id == plan.id else outcome.plan

    def answer_late(self):
        """Approve what was left overnight. It goes out as it was asked for, or not at all."""
        outcome, self._waiting = self._waiting, None
        if outcome and not self._approve(outcome):
            self._world.happened["void"] += 1

    def forget_requests(self):
        self._waiting = None

    def _answer(self, outcome):
        desk, luck, request = self._desk, self._luck, outcome.request
        if self._waiting and self._waiting.request == request:
            self._waiting = None
        desk.requests.setdefault(request, (set(), set(self._world.holds)))
        if luck.mishap(0.05):
            assert not desk.attempt("approve", request, ASKER), "it was approved by who asked"
        if luck.mishap(0.03):
            desk.do("decline", request, APPROVERS[0])
            assert not self._approve(outcome), "a declined request was sent"
        elif luck.mishap(0.08):
            self._waiting = outcome
        elif luck.mishap(0.03) and self._hold(outcome.invoices):
            assert not self._approve(outcome), "a treasurer's hold has not voided the request"
            self._world.happened["void"] += 1
        else:
            if luck.mishap(0.1) and self._dispute(outcome.plan):
                self._world.happened["disputed after the request"] += 1
            assert self._approve(outcome), f"{request} was void, though nothing had changed"

    def _approve(self, outcome):
        """Returns whether it was sent."""
        desk, needed = self._desk, self._world.style.approvals
        approved_by, _ = desk.requests[outcome.request]
        while len(approved_by) < needed:
            name = self._luck.draw.choice(APPROVERS)
            approved_by.add(name)
            desk.approved = outcome if len(approved_by) == needed else None
            is_taken = desk.attempt("approve", outcome.request, name)
            desk.approved = None
            if not is_taken:
                return False
        waiting = {order.id for file in desk.files().values() for order in file}
        assert outcome.payments.keys() <= waiting, f"not all of {outcome.request} was sent"
        return True

    def _pick(self, names=None):
        """An open invoice of the book, among these if any are named, with the model's."""
        invoices = self._desk.book.invoices
        found = (invoices[name] for name in sorted(invoices if names is None else names))
        known = [x for x in found if x.open_minor and not x.is_carried_over]
        stored = known and self._luck.draw.choice(known)
        return stored and (
            stored,
            self._world.accounting.find(true_pair(stored.pair), stored.number),
        )

    def _hold(self, names=None):
        if not (found := self._pick(names)):
            return False
        name = self._desk.do("hold", found[0].id)
        is_new = name not in self._world.holds
        self._world.holds[name] = found[1]
        return is_new

    def _hold_party(self):
        party = self._luck.draw.choice(PARTIES)
        self._world.holds[self._desk.do("hold_party", party)] = party

    def _dispute(self, plan):
        """A party disputes an invoice that the plan would settle. Returns that, if it is heard."""
        shares = (share for planned in (*plan.payments, *plan.netted) for share in planned.shares)
        if not (found := self._pick({row[0] for row in (*plan.set_offs, *shares)})):
            return False
        stored, invoice = found
        try:
            name = self._desk.do("dispute", stored.id, self._luck.draw.choice(stored.pair[:2]))
        except InputError as error:
            assert "has decided" in str(error), error
            return False
        self._world.holds[name] = invoice
        return stored

    def _end_hold(self, record):
        desk, held = self._desk, self._world.holds.pop(record.id)
        if record.kind != "dispute":
            desk.do("unhold", record)
        elif self._luck.chance(0.3):
            desk.do("withdraw_dispute", record)
        elif self._luck.chance(0.5) or not (amount := self._part_of(record.invoice, held)):
            desk.do("resolve", record, "pay")
        elif self._luck.chance(0.5):
            self._lower(held, amount, "write_off", record.id, amount, record.currency)
        else:
            self._lower(held, amount, "resolve", record, "", held.owed - amount)

    def _write_off(self):
        if (found := self._pick()) and (amount := self._part_of(found[0].id, found[1])):
            self._lower(found[1], amount, "write_off", found[0].id, amount, found[0].currency)

    def _part_of(self, name, invoice):
        """Some or all of what is left to pay, if nobody doubts how much that is."""
        book, stored = self._desk.book, self._desk.book.invoices[name]
        doubts = (x for x in book.open_exceptions() if x.id not in self._world.holds)
        is_doubted = any(name in x.holds and x.kind != "dispute" for x in doubts)
        if is_doubted or not stored.payable_minor or stored.open_minor != invoice.owed:
            return 0
        return min(self._luck.draw.randint(1, stored.payable_minor * 3 // 2), stored.payable_minor)

    def _lower(self, invoice, amount, *command):
        lower = self._world.write_off if command[0] == "write_off" else self._world.correct
        lower(invoice, amount)
        self._desk.do(*command)
