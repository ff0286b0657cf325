"""Releasing one period of a plan to the banks."""

import datetime as dt
import hashlib
from collections import Counter
from dataclasses import dataclass, field

from graphops.bank.requirements import lacks_qr_reference, missing_fields, warnings
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.cash import cash_to_spend, flows_up_to
from graphops.bookkeeping.confirmed import transfers_with_paid
from graphops.bookkeeping.drafts import withdraw, withdraw_drafts
from graphops.bookkeeping.instructions import (
    BankFile,
    Destination,
    bank_files,
    describe,
    has_other_accounts,
    instructions_of,
    new_instruction,
    note_written,
    put_in_files,
    transfer_of,
)
from graphops.bookkeeping.netting.funding import choose_transfers
from graphops.bookkeeping.netting.rounds import can_open
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.payments import payment_obstacle, reserve
from graphops.bookkeeping.records import (
    FAILED,
    Holder,
    Instruction,
    Pair,
    PlannedPayment,
    PlanRecord,
)
from graphops.bookkeeping.release_check import PastReader, ReleaseCheck
from graphops.bookkeeping.set_offs import book_set_offs, set_off_obstacle
from graphops.bookkeeping.unsendable import hold_retired_currencies
from graphops.errors import InputError

_MOST_WARNINGS = 10


@dataclass(frozen=True)
class Release:
    """What a release sends now, what it had sent before, and what it keeps back and why.

    `netted` counts the debts that it commits to a round of net settlement. `retried` is as in a
    `ReleaseCheck`.
    """

    run_id: str
    period: int
    set_offs: int
    sent: list[Instruction]
    sent_before: list[Instruction]
    kept_back: list[tuple[PlannedPayment, str]]
    files: list[BankFile]
    netted: int
    is_latest: bool
    retried: dict[Pair, Instruction] = field(default_factory=dict)

    @property
    def fingerprint(self) -> str:
        """A digest of what would be sent. An approval holds only while this stays the same."""
        sent = [(sent.id, sent.payer_account, sent.payee_account) for sent in self.sent]
        content = repr((self.run_id, self.is_latest, self.period, self.set_offs, self.netted, sent))
        return hashlib.sha256(content.encode()).hexdigest()[:16]


def release(
    book: Book,
    plan: PlanRecord,
    period: int,
    to: Destination | None,
    read_past: PastReader,
    today: dt.date = dt.date.min,
) -> Release:
    """Book the set-offs, and put in flight what no hold forbids and the payer can cover.

    That includes the transfers that earlier rounds wait for. None is dated before `today`.
    """
    require_period(plan, period)
    names = Names.of(book.modes)
    plan, to = names.plan(plan), to and to._replace(accounts=names.accounts(to.accounts))
    book.event = book.event._replace(run_id=plan.id, period=period)
    known, is_latest = instructions_of(book, plan.id), book.runs[plan.id].is_latest
    before = [x for x in known.values() if x.period == period and x.status == "released"]
    was_released = any(sent.period == period and sent.release for sent in known.values())
    set_offs, check = 0, None
    if is_latest:
        check = ReleaseCheck(book, plan, [period], to.accounts if to else None, read_past)
        if check.stops_set_offs:
            reason = "an invoice that the plan sets off may be paid already: plan again"
            held = [(planned, reason) for planned in plan.payments if planned.period == period]
            book.note(f"Nothing was released, as {reason}.")
            return Release(plan.id, period, 0, [], before, held, [], 0, is_latest)
        if obstacle := set_off_obstacle(book, plan):
            raise InputError(f"{obstacle} Plan again. Nothing was released.")
        set_offs = book_set_offs(book, plan)
        withdraw_drafts(book)
        if to or plan.netted:
            hold_retired_currencies(book, plan, [period])
    elif not (was_released or before or (plan.id, period) in book.rounds):
        raise InputError(
            f"The run {plan.id} has been superseded by a later plan, and nothing of its period "
            f"{period} is in flight. Release the latest plan."
        )
    cover = _cover(book, plan, period)
    chosen, kept_back, netted = choose_transfers(book, plan, period, cover, today)
    if check:
        payments, waiting = _choose(book, plan, period, to, cover, check)
        chosen, kept_back = chosen + payments, kept_back + waiting
        drafts = (known.get(plan.slot_of(planned)) for planned, _ in kept_back)
        going = {sent.id for sent in chosen}
        withdraw(
            book,
            [
                draft
                for draft in drafts
                if draft and draft.status == "draft" and draft.id not in going
            ],
        )
    sent = [reserve(book, payment) for payment in _addressed(book, chosen, to)]
    files = []
    if to:
        again = _to_write_again(book, before, to) if not sent else []
        if sent and any(old.file and not to.is_waiting(old.file, old.message_id) for old in before):
            text = "The period's earlier files have left the folder, and are not written again."
            book.note(text, "files-not-written-again", run=plan.id, period=period)
        files = bank_files(book, [*again, *sent])
        note_written(book, files, to)
    outcome = set_offs, sent, before, kept_back, files, netted, is_latest
    return Release(plan.id, period, *outcome, check.retried if check else {})


