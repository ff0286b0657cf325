"""Rounds of net settlement: a period's invoices are discharged together, or not at all.

A round reserves its invoices when it opens, and discharges them once all its transfers have
settled. If one fails, the round frees them again as soon as no other is in flight. What was
transferred by then is carried over to the next plan, so that nobody pays in twice.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import BANK_ENTRY, FAILED_PAY_IN, OVERCOMMITTED
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.payments import end_flight, payment_obstacle, payment_of, reserve, settle
from graphops.bookkeeping.records import (
    TRANSFER_ROLES,
    ExceptionRecord,
    Instruction,
    Invoice,
    Pair,
    PlannedPayment,
    PlanRecord,
    Role,
)
from graphops.bookkeeping.round_records import Round
from graphops.errors import InputError
from graphops.messages import counted

_FAILURES = ("rejected", "returned", "cancelled")


def _of_period(payments: Iterable[PlannedPayment], period: int) -> list[PlannedPayment]:
    return [planned for planned in payments if planned.period == period]


def transfers_of(plan: PlanRecord, period: int) -> list[PlannedPayment]:
    return [sent for sent in _of_period(plan.payments, period) if sent.role in TRANSFER_ROLES]


def is_netted(plan: PlanRecord, period: int) -> bool:
    parts = (*plan.netted, *plan.payments)
    return any(planned.period == period and planned.role != "payment" for planned in parts)


def can_open(book: Book, plan: PlanRecord, period: int) -> bool:
    """Whether the period has a round to open: for the first time, or after one that never began."""
    before = book.rounds.get((plan.id, period))
    is_unused = not before or (before.status == "failed" and not any(before.settled_minor))
    return is_unused and is_netted(plan, period)


def round_obstacle(book: Book, plan: PlanRecord, period: int) -> str:
    """Why the period's nets no longer hold, if they do not. One changed debt changes them all."""
    doubtful = book.held_invoices()
    outsiders = set(Names.of(book.modes).netting(book.modes.netting).outsiders)
    book.read_ahead(netted := _of_period(plan.netted, period))
    for planned in netted:
        for party in outsiders.intersection(planned.pair[:2]):
            return f"{party!r} no longer takes part in netting"
        if reason := payment_obstacle(book, plan, planned, doubtful):
            return reason.removesuffix(": plan again")
    live = {(plan.id, period), *(of_round.key for of_round in book.live_rounds())}
    for sent in book.in_flight():
        if sent.role in TRANSFER_ROLES and (sent.run_id, sent.period) not in live:
            return f"the transfer {sent.id} of a round that has ended is in flight"
    if period == 1 and set(plan.claims) != set(book.claims.values()):
        return "what the centre holds for the parties has changed"
    return ""


def new_round(book: Book, plan: PlanRecord, period: int) -> Round:
    """The period's round, as this event would open it."""
    transfers = tuple(transfers_of(plan, period))
    return Round(
        plan.id,
        period,
        f"N{book.event.number}-{period}",
        plan.dates[period - 1],
        "open",
        book.event.number,
        transfers,
        (0,) * len(transfers),
        plan.claims if period == 1 else (),
        tuple((code, str(value)) for code, value in plan.worth.items()),
        centre_name=plan.centre,
    )


def open_round(book: Book, plan: PlanRecord, period: int) -> Round:
    """Reserve the period's invoices. If its nets no longer hold, the round sends nothing more."""
    book.decimals = {**plan.decimals, **book.decimals}
    opened = new_round(book, plan, period)
    if round_obstacle(book, plan, period):
        opened = opened._replace(status="failing")
    for claim in opened.claims:
        book.add_to_claim(claim[:2], -claim.amount_minor, "used", opened.id)
    for number, planned in enumerate(_of_period(plan.netted, period), 1):
        name, place = f"{opened.id}-{number}", (plan.id, period, opened.date)
        netted = Instruction(
            name, *planned.pair, planned.amount_minor, "draft", *place, planned.shares
        )
        book.instructions.get_among("run_id", plan.id, name)
        reserve(book, netted._replace(role="netted"))
    book.rounds[opened.key] = opened
    return opened


