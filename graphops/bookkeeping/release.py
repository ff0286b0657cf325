"""Releasing one period of a plan to the banks, and cancelling what never went out."""

import datetime as dt
import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from graphops.bank.transfers import missing_fields
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.cash import account_of, cash_to_spend, flows_up_to
from graphops.bookkeeping.drafts import confirmed_amounts, withdraw, withdraw_drafts
from graphops.bookkeeping.instructions import (
    BankFile,
    Destination,
    bank_files,
    describe,
    has_other_accounts,
    instructions_of,
    new_instruction,
    put_in_files,
    transfer_of,
)
from graphops.bookkeeping.netting.funding import choose_transfers
from graphops.bookkeeping.payments import end_flight, payment_obstacle, reserve
from graphops.bookkeeping.records import Holder, Instruction, PlannedPayment, PlanRecord
from graphops.bookkeeping.set_offs import book_set_offs, set_off_obstacle
from graphops.errors import InputError


@dataclass(frozen=True)
class Release:
    """What a release sends now, what it had sent before, and what it keeps back and why.

    `netted` counts the debts that it commits to a round of net settlement.
    """

    run_id: str
    period: int
    set_offs: int
    sent: list[Instruction]
    sent_before: list[Instruction]
    kept_back: list[tuple[PlannedPayment, str]]
    files: list[BankFile]
    netted: int = 0

    @property
    def fingerprint(self) -> str:
        """A digest of what would be sent. An approval holds only while this stays the same."""
        sent = [(each.id, each.payer_account, each.payee_account) for each in self.sent]
        content = repr((self.run_id, self.period, self.set_offs, self.netted, sent))
        return hashlib.sha256(content.encode()).hexdigest()[:16]


def release(
    book: Book, plan: PlanRecord, period: int, to: Destination | None, today: dt.date = dt.date.min
) -> Release:
    """Book the set-offs, and put in flight what no hold forbids and the payer can cover.

    That includes the transfers that earlier rounds wait for. None is dated before `today`.
    """
    require_period(plan, period)
    book.event = book.event._replace(run_id=plan.id, period=period)
    known, is_latest = instructions_of(book, plan.id), book.runs[plan.id].is_latest
    before = [each for (at, _), each in known.items() if at == period and each.status == "released"]
    was_released = any(at == period and each.release for (at, _), each in known.items())
    set_offs = 0
    if is_latest:
        if obstacle := set_off_obstacle(book, plan):
            raise InputError(f"{obstacle} Plan again. Nothing was released.")
        set_offs = book_set_offs(book, plan)
        withdraw_drafts(book)
    elif not (was_released or before or (plan.id, period) in book.rounds):
        raise InputError(
            f"The run {plan.id} has been superseded by a later plan, and nothing of its period "
            f"{period} is in flight. Release the latest plan."
        )
    cover = _cover(book, plan, period)
    chosen, kept_back, netted = choose_transfers(book, plan, period, cover, today)
    if is_latest:
        payments, waiting = _choose(book, plan, period, to, cover)
        chosen, kept_back = chosen + payments, kept_back + waiting
        drafts = (known.get((period, each.pair)) for each, _ in kept_back)
        going = {each.id for each in chosen}
        withdraw(book, [x for x in drafts if x and x.status == "draft" and x.id not in going])
    sent = [reserve(book, each) for each in _addressed(book, chosen, to)]
    files = bank_files(book, [*_to_write_again(book, before, to), *sent]) if to else []
    return Release(plan.id, period, set_offs, sent, before, kept_back, files, netted)


def require_period(plan: PlanRecord, period: int) -> None:
    if not 1 <= period <= len(plan.dates):
        raise InputError(f"The run {plan.id} has periods 1 to {len(plan.dates)}, not {period}.")


def _choose(
    book: Book, plan: PlanRecord, period: int, to: Destination | None, cover: Counter[Holder]
) -> tuple[list[Instruction], list[tuple[PlannedPayment, str]]]:
    known, confirmed = instructions_of(book, plan.id), confirmed_amounts(book, plan.id)
    doubtful = book.held_invoices()
    chosen, kept_back = [], []
    for planned in (
        each for each in plan.payments if (each.period, each.role) == (period, "payment")
    ):
        earlier = known.get((period, planned.pair))
        paid = confirmed[period, planned.pair]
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
        if reason:
            kept_back.append((planned, reason))
            continue
        cover[holder] -= planned.amount_minor
        is_draft = earlier and earlier.status == "draft"
        chosen.append(earlier if earlier and is_draft else new_instruction(book, plan, planned))
    return chosen, kept_back