def is_overtaken(book: Book, plan: PlanRecord, period: int) -> str:
    """Why a period of the latest plan can no longer go out whole, if its release has not begun."""
    plan, held = Names.of(book.modes).plan(plan), book.held_invoices()
    known = (sent for sent in instructions_of(book, plan.id).values() if sent.period == period)
    has_begun = any(sent.status not in ("draft", "withdrawn", "cancelled") for sent in known)
    is_netted = (plan.id, period) in book.rounds and not can_open(book, plan, period)
    is_booked = is_netted or book.runs[plan.id].confirmed_period >= period
    if has_begun or is_booked or not book.runs[plan.id].is_latest:
        return ""
    if obstacle := set_off_obstacle(book, plan):
        return obstacle[0].lower() + obstacle[1:].removesuffix(".")
    due = (planned for planned in (*plan.payments, *plan.netted) if planned.period == period)
    obstacles = (payment_obstacle(book, plan, planned, held) for planned in due)
    return next(filter(None, obstacles), "").removesuffix(": plan again")


def require_period(plan: PlanRecord, period: int) -> None:
    if not 1 <= period <= len(plan.dates):
        raise InputError(f"The run {plan.id} has periods 1 to {len(plan.dates)}, not {period}.")


def _choose(
    book: Book,
    plan: PlanRecord,
    period: int,
    to: Destination | None,
    cover: Counter[Holder],
    check: ReleaseCheck,
) -> tuple[list[Instruction], list[tuple[PlannedPayment, str]]]:
    known, doubtful = instructions_of(book, plan.id), book.held_invoices()
    chosen, kept_back = [], []
    due = (x for x in plan.payments if (x.period, x.role) == (period, "payment"))
    for planned, paid in transfers_with_paid(book, plan, due):
        earlier = known.get(plan.slot_of(planned))
        if earlier and earlier.status != "returned":
            paid = max(paid, earlier.settled_minor)
        if paid >= planned.amount_minor or (earlier and earlier.status == "released"):
            continue
        holder = planned.debtor, planned.currency
        reason = payment_obstacle(book, plan, planned, doubtful)
        if earlier and earlier.status in ("rejected", "returned"):
            is_corrected = to and has_other_accounts(earlier, to.accounts)
            reason = (
                reason if is_corrected else f"it was {earlier.status}: correct it or plan again"
            )
        if paid:
            reason = "a part of it is confirmed already: plan again"
        if not reason and planned.amount_minor > cover[holder]:
            short = book.money(planned.amount_minor - max(cover[holder], 0), planned.currency)
            reason = f"the payer's confirmed cash is {short} short"
        if reason := reason or check.obstacle(planned) or _lacking_reference(plan, planned, to):
            kept_back.append((planned, reason))
            continue
        cover[holder] -= planned.amount_minor
        is_draft = earlier and earlier.status == "draft"
        chosen.append(earlier if earlier and is_draft else new_instruction(book, plan, planned))
    return chosen, kept_back


def _lacking_reference(plan: PlanRecord, planned: PlannedPayment, to: Destination | None) -> str:
    payee = to.accounts.find(planned.creditor, planned.currency) if to else None
    if payee and lacks_qr_reference(payee, plan.slot_of(planned)[2]):
        return "its payee has a QR-IBAN, so each invoice needs a QR payment_reference"
    return ""