def fail_round(book: Book, failed: Round) -> None:
    """Send none of its transfers from now on. `follow_transfers` ends it."""
    if failed.status == "open":
        book.rounds[failed.key] = failed._replace(status="failing")


def follow_transfers(book: Book) -> None:
    """Apply what the event did to transfers to their rounds, and end those that are decided."""
    moved: dict[tuple[str, int], Counter[tuple[Pair, Role]]] = defaultdict(Counter)
    for payment in book.payments.changes()[1]:
        if payment.role in TRANSFER_ROLES and payment.event == book.event.number:
            moved[payment.run_id, payment.period][payment.pair, payment.role] += (
                payment.amount_minor
            )
    for key, amounts in moved.items():
        _count_settled(book, book.rounds.get(key), amounts)
    for entry in book.entries:
        if entry.of == "instruction" and entry.kind in _FAILURES:
            _note_failure(book, book.instructions[entry.subject])
    live = book.live_rounds()
    in_flight = book.in_flight() if any(of.status == "failing" for of in live) else []
    waiting = {(sent.run_id, sent.period) for sent in in_flight if sent.role in TRANSFER_ROLES}
    for of_round in live:
        if is_in_doubt(book, of_round):
            continue
        if not of_round.unsettled():
            _discharge(book, of_round)
        elif of_round.status == "failing" and of_round.key not in waiting:
            _unwind(book, of_round)


def is_in_doubt(book: Book, of: Round) -> bool:
    """Whether the evidence leaves open what became of one of the round's transfers."""
    held = {name for record in book.open_exceptions([BANK_ENTRY]) for name in record.holds}
    return bool(held) and any(
        name in held for netted in netted_of(book, of) for name, _ in netted.shares
    )


def _count_settled(book: Book, of: Round | None, amounts: Counter[tuple[Pair, Role]]) -> None:
    """Money that no live round waits for is carried over at once."""
    if of and of.is_live:
        both = zip(of.transfers, of.settled_minor, strict=True)
        settled = tuple(
            before + amounts.pop((transfer.pair, transfer.role), 0) for transfer, before in both
        )
        book.rounds[of.key] = of._replace(settled_minor=settled)
    for (pair, role), amount in amounts.items():
        _carry_over(book, pair, role, amount, book.event.id)
        if amount > 0:
            _question_replacements(book, pair, amount)


def _note_failure(book: Book, sent: Instruction) -> None:
    if sent.role not in TRANSFER_ROLES or sent.status not in _FAILURES:
        return
    if of := book.rounds.get((sent.run_id, sent.period)):
        fail_round(book, of)
    if sent.role != "pay-out" and sent.status != "cancelled":
        detail = (
            f"The transfer of {book.money(sent.amount_minor, sent.currency)} from {sent.debtor!r} "
            f"on {sent.date} was {sent.status}. Until this is resolved, plans do without its cash."
        )
        record = ExceptionRecord(
            "", FAILED_PAY_IN, sent.debtor, detail, *sent.pair, sent.amount_minor
        )
        book.raise_exception(record._replace(instructions=(sent.id,)), sent.id)


def _discharge(book: Book, done: Round) -> None:
    netted = netted_of(book, done)
    book.read_ahead(netted)
    for debt in netted:
        settle(book, debt, payment_of(debt)._replace(keeps_cash=True))
    for transfer, settled in zip(done.transfers, done.settled_minor, strict=True):
        _carry_over(book, transfer.pair, transfer.role, settled - transfer.amount_minor, done.id)
    # Nothing is in excess from now on, should the round be reopened.
    exact = tuple(transfer.amount_minor for transfer in done.transfers)
    ended = done._replace(status="discharged", settled_minor=exact, ended_by=book.event.number)
    book.rounds[done.key] = ended
    book.note(f"The round {done.id} is settled, and discharges {counted(len(netted), 'debt')}.")


