"""Rounds of net settlement: a period's invoices are discharged together, or not at all.

A round reserves its invoices when it opens, and discharges them once all its transfers have
settled. If one fails, the round frees them again as soon as no other is in flight. What was
transferred by then is carried over to the next plan, so that nobody pays in twice.
"""

from collections import Counter, defaultdict

from graphops.bookkeeping.book import Book
from graphops.bookkeeping.exceptions import BANK_ENTRY, FAILED_PAY_IN
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.payments import end_flight, payment_obstacle, payment_of, reserve, settle
from graphops.bookkeeping.records import (
    TRANSFER_ROLES,
    ExceptionRecord,
    Instruction,
    Invoice,
    Pair,
    PlanRecord,
    Role,
    Round,
)
from graphops.errors import InputError
from graphops.messages import counted

_FAILURES = ("rejected", "returned", "cancelled")


def is_netted(plan: PlanRecord, period: int) -> bool:
    parts = (*plan.netted, *plan.payments)
    return any(each.period == period and each.role != "payment" for each in parts)


def can_open(book: Book, plan: PlanRecord, period: int) -> bool:
    """Whether the period has a round to open: for the first time, or after one that never began."""
    before = book.rounds.get((plan.id, period))
    is_unused = not before or (before.status == "failed" and not any(before.settled_minor))
    return is_unused and is_netted(plan, period)


def round_obstacle(book: Book, plan: PlanRecord, period: int) -> str:
    """Why the period's nets no longer hold, if they do not. One changed debt changes them all."""
    doubtful = book.held_invoices()
    outsiders = set(Names.of(book.modes).netting(book.modes.netting).outsiders)
    for planned in (each for each in plan.netted if each.period == period):
        for party in outsiders.intersection(planned.pair[:2]):
            return f"{party!r} no longer takes part in netting"
        if reason := payment_obstacle(book, plan, planned, doubtful):
            return reason.removesuffix(": plan again")
    live = {(plan.id, period), *(each.key for each in book.live_rounds())}
    for each in book.in_flight():
        if each.role in TRANSFER_ROLES and (each.run_id, each.period) not in live:
            return f"the transfer {each.id} of a round that has ended is in flight"
    if period == 1 and set(plan.claims) != set(book.claims.values()):
        return "what the centre holds for the parties has changed"
    return ""


def open_round(book: Book, plan: PlanRecord, period: int) -> Round:
    """Reserve the period's invoices. If its nets no longer hold, the round sends nothing more."""
    book.decimals = {**plan.decimals, **book.decimals}
    transfers = tuple(x for x in plan.payments if x.period == period and x.role in TRANSFER_ROLES)
    opened = Round(
        plan.id,
        period,
        f"N{book.event.number}-{period}",
        plan.dates[period - 1],
        "failing" if round_obstacle(book, plan, period) else "open",
        book.event.number,
        transfers,
        (0,) * len(transfers),
        plan.claims if period == 1 else (),
        tuple((code, str(value)) for code, value in plan.worth.items()),
    )
    for claim in opened.claims:
        book.add_to_claim(claim[:2], -claim.amount_minor, "used", opened.id)
    for number, each in enumerate((x for x in plan.netted if x.period == period), 1):
        name, place = f"{opened.id}-{number}", (plan.id, period, opened.date)
        netted = Instruction(name, *each.pair, each.amount_minor, "draft", *place, each.shares)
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
    for payment in book.history_of(book.event.id):
        if payment.role in TRANSFER_ROLES:
            moved[payment.run_id, payment.period][payment.pair, payment.role] += (
                payment.amount_minor
            )
    for key, amounts in moved.items():
        _count_settled(book, book.rounds.get(key), amounts)
    for entry in book.entries:
        if entry.of == "instruction" and entry.kind in _FAILURES:
            _note_failure(book, book.instructions[entry.subject])
    live = book.live_rounds()
    waiting = {(x.run_id, x.period) for x in book.in_flight() if live and x.role in TRANSFER_ROLES}
    for each in live:
        if is_in_doubt(book, each):
            continue
        if not each.unsettled():
            _discharge(book, each)
        elif each.status == "failing" and each.key not in waiting:
            _unwind(book, each)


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
        settled = tuple(before + amounts.pop((each.pair, each.role), 0) for each, before in both)
        book.rounds[of.key] = of._replace(settled_minor=settled)
    for (pair, role), amount in amounts.items():
        _carry_over(book, pair, role, amount, book.event.id)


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
    for each in netted:
        settle(book, each, payment_of(each)._replace(keeps_cash=True))
    for transfer, settled in zip(done.transfers, done.settled_minor, strict=True):
        _carry_over(book, transfer.pair, transfer.role, settled - transfer.amount_minor, done.id)
    # Nothing is in excess from now on, should the round be reopened.
    exact = tuple(each.amount_minor for each in done.transfers)
    ended = done._replace(status="discharged", settled_minor=exact, ended_by=book.event.number)
    book.rounds[done.key] = ended
    book.note(f"The round {done.id} is settled, and discharges {counted(len(netted), 'debt')}.")


def _unwind(book: Book, failed: Round) -> None:
    for each in netted_of(book, failed):
        end_flight(book, each, "cancelled", None, "its round failed")
    for draft in [x for x in book.instructions.values() if x.status == "draft"]:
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


def netted_of(book: Book, of: Round) -> list[Instruction]:
    """The netted payments that wait for the round."""
    return [x for x in book.released() if x.role == "netted" and (x.run_id, x.period) == of.key]


def reopen_rounds(book: Book, number: int) -> None:
    """Before that event's payments are taken back, put the rounds that it ended as they were."""
    paid = {
        (x.run_id, x.period) for x in book.payments_of(f"E{number}") if x.role in TRANSFER_ROLES
    }
    for each in list(book.rounds.values()):
        if each.key in paid and each.status == "discharged" and each.ended_by != number:
            raise InputError(
                f"The round {each.id} was discharged on the strength of E{number}. Reverse "
                f"E{each.ended_by} first."
            )
        if each.status == "discharged" and each.ended_by == number:
            book.rounds[each.key] = each = each._replace(status="open", ended_by=0)
        if each.opened_by == number:
            fail_round(book, each)