def _cover(book: Book, plan: PlanRecord, period: int) -> Counter[Holder]:
    """What each payer can spend on that day. Receipts that are still in flight do not count."""
    run, cover = book.runs[plan.id], cash_to_spend(book)
    if not book.has_cash:
        cover = _assumed_cover(book, plan)
    for flow in flows_up_to(book, plan.dates[period - 1], run.book_period + period):
        # Assumed cash is that of the plan's start, so earlier flows do not add to it.
        is_ahead = flow.date >= plan.start_date if flow.date else flow.book_period > run.book_period
        if book.has_cash or is_ahead:
            cover[flow.entity, flow.currency] += flow.amount_minor
    last_in_flight: Counter[Holder] = Counter()
    for sent in book.in_flight():
        if sent.run_id == plan.id:
            payer = sent.holder("payer")
            last_in_flight[payer] = max(last_in_flight[payer], sent.period)
    for bailout in book.injections.values():
        holder = bailout.entity, bailout.currency
        # `cash_to_spend` has the bailouts of the periods that are in flight.
        is_counted = book.has_cash and (bailout.booked or bailout.period <= last_in_flight[holder])
        if bailout.run_id == plan.id and bailout.period <= period and not is_counted:
            cover[holder] += bailout.amount_minor
    for account in book.accounts.all():
        cover[account.entity, account.currency] += account.credit_line_minor
    return cover


def _assumed_cover(book: Book, plan: PlanRecord) -> Counter[Holder]:
    """The cash that the plan assumed, as its own payments have left it."""
    cover = Counter(plan.opening_cash)
    for payment in book.payments.where("run_id", plan.id):
        if payment.role != "netted":
            cover[payment.debtor, payment.currency] -= payment.amount_minor
            cover[payment.creditor, payment.currency] += payment.amount_minor
    for sent in book.in_flight():
        if sent.run_id == plan.id:
            cover[sent.holder("payer")] -= sent.in_flight_minor
    return cover


def _addressed(book: Book, chosen: list[Instruction], to: Destination | None) -> list[Instruction]:
    """The instructions with their files. A draft keeps its ids, in case it has been sent."""
    chosen = [sent._replace(release=book.event.number) for sent in chosen]
    if not to:
        return chosen
    to.accounts.require((party, sent.currency) for sent in chosen for party in sent.pair[:2])
    changed = {sent.message_id for sent in chosen if has_other_accounts(sent, to.accounts)} | {""}
    drafts = [_moved(sent, to) for sent in chosen if sent.message_id not in changed]
    fresh = put_in_files(book, [sent for sent in chosen if sent.message_id in changed], to)
    transfers = [transfer_of(book, sent) for sent in (*drafts, *fresh)]
    if missing := missing_fields(transfers):
        raise InputError("\n".join([f"{to.accounts.source}: nothing was released.", *missing]))
    doubts = warnings(transfers, to.accounts, to.version)
    for doubt in doubts[:_MOST_WARNINGS]:
        book.note(f"Warning: {doubt}")
    if more := len(doubts[_MOST_WARNINGS:]):
        book.note(f"There are {more:,} more such warnings.")
    return [*drafts, *fresh]


def _moved(instruction: Instruction, to: Destination) -> Instruction:
    name = instruction.file
    if not to.is_free(name, instruction.message_id):
        name = f"{name.removesuffix('.xml')}-{instruction.message_id[:8]}.xml"
    return instruction._replace(folder=to.folder, file=name)


def _to_write_again(book: Book, before: list[Instruction], to: Destination) -> list[Instruction]:
    """The earlier instructions whose file no bank has reported on, now kept in this folder."""
    arrived = {
        sent.message_id
        for sent in book.instructions.among("message_id", {x.message_id for x in before} - {""})
        if sent.has_evidence or sent.status in ("settled", *FAILED)
    }
    again = []
    for sent in before:
        if has_other_accounts(sent, to.accounts):
            book.note(
                f"The payment of {describe(book, sent)} keeps the accounts that it was released "
                f"with.",
                "accounts-kept",
                id=sent.id,
            )
        if not sent.message_id:
            book.note(
                f"The payment of {describe(book, sent)} was released with no bank file, to be made "
                f"by hand.",
                "released-by-hand",
                id=sent.id,
            )
        elif sent.message_id not in arrived:
            moved = _moved(sent, to)
            again.append(sent if moved == sent else book.put_instruction(moved))
    return again