def _unwind(book: Book, failed: Round) -> None:
    book.read_ahead(netted := netted_of(book, failed))
    for sent in netted:
        end_flight(book, sent, "cancelled", None, "its round failed")
    for draft in book.instructions.where("status", "draft"):
        if (draft.run_id, draft.period) == failed.key and draft.role in TRANSFER_ROLES:
            book.put_instruction(draft._replace(status="withdrawn"))
            book.note(f"Withdrawn, and not to be sent: {draft.file}.")
    for claim in failed.claims:
        book.add_to_claim(claim[:2], claim.amount_minor, "carried over", failed.id)
    for transfer, settled in zip(failed.transfers, failed.settled_minor, strict=True):
        _carry_over(book, transfer.pair, transfer.role, settled, failed.id)
    book.rounds[failed.key] = failed._replace(status="failed", ended_by=book.event.number)
    book.note(
        f"The round {failed.id} has failed, so its invoices are open again. Plan again: the new "
        "plan counts what has been transferred."
    )


def _carry_over(book: Book, pair: Pair, role: Role, amount: int, cause: str) -> None:
    """Money has moved and discharged nothing. With no centre, its payee now owes it back."""
    payer, payee, currency = pair
    if role == "pay-in":
        book.add_to_claim((payer, currency), amount, "carried over", cause)
    elif role == "pay-out":
        book.add_to_claim((payee, currency), -amount, "carried over", cause)
    elif amount:
        debtor, creditor = (payee, payer) if amount > 0 else (payer, payee)
        name, size = f"{book.event.id}-carried-{len(book.entries)}", abs(amount)
        owed = Invoice(name, debtor, creditor, currency, name, size, size, size)
        book.add_invoice(owed._replace(is_carried_over=True), "carried over")


def _question_replacements(book: Book, pair: Pair, amount: int) -> None:
    """A transfer that was thought to have failed may have been sent again since."""
    released = book.instructions.where("released_pair", pair)
    again = [sent for sent in released if sent.role in TRANSFER_ROLES]
    if again:
        names = [sent.id for sent in again]
        detail = (
            f"{book.money(amount, pair[2])} has gone from {pair[0]!r} to {pair[1]!r} for a round "
            f"that has ended, and the transfer {' or '.join(names)} may repeat it. If you can, "
            "stop that at the bank, and cancel it. Otherwise the next plan takes the money back."
        )
        book.raise_exception(
            ExceptionRecord("", OVERCOMMITTED, repr(pair), detail, *pair, amount), names
        )


def netted_of(book: Book, of: Round) -> list[Instruction]:
    """The netted payments that wait for the round."""
    return [
        sent
        for sent in book.released()
        if sent.role == "netted" and (sent.run_id, sent.period) == of.key
    ]


def reopen_rounds(book: Book, number: int) -> None:
    """Before that event's payments are taken back, put the rounds that it ended as they were."""
    paid = {
        (payment.run_id, payment.period)
        for payment in book.standing(book.payments.where("event", number))
        if payment.role in TRANSFER_ROLES
    }
    concerned = (
        *book.rounds.among("run_id", (run_id for run_id, _ in paid)),
        *book.rounds.where("ended_by", number),
        *book.rounds.where("opened_by", number),
    )
    for of_round in dict.fromkeys(concerned):
        if of_round.key in paid and of_round.status == "discharged" and of_round.ended_by != number:
            raise InputError(
                f"The round {of_round.id} was discharged on the strength of E{number}. Reverse "
                f"E{of_round.ended_by} first."
            )
        if of_round.status == "discharged" and of_round.ended_by == number:
            book.rounds[of_round.key] = of_round._replace(status="open", ended_by=0)
        if of_round.opened_by == number:
            fail_round(book, book.rounds[of_round.key])