def _cover(book: Book, plan: PlanRecord, period: int) -> Counter[Holder]:
    """What each payer can spend on that day. Receipts that are still in flight do not count."""
    run, cover = book.runs[plan.id], cash_to_spend(book)
    if not book.accounts:
        cover = Counter(plan.opening_cash)
        mine = [each for each in book.payments.values() if each.run_id == plan.id]
        for payment in (each for each in mine if each.role != "netted"):
            cover[payment.debtor, payment.currency] -= payment.amount_minor
            cover[payment.creditor, payment.currency] += payment.amount_minor
        for each in book.in_flight():
            cover[each.debtor, each.currency] -= each.in_flight_minor * (each.run_id == plan.id)
    for flow in flows_up_to(book, plan.dates[period - 1], run.book_period + period):
        # Assumed cash is that of the plan's start, so earlier flows do not add to it.
        is_ahead = flow.date >= plan.start_date if flow.date else flow.book_period > run.book_period
        if book.accounts or is_ahead:
            cover[flow.entity, flow.currency] += flow.amount_minor
    reached: Counter[Holder] = Counter()
    for each in book.in_flight() if book.accounts else ():
        if each.run_id == plan.id:
            holder = each.debtor, each.currency
            reached[holder] = max(reached[holder], each.period)
    for bailout in book.injections.values():
        holder = bailout.entity, bailout.currency
        # `cash_to_spend` has the bailouts of the periods that are in flight.
        is_counted = book.accounts and (bailout.booked or bailout.period <= reached[holder])
        if bailout.run_id == plan.id and bailout.period <= period and not is_counted:
            cover[holder] += bailout.amount_minor
    for holder in book.accounts:
        cover[holder] += account_of(book, holder).credit_line_minor
    return cover


def _addressed(book: Book, chosen: list[Instruction], to: Destination | None) -> list[Instruction]:
    """The instructions with their files. A draft keeps its ids, in case it has been sent."""
    chosen = [each._replace(release=book.event.number) for each in chosen]
    if not to:
        return chosen
    to.accounts.require((party, each.currency) for each in chosen for party in each.pair[:2])
    changed = {each.message_id for each in chosen if has_other_accounts(each, to.accounts)} | {""}
    drafts = [_moved(each, to) for each in chosen if each.message_id not in changed]
    fresh = put_in_files(book, [each for each in chosen if each.message_id in changed], to)
    if missing := missing_fields(transfer_of(book, each) for each in (*drafts, *fresh)):
        raise InputError("\n".join([f"{to.accounts.source}: nothing was released.", *missing]))
    return [*drafts, *fresh]


def _moved(instruction: Instruction, to: Destination) -> Instruction:
    name = instruction.file
    if not to.is_free(name, instruction.message_id):
        name = f"{name.removesuffix('.xml')}-{instruction.message_id[:8]}.xml"
    return instruction._replace(folder=to.folder, file=name)


def _to_write_again(book: Book, before: list[Instruction], to: Destination) -> list[Instruction]:
    """The earlier instructions whose file no bank has reported on, now kept in this folder."""
    answered = ("settled", "rejected", "returned")
    arrived = {each.message_id for each in book.instructions.values() if each.status in answered}
    again = []
    for each in before:
        if has_other_accounts(each, to.accounts):
            book.note(
                f"The payment of {describe(book, each)} keeps the accounts that it was released "
                f"with.",
                "accounts-kept",
                id=each.id,
            )
        if not each.message_id:
            book.note(
                f"The payment of {describe(book, each)} was released with no bank file, to be made "
                f"by hand.",
                "released-by-hand",
                id=each.id,
            )
        elif each.message_id not in arrived:
            moved = _moved(each, to)
            again.append(each if moved == each else book.put_instruction(moved))
    return again


def cancel(
    book: Book, instructions: Sequence[Instruction]
) -> tuple[list[Instruction], list[BankFile]]:
    """End what is still a draft or in flight. Returns those, and their files as they now are."""
    live = {each.id: each for each in instructions if each.status in ("draft", "released")}
    for each in live.values():
        end_flight(book, each, "cancelled", None, "")
    drafts = sorted({each.file for each in live.values() if each.file and not each.release})
    if drafts:
        book.note(f"Do not send {', '.join(drafts)} as written with the plan.")
    return list(live.values()), bank_files(book, (each for each in live.values() if each.release))
