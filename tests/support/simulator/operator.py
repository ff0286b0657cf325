"""The person who runs the book, and who skips steps, repeats them and makes mistakes."""

import random
from collections import Counter

from tests.support.simulator import checks
from tests.support.simulator.closing import Closing
from tests.support.simulator.decisions import Decisions
from tests.support.simulator.desk import Desk
from tests.support.simulator.style import Luck
from tests.support.simulator.treasury import Treasury
from tests.support.simulator.world import IBANS, World, next_weekday, pair_of, true_name, true_pair


def simulate(driver, style, seed, nights):
    """Returns the desk, which has counted what happened. Raises AssertionError on a fault."""
    operator = Operator(driver, style, Luck(random.Random(seed), style.disorder))
    try:
        for night in range(1, nights + 1):
            operator.work(night, is_last=night == nights)
    except Exception as error:
        error.add_note(f"Seed {seed}, night {night} ({operator.world.today}), {style}")
        raise
    return operator.desk


class Operator:
    def __init__(self, driver, style, luck):
        self.world = World(style, luck)
        self.desk = Desk(self.world, driver)
        self._style, self._luck, self._decisions = style, luck, Decisions(self.desk, self._tell)
        self._plan, self._unsent, self._to_confirm, self._periods = None, [], [], {}
        self._aliases, self._planned_as, self._untold = {}, {}, []
        self._listed, self._read_while_split = set(IBANS), []
        self._load_cash()
        self._treasury = Treasury(self.desk, luck)
        self._closing = Closing(self.desk, luck) if style.is_posted else None
        self._back_up()

    def work(self, night, *, is_last):
        world, luck = self.world, self._luck
        world.dawn()
        if luck.chance(0.5):
            self._treasury.answer_late()
        self._send()
        # Accounts that are kept from postings make no payments of their own.
        if self._plan and not self._closing and luck.mishap(0.1):
            self._pay_unplanned()
        is_paid_elsewhere = not self._closing and luck.mishap(0.05) and self._pay_from_accounts()
        world.pass_day()
        self.desk.check()
        if is_paid_elsewhere:
            # No book can know of that payment before some report has it.
            self._tell_payments(everything=True)
        if luck.mishap(0.15) and not is_last:
            return
        self._list_new_names()
        self._step("open_day", world.today)
        chores = [self._tell_payments, self._load]
        for chore in reversed(chores) if luck.mishap(0.3) else chores:
            if not luck.mishap(0.15):
                chore()
        # What was paid with no bank file is known to nobody else, so the next plan waits for it.
        if (self._to_confirm or self._untold) and not is_last and luck.mishap(0.4):
            world.happened["told late"] += 1
            return
        self._confirm_typed()
        self._confirm_unplanned()
        if is_restored := luck.mishap(0.012):
            self._restore()
        needs_care = self.desk.questions() or self._strange_names()
        # A night that writes drafts stops at a name that has no account.
        is_stuck = self._style.sending == "drafts" and self._lacks_an_account()
        if is_last or is_restored or is_stuck or luck.chance(0.4 if needs_care else 0.1):
            self._catch_up()
        self._treasury.answer_late()
        self._treasury.act()
        self._plan_and_release()
        if self._closing:
            self._closing.work()
        if night % 7 == 0:
            self._back_up()
        if night % 10 == 0:
            self.desk.do("prune")

    def _step(self, command, *arguments, **flags):
        for _ in range(1 + self._luck.mishap(0.1)):
            self.desk.do(command, *arguments, **flags)

    def _back_up(self):
        self._put_back, self._read_since = self.desk.driver.back_up(), []

    def _restore(self):
        """Go back to the last backup, and then do as the manual says."""
        self.world.happened["restored"] += 1
        self._put_back()
        self._treasury.forget_requests()
        self._plan = None
        self._load_export(self.world.accounting.export(self.world.today), is_checked=False)
        if self._style.feedback != "statements":
            self._load_cash(restate=True, is_checked=False)
        elif self._read_since:
            self.desk.do("reconcile", self._write(self._read_since), is_checked=False)
        self.desk.check()
        lost = {
            payment.id for payment in self.desk.booked.values()
        } - self.desk.book.payments.keys()
        assert not lost, f"the restore has lost the payments {lost}"

    def _send(self):
        """Take today's payments to the bank."""
        if self._style.sending == "by hand":
            self._type_in()
            return
        for path, transfers in self.desk.files().items():
            is_draft = self._style.sending == "drafts"
            if is_draft and transfers[0].day > self.world.today:
                continue
            if not self._luck.mishap(0.1):
                self.world.submit(transfers)
                path.unlink()
            elif is_draft:
                self._unsent += [each.id for each in transfers]
                path.unlink()
            elif transfers[0].id not in self.world.bank.transfers and self._luck.mishap(0.4):
                self._step("cancel", self._luck.draw.choice(transfers).id)

    def _type_in(self):
        """Make the plan's payments without a bank file: most in full, some in part or never."""
        plan, desk = self._plan, self.desk
        if not plan or self.world.today not in plan.dates:
            return
        period, made = plan.dates.index(self.world.today) + 1, []
        for planned in (each for each in plan.payments if each.period == period):
            amount = planned.amount_minor
            if self._luck.mishap(0.2):
                amount = self._luck.draw.choice((0, self._luck.draw.randint(0, amount)))
            if amount:
                transfer = self.world.typed_transfer(true_pair(planned.pair), amount)
                self.world.advice[transfer.id] = advice = []
                for invoice, share in desk.shares(planned.shares):
                    advice.append((invoice, min(share, amount)))
                    amount -= advice[-1][1]
                self.world.submit([transfer])
                desk.typed[plan.id, period, pair_of(transfer)] = transfer
                self._planned_as[transfer.id] = planned.pair
                self._periods[transfer.id] = plan, period
                made.append(transfer)
        self._to_confirm.append((plan, period, made))

    def _confirm_typed(self):
        for plan, period, transfers in self._to_confirm:
            made = [each for each in transfers if each.executed_on]
            planned = sum(each.amount_minor for each in plan.payments if each.period == period)
            is_whole = sum(each.amount for each in made) == planned
            if not (is_whole and self.desk.attempt("confirm", plan, [period])):
                for transfer in made:
                    self._confirm(transfer)
        self._to_confirm = []

    def _confirm(self, transfer):
        """Report one transfer, by its reference or by its day. It may be booked already."""
        desk = self.desk
        if sent := desk.book.instructions.get(transfer.id):
            self._periods[transfer.id] = desk.plans[sent.run_id], sent.period
        plan, period = self._periods[transfer.id]
        is_plain = transfer.executed_on == transfer.day and self._luck.draw.random() < 0.5
        # Only its reference tells a transfer from an equal one of the same day.
        has_twin = any(
            (pair_of(x), x.amount) == (pair_of(transfer), transfer.amount)
            and transfer.day in (x.day, x.executed_on)
            for x in self.world.bank.transfers.values()
            if x is not transfer
        )
        reference = "" if is_plain and period and not has_twin else transfer.id
        pair = sent.pair if sent else self._planned_as.get(transfer.id, pair_of(transfer))
        rows = [(pair, transfer.amount, period, transfer.executed_on, reference)]
        # A run that has been pruned refuses even a repeat.
        run = desk.attempt if transfer.id in desk.booked else desk.do
        run("confirm", plan, rows=rows, allow_superseded=True, allow_unplanned=not period)

    def _tell(self, transfer, status):
        """Do by hand what a statement would."""
        desk = self.desk
        if status == "rejected":
            booked = desk.booked.get(transfer.id)
            if booked and transfer.id not in desk.came_back:
                desk.do("return_payment", booked.id, transfer.debited_on)
            elif transfer.message_id:
                desk.do("cancel", transfer.id)
            return
        self._confirm(transfer)
        if status == "returned":
            desk.do("return_payment", desk.booked[transfer.id].id, transfer.returned_on)

    def _tell_payments(self, *, everything=False):
        world, desk = self.world, self.desk
        while self._unsent and (everything or self._luck.draw.random() < 0.7):
            desk.do("cancel", self._unsent.pop())
        for news in world.news.collect(everything=everything):
            self._tell(*news)
        reports = world.reports.collect(everything=everything)
        while reports and self._style.feedback == "statements":
            count = self._luck.draw.randint(1, len(reports)) if self._luck.mishap(0.3) else 99
            batch, reports = reports[:count], reports[count:]
            desk.shown |= {(x.account, line.reference) for x in batch for line in x.lines}
            self._read_since += batch
            self._read_while_split += batch if desk.split else []
            self._step("reconcile", self._write(batch))
        transfers = map(world.bank.transfers.get, desk.came_back)
        if not everything and any(transfer.status == "executed" for transfer in transfers):
            # The bank has said that it failed, and no book can know better before the day's rest.
            world.happened["half a correction"] += 1
            self._tell_payments(everything=True)

    def _write(self, reports):
        paths = [self.desk.driver.folder / f"report-{place}" for place in range(len(reports))]
        for path, report in zip(paths, reports, strict=True):
            path.write_bytes(report.text.encode())
        return paths

    def _load_export(self, export, **flags):
        self._step("load", export.renamed(self._aliases), self._aliases, **flags)

    def _list_new_names(self):
        """A new name enters the accounts file in time, beside the old one or in its place."""
        for party, name in self.world.accounting.names.items():
            if name not in (*self._listed, *self._aliases) and self._luck.chance(0.6):
                is_replaced = self._luck.chance(0.5)
                self._listed -= {x for x in self._listed if is_replaced and true_name(x) == party}
                self._listed.add(name)
                self.desk.split.add(party)
        self.desk.driver.list_accounts({self._aliases.get(x, x) for x in self._listed})

    def _names_in_book(self):
        book = self.desk.book
        pairs = {item.pair for item in (*book.invoices.values(), *book.credits.values())}
        return {name for pair in pairs for name in pair[:2]} | {name for name, _ in book.accounts}

    def _lacks_an_account(self):
        listed = {self._aliases.get(name, name) for name in self._listed}
        return self.world.accounting.names and not self._names_in_book() <= listed

    def _strange_names(self):
        """The new names of renamed parties that the book or the accounts file has, with the old."""
        if not self.world.accounting.names:
            return {}
        names = self._names_in_book() | (self._listed - self._aliases.keys())
        return {name: true_name(name) for name in names if true_name(name) != name}

    def _load(self, *, everything=False):
        for export in self.world.exports.collect(everything=everything):
            self._load_export(export)
        for day, balances in self.world.balances.collect(everything=everything):
            self._step("load_cash", day, self._with_aliases(balances))
        if self._style.has_undated_cash and self._luck.chance(0.4):
            self._load_cash()

    def _load_cash(self, *, restate=False, **flags):
        day, balances = self.world.cash_file()
        balances = self._with_aliases(balances)
        if self._style.has_undated_cash:
            self.desk.do("load_cash", None, balances, restate=restate, **flags)
        else:
            self.desk.do("load_cash", day, balances, **flags)

    def _with_aliases(self, balances):
        return {(self._aliases.get(name, name), code): x for (name, code), x in balances.items()}

    def _plan_and_release(self):
        desk, luck, earlier, today = self.desk, self._luck, self._plan, self.world.today
        if self._style.sending == "release" and luck.mishap(0.2):
            plan = earlier
        else:
            how = self._style.settlement, self._style.has_rates
            plan = self._plan = desk.do("plan", today, next_weekday(today), *how)
        if not plan:
            return
        if self._style.sending == "drafts":
            self._step("write_drafts", plan)
        elif plan is not earlier and luck.mishap(0.05):
            self._confirm_by_mistake(plan)
        if self._style.sending != "release":
            return
        is_sure = plan is not earlier and not self._lacks_an_account()
        ahead = [n for n, day in enumerate(plan.dates, 1) if day > today]
        for period in ahead[: 2 if luck.draw.random() < 0.2 else 1]:
            for _ in range(1 + luck.mishap(0.1) - luck.mishap(0.1)):
                self._plan = self._treasury.release(self._plan, period, is_sure=is_sure)
                is_sure = False
        if earlier and luck.mishap(0.1):
            newer = self._treasury.release(earlier, 1)
            self._plan = self._plan if newer is earlier else newer

    def _confirm_by_mistake(self, plan):
        before = max(self.desk.book.events)
        self.desk.attempt("confirm", plan, [1], is_checked=False)
        if (event := max(self.desk.book.events)) > before:
            self._step("reverse", event)

    def _pay_unplanned(self):
        """Pay a debt outside the plan: a part of what is not on its way, or too much."""
        world, desk, draw = self.world, self.desk, self._luck.draw
        if self._style.sending != "release" or desk.questions():
            return
        sent, blocked = Counter(), Counter()
        for invoice, amount in desk.shares(x for y in desk.book.released() for x in y.shares):
            sent[invoice.pair] += amount
            blocked[invoice] += amount
        left = world.debts() - sent
        pair = left and draw.choice(sorted(left))
        # What is too much depends on the invoices, so both sides must know the same ones.
        if not pair or not checks.agrees_on(world, desk.book, pair):
            return
        amount = draw.randint(1, left[pair] * (1 if sent[pair] else 2))
        self._untold.append(transfer := world.pay_unplanned(pair, amount, blocked))
        self._periods[transfer.id] = self._plan, 0
        if amount > left[pair]:
            self._confirm_unplanned()

    def _confirm_unplanned(self):
        while self._untold:
            transfer = self._untold.pop(0)
            rows = [(pair_of(transfer), transfer.amount, 0, transfer.day, transfer.id)]
            flags = dict.fromkeys(("allow_unplanned", "allow_superseded", "without_set_off"), True)
            self.desk.do("confirm", self._periods[transfer.id][0], rows=rows, **flags)
            for record in self.desk.book.open_exceptions(["overpaid"]):
                self._decisions.decide(record)

    def _pay_from_accounts(self):
        """Have the accounts pay an invoice that nothing is sent for. Returns whether they did."""
        if (self._style.sending, self._style.feedback) != ("release", "statements"):
            return False
        world, book = self.world, self.desk.book
        idle = {x.pair for x in book.invoices.values()} - {x.pair for x in book.released()}
        pair = idle and self._luck.draw.choice(sorted(idle))
        if not pair or not checks.agrees_on(world, book, pair):
            return False
        for invoice in world.accounting.by_pair[pair]:
            if invoice.owed:
                world.pay_from_accounts(pair, invoice.owed, invoice)
                return True
        return False

    def _catch_up(self):
        """Fetch every report, and decide what they leave open. The book must then be right."""
        world, desk = self.world, self.desk
        self._tell_payments(everything=True)
        self._load(everything=True)
        if self._style.feedback != "statements":
            self._load_cash(restate=True)
        # A decision may have the accounts correct something, which the next export then shows.
        for _ in range(10):
            if not desk.book.open_exceptions(["respelling"]) or self._luck.chance(0.5):
                self._aliases |= self._strange_names()
                desk.driver.list_accounts({self._aliases.get(x, x) for x in self._listed})
            if self._closing:
                self._closing.post_all()
            self._load_export(world.accounting.export(world.today))
            if desk.split and not self._strange_names():
                self._load_merged_cash()
            if not (self._decisions.decide_all() or self._strange_names()):
                break
        waiting = {each.id for file in desk.files().values() for each in file}
        checks.check_equal(world, desk.book, waiting)
        if self._closing:
            self._closing.check_equal()
        desk.steps["catch up"] += 1

    def _load_merged_cash(self):
        """The statements of an account that two parties had were not used as cash."""
        if self._read_while_split:
            self.desk.do("reconcile", self._write(self._read_while_split))
            self._read_since += self._read_while_split
        self._load_cash(restate=True)
        self.desk.split.clear()
        self._read_while_split = []
